"""Reads the constants, enumerations and structs that ``include/hpvar/inputs.h`` declares.

It reads the copy that was installed with the compiled kernels, so the two cannot be of different
ages. Anything in that file which it does not understand is an error.
"""

import re
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import Precision
from hpvar._kernels import runtime

SOURCES = Path(runtime.__file__).with_name("cuda")
"""The folder that ``cuda/`` and ``include/`` are installed in."""

_NUMBERS = {"bool": "?", "int": "i4", "int64_t": "i8", "uint32_t": "u4", "uint64_t": "u8"}
_IGNORED = r"//.*|#pragma once|#include .*|namespace hpvar \{|\}(?= +// namespace)"
_DECLARATION = re.compile(
    r"inline constexpr int (?P<constant>\w+) = (?P<value>\d+);"
    r"|enum (?P<enum>\w+) \{(?P<names>[\w\s,]+)\};"
    r"|(?:template <typename Real>\s+)?struct (?P<struct>\w+) \{(?P<body>[^{}]+;)\s*\};"
)


class Member(NamedTuple):
    """A field of a struct. It has its own `precision` if its type is a template on double."""

    kind: str
    precision: Precision | None
    is_pointer: bool
    shape: tuple[int, ...]


class Declarations:
    """The contents of a header. Enumerators are among the `constants`, as they are in C++."""

    def __init__(self, header: str) -> None:
        self.constants: dict[str, int] = {}
        self.enums: dict[str, list[str]] = {}
        self.structs: dict[str, dict[str, Member]] = {}
        text = re.sub(_IGNORED, "", header)
        _read(r"\s*", _DECLARATION.sub("", text))
        for found in _DECLARATION.finditer(text):
            if found["constant"]:
                self.constants[found["constant"]] = int(found["value"])
            elif found["enum"]:
                names = self.enums[found["enum"]] = re.findall(r"\w+", found["names"])
                self.constants |= {name: number for number, name in enumerate(names)}
            else:
                self.structs[found["struct"]] = self._members(found["body"])

    def _members(self, body: str) -> dict[str, Member]:
        members = {}
        for line in body.split(";")[:-1]:
            kind, argument, names = _read(r"(?:const )?(\w+)(?:<(Real|double)>)?([\s*][^;]+)", line)
            for declarator in names.split(","):
                star, name, length = _read(r"(\*?) ?(\w+)(?:\[(\w+)\])?", declarator)
                shape = (self.constants.get(length) or int(length),) if length else ()
                members[name] = Member(
                    kind, "float64" if argument == "double" else None, bool(star), shape
                )
        return members


def _read(pattern: str, text: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern, text.strip())):
        raise SyntaxError(
            f"inputs.h may hold only what its first lines list, not {text.strip()!r}."
        )
    return found.groups()


DECLARED = Declarations((SOURCES / "hpvar" / "inputs.h").read_text(encoding="ascii"))
CONSTANTS = DECLARED.constants


@cache
def dtype(kind: str, precision: Precision) -> np.dtype[np.generic]:
    """Return NumPy's form of a C++ type, laid out as a compiler would."""
    if kind not in DECLARED.structs:
        known = _NUMBERS | dict.fromkeys(DECLARED.enums, "i4") | {"double": "f8", "Real": precision}
        return np.dtype(known[kind])
    fields = [
        (name, np.intp if is_pointer else dtype(inner, own or precision), shape)
        for name, (inner, own, is_pointer, shape) in DECLARED.structs[kind].items()
    ]
    return np.dtype(fields, align=True)


class KernelEnum(IntEnum):
    """Names the enumerators of a C++ enum for Python. Each ``auto()`` takes the header's number."""

    @staticmethod
    def _generate_next_value_(name: str, *_: object, **__: object) -> int:
        return CONSTANTS[name]
