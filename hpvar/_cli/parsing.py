"""The parser, and the types of its values.

A flag that was left out is None, so that the default is the Python call's own, and so that a flag
that does not apply can be told from one that was never given.
"""

import argparse
import inspect
import re
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn, TypeAlias

from hpvar._base.errors import InputError

Call: TypeAlias = Callable[..., object]
Group: TypeAlias = argparse._ActionsContainer

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
"""For a flag that takes a list. If it is repeated, no value is dropped."""


class Parser(argparse.ArgumentParser):
    """Raises `InputError` for a usage error, and takes no abbreviations.

    An abbreviation that works today would become ambiguous with the next new flag.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -20% and -1e-3 are no flags

    def error(self, message: str) -> NoReturn:
        """Refuse the arguments."""
        raise InputError(f"{message}. See `{self.prog} --help`.")


class Once(argparse.Action):
    """Stores a value, and refuses a second one where argparse would drop the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            raise argparse.ArgumentError(self, "given twice, but it takes one file")
        setattr(namespace, self.dest, values)


def number(text: str) -> float:
    """Parse a real number."""
    try:
        return float(text)
    except ValueError:
        remedy = "a fraction, 0.05 for 5%" if "%" in text else "a number with a decimal point"
        raise argparse.ArgumentTypeError(f"cannot read {text!r}: give {remedy}") from None


def fraction(text: str) -> float:
    """Parse a fraction, which may be written as ``-20%``."""
    return number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def whole_number(text: str) -> int:
    """Parse a count or a seed, which may be written as ``1e6``, without rounding it."""
    try:
        value = Decimal(text)
        if 0 <= value < 2**64 and value == value.to_integral_value():
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(
        f"cannot use {text!r}: give a whole number from 0 to 2**64 - 1, written as 1000 or 1e3"
    )


def default(function: Call, parameter: str) -> Any:
    """Return the default of a parameter of a Python call."""
    return inspect.signature(function).parameters[parameter].default


def flag(
    group: Group, usage: str, takes: Call | Collection[str], text: str, usual: object = None
) -> None:
    """Declare a flag from its usage, such as ``--rate R``, or ``--prices FILE ...`` for a list.

    It `takes` a type, some choices, or `bool` for no value. Its help ends with the default `usual`.
    If that is a Python call, the default is that of its parameter with the flag's name.
    """
    name, *values = usage.removesuffix(" ...").split()
    how: dict[str, Any] = {"metavar": values[0]} if values else {}
    if takes is bool:
        how |= {"action": "store_const", "const": True}
    else:
        how |= {"type": takes} if callable(takes) else {"choices": list(takes)}
    if usage.endswith("..."):
        how |= SEVERAL
    elif values == ["FILE"]:
        how["action"] = Once
    if callable(usual):
        usual = default(usual, name.removeprefix("--").replace("-", "_"))
    if usual is not None:
        text = f"{text} (default: {usual:{'g' if isinstance(usual, float) else ''}})".lstrip()
    group.add_argument(name, help=text, **how)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named flags that were given, as keyword arguments."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def refuse(
    args: argparse.Namespace, names: Iterable[str], context: str, remedy: str = "leave it out"
) -> None:
    """Refuse any of the named flags, since they do not apply to `context`."""
    for name in given(args, *names):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {context}: {remedy}.")
