"""Fills in the structs of ``include/hpvar/inputs.h``, field by field and by name.

The value of a field is

=======================  ===================================================================
a number or an array     the same; an integer is never rounded from a float
a struct                 a `KernelInput`, or a dict of its fields
a pointer to numbers     an array, perhaps on the device already; an address; or None for null
a pointer to structs     a dict of columns, or a list with a dict for each; or None
=======================  ===================================================================
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import Precision
from hpvar._compute.declarations import DECLARED, Member, dtype
from hpvar._compute.resident import DeviceArray
from hpvar._kernels import Packed, runtime

Fields = dict[str, Any]
Place = Callable[[NDArray[Any]], int]
"""Puts a contiguous array where a kernel can read it, and returns that address."""
_Converter = Callable[[Any, Place], Any]


class KernelInput(Protocol):
    """What a kernel is given. Its class has the name of its struct."""

    def fields(self) -> Fields:
        """Return the value of each field of the struct."""


def columns(rows: Sequence[NamedTuple]) -> Fields | None:
    """Return rows as a dict of columns, or None if there are none."""
    return dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True)) if rows else None


def pack(struct: str, fields: Fields, precision: Precision, place: Place) -> NDArray[np.void]:
    """Return one struct, after placing every array that it points to."""
    with np.errstate(over="ignore"):  # as in C++, what is too large for a float is infinite
        return np.array(_values(struct, fields, precision, place), dtype(struct, precision))


def on_host(given: KernelInput, precision: Precision) -> Packed:
    """Pack an input for the CPU. An array that already has the right type is not copied."""
    arrays = []

    def place(array: "NDArray[Any]") -> int:  # unquoted, it would be evaluated on every call
        arrays.append(array)
        return runtime.address(array)

    return Packed(place(pack(type(given).__name__, given.fields(), precision, place)), arrays)


def _values(struct: str, fields: Fields, precision: Precision, place: Place) -> tuple[Any, ...]:
    """Return the fields in the struct's order, in the form that NumPy takes for its dtype."""
    converters = _converters(struct, precision)
    _check_names(struct, fields)
    return tuple([to(fields[name], place) if to else fields[name] for name, to in converters])


def _check_names(struct: str, fields: Fields) -> None:
    if fields.keys() != (names := DECLARED.structs[struct].keys()):
        raise TypeError(f"{struct} and its values differ in {fields.keys() ^ names}.")


@cache
def _converters(struct: str, precision: Precision) -> list[tuple[str, _Converter | None]]:
    """Work out once what each field's value needs, since small jobs pack on every call."""
    members = DECLARED.structs[struct].items()
    return [(name, _converter(each, each.precision or precision)) for name, each in members]


def _converter(member: Member, precision: Precision) -> _Converter | None:
    kind, wanted = member.kind, dtype(member.kind, precision)

    def struct(value: Any, place: Place) -> tuple[Any, ...]:
        return _values(kind, value if type(value) is dict else value.fields(), precision, place)

    def pointer(value: Any, place: Place) -> int:
        if value is None or type(value) is int:
            return value or 0
        if isinstance(value, DeviceArray):
            assert value.is_contiguous
            assert value.dtype == wanted
            return value.address
        if not wanted.names:
            return place(np.asarray(_checked(value, wanted), wanted, order="C"))
        if type(value) is list:
            return place(np.array([struct(each, place) for each in value], wanted))
        _check_names(kind, value)
        table = np.zeros(len(next(iter(value.values()))), wanted)
        for name, column in value.items():
            table[name] = _checked(column, table[name].dtype)
        return place(table)

    if member.is_pointer:
        return pointer
    if wanted.names:
        return struct
    return (lambda value, _: operator.index(value)) if wanted.kind in "iu" else None


def _checked(values: Any, wanted: np.dtype[np.generic]) -> Any:
    if wanted.kind in "iu" and (values := np.asarray(values)).dtype.kind == "f":
        raise TypeError("An array of floats was given for integers.")
    return values
