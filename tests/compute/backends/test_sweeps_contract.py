"""What every backend must do to arrays that stay where it keeps them."""

import numpy as np
import pytest

import hpvar as hv
from hpvar._base.timings import Timings
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.particles import Accept, Cull, Level, Parents, Particles
from hpvar._compute.inputs.scenarios import Combine, InBox
from hpvar._compute.inputs.sweeps import Blend, Scatter
from hpvar._compute.inputs.weighted import (
    KeyBins,
    Reweigh,
    Screen,
    StratumSums,
    TailSums,
    WeightsBetween,
)
from hpvar._compute.order import keys_of
from hpvar._compute.sampling.stream import Stream

SIZE = 16_384 + 77  # more than one piece on every backend, and a ragged last one


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def same(found, expected):
    np.testing.assert_array_equal(np.asarray(found), expected)


def close(found, expected):
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("size", [0, 1, 4097])
def test_vectors_are_counted_taken_added_and_joined(engine, rng, size):
    x, which = rng.normal(size=50), rng.integers(50, size=size)
    numbers = arrays.numbers(engine, 50, start=2**40, repeats=3)
    y, nothing, counted = arrays.taken(engine, engine.resident(which), x, None, numbers)
    assert nothing is None
    same(counted, 2**40 + which // 3)
    close(arrays.plus(engine, y, y, -0.25), 0.75 * x[which])
    floats, integers = arrays.joined(engine, [(y, counted), (x, numbers)])
    same(floats, np.append(x[which], x))
    same(integers, 2**40 + np.append(which, np.arange(50)) // 3)


def test_values_are_put_and_blended_in_place(engine):
    out = engine.zeros(5)
    engine.sweep(Scatter(out, engine.resident(np.array([4, 1])), np.array([1.0, 2.0])))
    engine.sweep(Blend(out, out, 2.0, out, constant=0.5))
    same(out, [0.5, 6.5, 0.5, 0.5, 3.5])


def test_rows_of_moves_are_combined_and_boxed(engine, rng):
    x, slopes = rng.normal(size=(4, 4100)), np.array([0.5, 0.0, -0.25])
    moves, out = engine.resident(x), engine.empty(4100)
    engine.sweep(Combine(out, moves, [3, 1, 0], slopes, np.array([0.0, 2.0, 0.0])))
    close(out, x[3] / 2 + 2 * x[1] ** 2 - x[0] / 4)
    engine.sweep(Combine(out, moves, [3, 1, 0], slopes, largest_move=1.0, level=3.0))
    close(out, 3 * np.exp(x[3].clip(-1, 1) / 2 - x[0].clip(-1, 1) / 4))
    engine.sweep(Combine(out, moves, [2], np.zeros(1)))
    same(out, 0.0)
    box = InBox(moves[:2], np.array([x[0, 7], -np.inf]), np.array([np.inf, x[1, 9]]))
    same(engine.select(box), np.flatnonzero((x[0] >= x[0, 7]) & (x[1] < x[1, 9])))


def test_options_and_tables_are_valued_on_resident_points(engine, rng):
    x, terms = rng.uniform(0.5, 2, (2, 300)), OptionTerms(-1.0, 1.1, 0.5, 0.01)
    table, reference = (
        LookupTable.of(lambda p: p.prod(axis=1), np.zeros(2), np.ones(2)),
        ReferenceEngine(),
    )
    found = engine.option_values_resident(terms, engine.resident(x)[1], 0.3, 0.02)
    close(found, reference.option_values(terms, x[1], np.array([0.3]), np.array([0.02])))
    close(engine.look_up_resident(table, engine.resident(x)), table.at(x))


def test_extremes(engine, rng):
    for table in (rng.normal(size=(3, 1)), rng.normal(size=(4, 700)) + 5):
        same(engine.extremes(engine.resident(table)), [table.min(axis=1), table.max(axis=1)])


def test_losses_become_a_sample(engine, rng):
    sample = engine.sample(engine.resident(losses := rng.normal(size=300)))
    same(sample.order_statistics([0, 250]), np.sort(losses)[[0, 250]])
    same(sample.resident(), losses)


def test_keys_are_binned_and_selected(engine, rng):
    losses, weights = rng.uniform(-1, 3, SIZE), rng.random(SIZE)
    losses[:3] = -0.0, 1.0, 2.0
    given, one = [*map(engine.resident, (weights, losses))], int(keys_of(1.0))
    plan, inside = KeyBins(*given, one, one + 2**52 - 1, shift=44), (losses >= 1) & (losses < 2)
    bins = ((losses[inside] - 1) * 256).astype(int)
    close(engine.sweep(plan), [np.bincount(bins, weights[inside]), np.bincount(bins)])
    same(engine.select(plan), np.flatnonzero(inside))
    same(engine.select(KeyBins(*given, 2**63, 2**63, 0)), [0])
    same(engine.select(KeyBins(*given, 0, 5, 0)), [])


def test_weights_are_summed_and_scaled_by_stratum(engine, rng):
    strata, weights, chances = rng.integers(300, size=SIZE), rng.random(SIZE) / 9, rng.random(300)
    given = [*map(engine.resident, (weights, strata.astype(float)))]
    close(
        engine.sweep(StratumSums(*given, 300)), [np.bincount(strata, weights), np.bincount(strata)]
    )
    for untwisted in (0, 8):
        engine.sweep(Reweigh(given[0], out := engine.empty(SIZE), given[1], chances, untwisted))
        close(out, 1 / (untwisted * (1 - chances[strata]) + chances[strata] / weights))


def test_sums_over_a_tail(engine, rng):
    losses, weights = rng.normal(size=SIZE).round(1), rng.random(SIZE)
    strata, replicates, means = (
        rng.integers(7, size=SIZE),
        np.arange(SIZE) // 100,
        rng.random((7, 2)),
    )
    given, count = [*map(engine.resident, (weights, losses))], replicates[-1] + 1
    between = weights[(losses >= 0.5) & (losses <= 1)] / 4
    close(
        engine.sweep(WeightsBetween(*given, 0.5, 1.0, 4.0))[:, 0],
        [between.sum(), between @ between],
    )

    values = np.array([losses > 0.5, (losses - 0.5).clip(0)])
    centred, own = weights * (values - means[strata].T), engine.resident(strata.astype(float))
    close(
        engine.sweep(TailSums(*given, 0.5, own, means)), [np.bincount(strata, x) for x in centred]
    )
    for plan, rows in (
        (TailSums(*given, 0.5, own, means, engine.resident(replicates), count), centred),
        (TailSums(*given, 0.5, None, np.zeros((1, 2)), replicates, count), weights * values),
    ):
        close(engine.sweep(plan), [np.bincount(replicates, row) for row in rows])


def test_a_stream_picks_the_draws_that_pass_a_screen(engine, rng):
    strata, trials = rng.integers(3, size=2100), np.arange(2100)
    screen = Screen(engine.resident(strata.astype(float)), np.array([1 / 16, 0.5, 1]), 128, 6)
    expected = np.flatnonzero((trials < 128) | (trials % 64 < np.array([4, 32, 64])[strata]))
    same(kept := engine.select(screen), expected)
    same(engine.sweep(screen)[0], np.bincount(expected // 64))
    stream = Stream("sobol", 9, 2, replicate_bits=6)
    found = engine.normals(stream.picking(kept), range(len(kept)))
    np.testing.assert_allclose(
        found, ReferenceEngine().normals(stream, range(2100))[expected], atol=1e-4
    )


def particles(engine, rng, size, noisy=False):
    """Return some on the host and on the engine. Many are tied."""
    losses, lengths = rng.integers(3, size=(2, size)).astype(float)
    host = Particles(rng.permutation(size), losses, lengths, rng.random(size) if noisy else None)
    return host, Particles(*(a if a is None else engine.resident(a.copy()) for a in host))


def test_particles_are_culled_and_resampled(engine, rng):
    (host, resident), populations = particles(engine, rng, 4500), np.arange(4500) // 1500
    alive = 3 * host.losses + host.lengths > 4
    cull = resident, Level(1.0, 1.0), engine.resident(populations), 3
    same(engine.sweep(Cull(*cull))[0], np.bincount(populations[alive]))
    same(engine.select(Cull(*cull)), np.flatnonzero(alive))
    leaving = engine.select(Cull(*cull, np.array([0.1, 0.0, 0.2])))
    same(leaving, np.flatnonzero(~alive & (populations != 1)))

    survivors, offsets = (
        np.array([3, 8, 1400, 3001, 4000]),
        np.array([0.5, 0.3, np.nextafter(1, 0)]),
    )
    out = engine.indexes(4500)
    engine.sweep(Parents(out, survivors, cull[2], np.array([3, 0, 2]), offsets))
    clones = (
        np.repeat([3, 8, 1400], 500),
        np.repeat(survivors, 300),
        np.repeat([3001, 4000], [749, 751]),
    )
    same(out, np.concatenate(clones))


@pytest.mark.parametrize("noisy", [False, True])
def test_proposals_above_the_level_are_accepted(engine, rng, noisy):
    (old, now), (new, proposed) = (particles(engine, rng, 4500, noisy) for _ in range(2))
    accepted = 3 * new.losses + new.lengths > 4
    assert engine.sweep(Accept(now, proposed, Level(1.0, 1.0)))[0, 0] == accepted.sum()
    for found, before, after in zip(now, old._replace(columns=np.arange(4500)), new, strict=True):
        if found is not None:
            same(found, np.where(accepted, after, before))


def test_sweeps_do_not_depend_on_the_threads(rng):
    losses, weights = rng.normal(size=(2, 2**19 + 5))
    plan, found = KeyBins(weights, losses, 2**63, 2**64 - 1, shift=55), []
    for threads in (1, 3):
        with hv.CPU(threads)._open(Demand(1, 1), Timings()) as engine:
            found.append(np.append(engine.sweep(plan), engine.select(plan)))
    same(*found)
