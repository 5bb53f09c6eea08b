"""Rewrite ``__shared__`` declarations as references to memory that the stand-in guards.

Each declaration moves into a struct, so that the compiler works out its types and only its names
need parsing. The initialisers are statement expressions, which g++ refuses outside a function,
where they would run before any launch.
"""

import itertools
import re

ALIGNMENT = r"(?:alignas|__attribute__)\s*\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
DECLARATION = re.compile(
    rf"((?:\b(?:extern|static|volatile|const)\s+|\b{ALIGNMENT}\s*)*)\b__shared__\b([^;]*);"
)
STORAGE = re.compile(r"\b(?:extern|static)\b")
LINE_MARKER = re.compile(r"^#.*$", re.MULTILINE)


def declared_names(declaration):
    rest = re.sub(ALIGNMENT, " ", declaration)
    for innermost in (r"\[[^\[\]]*\]", r"\([^()]*\)", r"<[^<>]*>"):
        count = 1
        while count:
            rest, count = re.subn(innermost, " ", rest)
    return [re.findall(r"\w+", declarator)[-1] for declarator in rest.split(",")]


def rewrite(source):
    """Rewrite preprocessed source."""
    numbers = itertools.count()

    def replace(match):
        holder = f"standin_shared_{next(numbers)}"
        declaration = LINE_MARKER.sub("", match[1] + match[2])
        dynamic = "extern" in STORAGE.findall(declaration)
        members = re.sub(r"\[\s*\]", "[1]", STORAGE.sub("", declaration))
        lines = [f"struct {holder} {{ {members}; }};"]
        for name in declared_names(members):
            kind = f"decltype({holder}::{name})"
            if dynamic:
                address = "({ standin::position.dynamic_shared; })"
                lines.append(f"const auto {name} = (std::decay_t<{kind}>){address};")
            else:
                address = f"({{ standin::static_shared(sizeof({kind})); }})"
                lines.append(f"static {kind}& {name} = *({kind}*){address};")
        return " ".join(lines)

    return DECLARATION.sub(replace, source)
