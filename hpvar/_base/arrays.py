"""Turns arrays, mappings and labelled pandas objects into checked float arrays in one order."""

import sys
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hpvar._base.errors import InputError, listing
from hpvar._base.typing import FloatArray

Labels = tuple[Hashable, ...]

_CACHE_LINE = 64


@dataclass(frozen=True)
class Labelled:
    """An argument's values, not yet copied, and the labels of its axes if it has any."""

    name: str
    values: NDArray[Any]
    axes: tuple[Labels, ...] | None

    @classmethod
    def of(cls, name: str, argument: object) -> Self:
        """Split an argument into values and labels."""
        axes: tuple[Labels, ...] | None = None
        pandas = sys.modules.get("pandas")  # if it is not loaded, this is no pandas object
        if pandas and isinstance(argument, pandas.Series | pandas.DataFrame):
            axes = tuple(tuple(axis) for axis in argument.axes)
        elif isinstance(argument, Mapping):
            axes, argument = (tuple(argument),), list(argument.values())
        for axis in axes or ():
            if repeated := [label for label, count in Counter(axis).items() if count > 1]:
                raise InputError(f"{name} lists {listing(repeated)} twice: give each label once.")
        try:
            values = np.asarray(argument)
            if values.dtype.kind == "O":
                values = (np.where(pandas.isna(values), np.nan, values) if pandas else values) + 0.0
                values = np.asarray(values, dtype=np.float64)
            if argument is None or values.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a rectangular array of real numbers: check it for text, "
                "missing entries and rows of different lengths."
            ) from None
        if hasattr(argument, "filled") and hasattr(argument, "mask"):  # a masked array
            values = np.where(argument.mask, np.nan, values)
        return cls(name, values, axes)

    @property
    def noise(self) -> float:
        """The relative rounding error of the values as they were given."""
        return float(np.finfo(self.values.dtype if self.values.dtype.kind == "f" else float).eps)

    def aligned(
        self,
        labels: Labels | None,
        size: int,
        ndim: int,
        *,
        sparse: bool = False,
        raw: bool = False,
    ) -> FloatArray:
        """Return a finite copy with `ndim` axes of `size`, each in the order of `labels`.

        Labels that are not wanted are left out. If `sparse`, they are refused instead, and
        labels that are absent stand for zeros. If `raw`, the caller copies and checks.
        """
        values = self.values.reshape((1,) * ndim) if self.values.ndim == 0 else self.values
        by_label = labels is not None and self.axes not in (None, (labels,) * ndim)
        if values.ndim != ndim or not (by_label or values.shape == (size,) * ndim):
            wanted = f"{size:,} numbers" if ndim == 1 else f"a {size:,} × {size:,} matrix"
            raise InputError(
                f"{self.name} has shape {self.values.shape} for {size:,} factors: give {wanted}."
            )
        if labels is None or self.axes is None or not by_label:
            result = (
                np.asarray(values, np.float64) if raw else np.array(values, np.float64, order="C")
            )
        elif sparse:
            if set(self.axes[0]) != set(self.axes[-1]):
                raise InputError(f"{self.name} must have the same labels on its rows and columns.")
            result = np.zeros((size,) * ndim)
            result[np.ix_(*(_positions(a, self.name, labels, "delta") for a in self.axes))] = values
        else:
            chosen = values[np.ix_(*(_positions(labels, None, a, self.name) for a in self.axes))]
            result = np.ascontiguousarray(chosen, dtype=np.float64)
        return result if raw else require_finite(self.name, result, labels)


def require_finite(name: str, array: FloatArray, labels: Labels | None) -> FloatArray:
    """Return an array, or refuse the first of its entries that is not finite."""
    if not np.isfinite(array).all():
        index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        raise InputError(f"{entry(name, index, labels)} is {array[index]}: give a finite number.")
    return array


def _positions(wanted: Labels, user: str | None, present: Labels, holder: str) -> list[int]:
    index = {label: position for position, label in enumerate(present)}
    if missing := [label for label in wanted if label not in index]:
        raise InputError(
            f"{holder} has no entry for {listing(missing)}{f', which {user} has' if user else ''}. "
            f"Its labels are {listing(present)}: correct the spelling, or add what is missing."
        )
    return [index[label] for label in wanted]


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return a vector of zeros that starts on a cache line."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype)


def entry(name: str, index: Sequence[int | np.integer], labels: Labels | None = None) -> str:
    """Name one entry of an array for a message, as in ``gamma['A', 'B']``."""
    places = ", ".join(repr(labels[i]) if labels else str(i) for i in index)
    return f"{name}[{places}]" if places else name
