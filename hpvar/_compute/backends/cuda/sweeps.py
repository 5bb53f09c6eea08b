"""Runs sweeps on a GPU. Only their sums, and the size of a selection, cross to the host."""

import numpy as np

from hpvar._base import progress
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.cuda.device import THREADS, Kernel
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.inputs.sweeps import Sweep
from hpvar._compute.resident import DeviceArray
from hpvar._compute.sampling.stream import LONGEST_TILE

_PIECE, TALLY_BINS = 4096, 256  # as in cuda/sweeps.cu
_COST = 2  # of an item, in normals drawn


def indexes(session: Session, count: int) -> DeviceArray:
    """Return zeros, with enough more behind them for a kernel to fill a tile of picked trials."""
    return session.array(count + -count % LONGEST_TILE, dtype=np.int64, zero=True)[:count]


def sweep(session: Session, plan: Sweep) -> FloatArray:
    """Visit each item, and return the sums as ``[amount, bin]``."""
    sums, pieces = np.zeros((plan.bins, 2)), -(-plan.count // _PIECE)
    if not pieces:
        return sums.T
    kernel, packed = session.kernel("sweeps", f"sweep_{type(plan).__name__}"), session.pack(plan)
    if not plan.bins:
        _by_pieces(session, kernel, packed, plan.count, shares=_PIECE // THREADS)
    # A sweep that writes has few bins, so it is run only once.
    for first in range(0, plan.bins, TALLY_BINS):
        own = sums[first : first + TALLY_BINS]
        by_piece, total = session.array(pieces, own.size), session.array(own.size)
        _by_pieces(session, kernel, packed, plan.count, first, len(own), by_piece)
        adding = session.kernel("sums", "add_rows")
        session.launch(adding, own.size, by_piece, *by_piece.shape, total)
        session.download(total.address, own)
    return sums.T


def select(session: Session, plan: Sweep) -> DeviceArray:
    """List the items that have a bin, in order."""
    if not (pieces := -(-plan.count // _PIECE)):
        return indexes(session, 0)
    kernel, packed = session.kernel("sweeps", f"select_{type(plan).__name__}"), session.pack(plan)
    places = session.array(pieces + 1, dtype=np.int64)
    _by_pieces(session, kernel, packed, plan.count, places, 0)
    session.launch(session.kernel("sweeps", "running_places"), 1, places, pieces)
    found = indexes(session, int(np.asarray(places[pieces])))
    _by_pieces(session, kernel, packed, plan.count, places, found)
    return found


def _by_pieces(
    session: Session, kernel: Kernel, plan: np.void, count: int, *rest: object, shares: int = 1
) -> None:
    """Run a kernel that takes ``plan, count, start, stop``, where the last two count pieces.

    `shares` blocks take each piece.
    """
    pieces = range(-(-count // _PIECE))
    with progress.listening(lambda *_: None):  # a sweep is too small a step of its job to report
        for some in session.launches(pieces, kernel, _COST * _PIECE, precision="float64"):
            session.launch(kernel, len(some) * shares, plan, count, some.start, some.stop, *rest)
