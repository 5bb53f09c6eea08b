"""What has been offered stays as it is: the calls, their arguments and defaults, and the flags.

A line of public_surface.txt may gain a later, optional argument, and new lines may be added. No
other change is allowed. Running this file prints today's lines.
"""

import dataclasses
import inspect
from pathlib import Path

import hpvar as hv
from hpvar import _backends, _cli, _methods, _pricers
from hpvar._valuations import registry

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(function):
    try:
        found = inspect.signature(function)
    except ValueError:  # an exception
        return ""
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    inherited = dir(Exception) if issubclass(kind, Exception) else ()
    for member in sorted({*dir(kind), *fields}.difference(inherited)):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            is_method = inspect.isroutine(value) and callable(value) and member not in fields
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def python_names():
    for name in sorted(hv.__all__):
        value = getattr(hv, name)
        is_made_by_hpvar = name.endswith("Result") or name in ("Greeks", "Fit", "Chain", "Smile")
        yield name + (signature(value) if callable(value) and not is_made_by_hpvar else "")
        if inspect.isclass(value):
            yield from members(name, value)


def choices():
    tables = {
        "backend": _backends.BACKENDS,
        "method": _methods.METHODS,
        "pricer": [kind.name for kind in _pricers.PRICERS],
        "valuation": registry.VALUATIONS,
    }
    for argument, names in tables.items():
        yield from (f"{argument}={name!r}" for name in names)


def flags():
    for command, module in _cli.COMMANDS.items():
        module.configure(parser := _cli.Parser(add_help=False))
        for action in parser._actions:
            words = ["hpvar", command, *action.option_strings]
            words += [] if action.nargs == 0 else [f"VALUE{action.nargs or ''}"]
            yield " ".join(words)
            yield from (" ".join([*words[:-1], choice]) for choice in action.choices or ())


def surface():
    return [*python_names(), *choices(), *flags()]


def test_the_public_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert sorted(pinned - found) == [], "Programs depend on these."
    assert sorted(found - pinned) == [], (
        f"Add these to {PINNED.name}, if they are to be kept for good."
    )


if __name__ == "__main__":
    print(*surface(), sep="\n")
