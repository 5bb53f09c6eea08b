"""What NumPy would do to vectors, done to those that are resident on an engine."""

from collections.abc import Sequence
from typing import Any

from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.sweeps import Blend, Numbers, Take
from hpvar._compute.resident import Indexes, Resident

Vector = Any
"""Floats or indexes. What is made from one is of the same kind."""


def numbers(engine: Engine, count: int, start: int = 0, repeats: int = 1) -> Indexes:
    """Return ``start + arange(count) // repeats``."""
    engine.sweep(Numbers(out := engine.indexes(count), start, repeats))
    return out


def plus(engine: Engine, first: Resident, second: Resident, factor: float = 1.0) -> Resident:
    """Return ``first + factor · second``."""
    engine.sweep(Blend(out := engine.empty(len(first)), first, factor, second))
    return out


def taken(engine: Engine, which: Indexes, *vectors: Vector | None) -> list[Vector]:
    """Return the same entries of each vector. None stays None."""
    outs = [None if each is None else _like(engine, each, len(which)) for each in vectors]
    engine.sweep(Take(which, _given(vectors), _given(outs)))
    return outs


def joined(engine: Engine, parts: Sequence[Sequence[Vector | None]]) -> list[Vector]:
    """Put the like vectors of some parts end to end. Those of a lone part are not copied."""
    if len(parts) == 1:
        return [None if each is None else engine.resident(each) for each in parts[0]]
    sizes, stop = [len(_given(part)[0]) for part in parts], 0
    outs = [None if each is None else _like(engine, each, sum(sizes)) for each in parts[0]]
    for part, size in zip(parts, sizes, strict=True):
        own = slice(stop, stop := stop + size)
        engine.sweep(Take(None, _given(part), [out[own] for out in _given(outs)]))
    return outs


def _like(engine: Engine, vector: Vector, count: int) -> Vector:
    return engine.empty(count) if vector.dtype.kind == "f" else engine.indexes(count)


def _given(vectors: Sequence[Vector | None]) -> list[Vector]:
    return [each for each in vectors if each is not None]
