"""The stages of pricing on a GPU."""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Regression
from hpvar._compute.backends.batches import batches, by_replicate, part
from hpvar._compute.backends.cuda.device import THREADS, Kernel
from hpvar._compute.backends.cuda.session import FIRST_BATCH, TILE, Session
from hpvar._compute.inputs.lookup import Curve, LookupTable
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import BackwardStep, PathPlan, PathScenarios
from hpvar._compute.packing import Fields
from hpvar._compute.sampling.stream import Stream


def option_values(session: Session, terms: OptionTerms, *columns: FloatArray) -> FloatArray:
    """Value an option on columns of spot, volatility and rate."""
    with session.stage():
        return _map(session, "option_values", session.pack(terms), columns)


def interpolate(
    session: Session, knots: FloatArray, coefficients: FloatArray, x: FloatArray
) -> FloatArray:
    """Evaluate a piecewise cubic."""
    with session.stage():
        return _map(session, "interpolate", session.pack(Curve(knots, coefficients)), (x,))


def look_up(session: Session, table: LookupTable, x: FloatArray) -> FloatArray:
    """Look up one chunk of scenarios."""
    out = np.empty(x.shape[1])
    with session.stage():
        kernel, result = session.kernel("formulas", "look_up"), session.allocate(out.nbytes)
        arguments = session.pack(table), session.upload(x), len(out), result
        session.launch(kernel, -(-len(out) // THREADS), *arguments)
        session.download(result, out)
    return out


def _map(
    session: Session, name: str, terms: np.void, columns: tuple[FloatArray, ...]
) -> FloatArray:
    """Run a kernel of ``formulas.cu`` over columns of scenarios, in chunks that fit the device."""
    kernel, out = session.kernel("formulas", name), np.empty(len(columns[0]))
    capacity = session.capacity(8 * (len(columns) + 1), len(out))
    *inputs, output = (session.allocate(8 * min(len(a), capacity)) for a in (*columns, out))
    for batch in batches(range(len(out)), unit=1, first=kernel.blocks * 2**12, most=capacity):
        arguments = []
        for address, column in zip(inputs, columns, strict=True):
            arguments += [session.upload(part(column, batch), address), int(len(column) > 1)]
        session.launch(kernel, -(-len(batch) // THREADS), terms, *arguments, len(batch), output)
        session.download(output, out[batch.start : batch.stop])
    return out


class PathScratch(NamedTuple):
    """The addresses of the kept and the spare rows, and how many each owner has."""

    kept: int
    spare: int
    kept_rows: int
    spare_rows: int

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()


def _scratch(
    session: Session, kernel: Kernel, rows: tuple[int, int], tiles: int, *, lasting: bool
) -> tuple[np.void, int]:
    """Return the struct of a `PathScratch`, and the most blocks that it serves.

    Lasting scratch has kept rows for every tile, and is held between stages.
    """
    kept, spare = (count * TILE * np.dtype(session.precision).itemsize for count in rows)
    blocks = max(min(tiles, kernel.blocks, session.room() // (2 * (kept + spare))), 1)
    sizes = kept * (tiles if lasting else blocks), spare * blocks
    kept, spare = (session.allocate(size, hold=lasting, zero=True) for size in sizes)
    return session.pack(PathScratch(kept, spare, *rows)), blocks


def path_sums(
    session: Session, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
) -> FloatArray:
    """Sum the discounted cash of each scenario's paths, as ``[scenario, replicate]``."""
    tile = min(stream.replicate_size, TILE)
    sums = np.empty((len(scenarios.rate), -(-paths // tile)))
    with session.stage():
        kernel = session.kernel("paths", "path_sums_{}")
        inputs = session.pack(plan), session.pack(scenarios)
        capacity = session.capacity(16, sums.size)
        out = session.allocate(8 * capacity)
        rows = plan.rows(plan.motion.points)
        scratch, blocks = _scratch(session, kernel, rows, capacity, lasting=False)
        job = (session.stream(stream), scratch, *inputs, paths, tile)
        first = blocks * FIRST_BATCH // (tile * plan.cost)
        for batch in batches(range(sums.size), blocks, first, capacity):
            session.launch(kernel, min(blocks, len(batch)), *job, batch.start, len(batch), out)
            session.download(out, sums.ravel()[batch.start : batch.stop])
    return by_replicate(sums, stream, tile)


def regression(session: Session, plan: PathPlan, scenario: PathScenarios, paths: int) -> Regression:
    """Start a backward fit of a rule for exercise."""
    moments = np.empty((-(-paths // TILE), plan.moments))
    with session.stage():
        kernel = session.kernel("paths", "path_moments_{}")
        inputs = [session.pack(given, hold=True) for given in (plan, scenario)]
        out = session.allocate(moments.nbytes, hold=True)
        scratch, blocks = _scratch(session, kernel, plan.rows(points=1), len(moments), lasting=True)

    def step_back(step: BackwardStep, stream: Stream) -> FloatArray:
        with session.stage():
            structures = session.stream(stream), scratch, session.pack(step)
            session.launch(kernel, blocks, *structures, *inputs, paths, out)
            session.download(out, moments)
        return np.asarray(moments.sum(axis=0))

    return step_back
