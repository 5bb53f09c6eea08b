"""The stages of pricing on a GPU."""

import numpy as np

from hpvar._base import progress
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.batches import batches, by_replicate, part
from hpvar._compute.backends.cuda.device import THREADS, WARP
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.inputs.lookup import Curve, LookupTable
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import RegressionPlan
from hpvar._compute.resident import DeviceArray, Resident
from hpvar._compute.sampling.stream import Stream


def option_values(session: Session, terms: OptionTerms, *columns: FloatArray) -> FloatArray:
    """Value an option on columns of spot, volatility and rate."""
    with session.stage():
        return _map(session, "option_values", session.pack(terms), columns)


def option_values_resident(
    session: Session, terms: OptionTerms, spot: Resident, vol: float, rate: float
) -> DeviceArray:
    """Value an option on one chunk of spots."""
    with session.stage():
        kernel, out = session.kernel("formulas", "option_values"), session.array(len(spot))
        given, (vols, rates) = session.resident(spot), session.resident(np.array([[vol], [rate]]))
        arguments = session.pack(terms), given, 1, vols, 0, rates, 0, len(out), out
        session.launch(kernel, -(-len(out) // THREADS), *arguments)
    return out


def interpolate(
    session: Session, knots: FloatArray, coefficients: FloatArray, x: FloatArray
) -> FloatArray:
    """Evaluate a piecewise cubic."""
    with session.stage():
        return _map(session, "interpolate", session.pack(Curve(knots, coefficients)), (x,))


def look_up(session: Session, table: LookupTable, x: Resident) -> DeviceArray:
    """Look up one chunk of scenarios."""
    with session.stage():
        kernel, out = session.kernel("formulas", "look_up"), session.array(x.shape[1])
        given = session.resident(x)
        session.launch(kernel, -(-len(out) // THREADS), session.pack(table), given, len(out), out)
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


def path_sums(
    session: Session, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
) -> FloatArray:
    """Sum the discounted cash of each scenario's paths, as ``[scenario, replicate]``."""
    tile = min(stream.replicate_size, THREADS)
    sums = np.empty((len(scenarios.rate), -(-paths // tile)))
    with session.stage():
        kernel = session.kernel("paths", "path_sums_{}")
        inputs = session.pack(plan), session.pack(scenarios)
        capacity = session.capacity(16, sums.size)
        out = session.allocate(8 * capacity)
        kernel, scratch = session.scratch(kernel, capacity, plan.rows(plan.motion.points)[0])
        job = (session.stream(stream), scratch, *inputs, paths, tile)
        for batch in session.launches(range(sums.size), kernel, THREADS * plan.cost, most=capacity):
            session.launch(kernel, len(batch), *job, batch.start, len(batch), out)
            session.download(out, sums.ravel()[batch.start : batch.stop])
    return by_replicate(sums, stream, tile)


def exercise_rules(session: Session, plan: RegressionPlan) -> FloatArray:
    """Fit a rule for each date. Nothing crosses to the host until all are known."""
    paths, tiles, dates = plan.paths, -(-plan.count // THREADS), plan.shape[0]
    with session.stage():
        stepping = session.kernel("regression", "path_moments_{}")
        fitting = session.kernel("regression", "fit_rule_{}")._replace(threads=WARP)
        adding = session.kernel("sums", "add_rows")
        inputs = session.pack(paths), session.pack(plan.scenario), plan.count
        rows, _ = paths.rows(points=1)
        kept = session.array(tiles, rows, THREADS, dtype=session.precision, zero=True)
        scratch = session.struct("TrialScratch", {"at": kept, "rows": rows})
        rules = session.array(*plan.shape, dtype=session.precision, zero=True)
        by_tile, moments = session.array(tiles, paths.moments), session.array(paths.moments)
        cost = THREADS * (paths.cost // dates + paths.moments)
        for date, step, stream, fit in plan.steps(rules):
            job = session.stream(stream), scratch, session.pack(step), *inputs
            with progress.part("simulate", dates - 1 - date, dates):
                for some in session.launches(range(tiles), stepping, cost):
                    session.launch(stepping, len(some), *job, some.start, some.stop, by_tile)
            if fit:
                session.launch(adding, len(moments), by_tile, *by_tile.shape, moments)
                session.launch(fitting, 1, session.pack(fit), moments, rules[date])
        return np.asarray(rules, np.float64)
