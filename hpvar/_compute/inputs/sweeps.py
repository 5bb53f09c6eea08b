"""Sweeps, which visit each item of some resident arrays once: see ``include/hpvar/sweep.h``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.typing import IntArray
from hpvar._compute.packing import Fields
from hpvar._compute.resident import DeviceArray, Indexes, Resident


class Tallies(NamedTuple):
    """Each item's bin, or −1 for none, and the two amounts that it adds there."""

    bins: IntArray
    first: ArrayLike = 1.0
    second: ArrayLike = 0.0


class Sweep(ABC):
    """A plan that may write each item's entries of some arrays, and may add to a bin for it."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of items."""

    @property
    def bins(self) -> int:
        """The number of bins."""
        return 0

    def fields(self) -> Fields:
        """Return the fields of its struct, which are its own unless it says otherwise."""
        return dict(vars(self))

    @abstractmethod
    def evaluate(self) -> Tallies | None:
        """Do the same in plain NumPy, on arrays of the host."""


@dataclass(frozen=True, eq=False)
class Take(Sweep):
    """Copies the entries `which` of each source to an output, or with None all of them."""

    which: Indexes | None
    sources: Sequence[Resident | Indexes]
    outs: Sequence[Resident | Indexes]

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.outs[0])

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        pairs = zip(map(_words, self.sources), map(_words, self.outs), strict=True)
        columns = [{"source": source, "out": out} for source, out in pairs]
        return {"which": self.which, "columns": columns, "column_count": len(columns)}

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        for source, out in zip(self.sources, self.outs, strict=True):
            np.asarray(out)[:] = source if self.which is None else np.take(source, self.which)


def _words(array: Resident | Indexes) -> Indexes:
    if isinstance(array, DeviceArray):
        return replace(array, dtype=np.dtype(np.int64))
    return array.view(np.int64)


@dataclass(frozen=True, eq=False)
class Scatter(Sweep):
    """Sets ``out[which] = source``, where no two of `which` are the same."""

    out: Resident
    which: Indexes
    source: Resident

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.which)

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        np.put(np.asarray(self.out), self.which, self.source)


@dataclass(frozen=True, eq=False)
class Blend(Sweep):
    """Sets ``out = first + constant + factor·second``. `first` may be None, and either be `out`."""

    out: Resident
    first: Resident | None
    factor: float
    second: Resident
    constant: float = 0.0

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.out)

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        first = 0.0 if self.first is None else np.asarray(self.first)
        np.asarray(self.out)[:] = first + (self.constant + self.factor * np.asarray(self.second))


@dataclass(frozen=True, eq=False)
class Numbers(Sweep):
    """Counts up from `start`, and repeats each number."""

    out: Indexes
    start: int
    repeats: int

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.out)

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        np.asarray(self.out)[:] = self.start + np.arange(self.count) // self.repeats
