"""What every backend must do, in every precision and instruction set."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import hpvar as hv
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.sampling.sobol import MAX_DIMENSION
from hpvar._compute.sampling.stream import Stream

GENERATORS = ("sobol", "random")
NORMAL_ERROR = {"float32": 1e-5, "float64": 1e-13}
generators = pytest.mark.parametrize("generator", GENERATORS)


def true_normals(stream, trials):
    return special.ndtri((stream.bits(trials.start, trials.stop) + 0.5) / 2**32)


def random_form(dimension, scale=1.0):
    rng = np.random.default_rng(dimension)
    diagonal, coupling = rng.standard_normal((2, dimension)) * scale / np.sqrt(dimension)
    coupling[0] = 0
    return TridiagonalForm(0.3 * scale, 2 * scale, diagonal, coupling)


def true_losses(form, z):
    matrix = np.diag(form.diagonal) + np.diag(form.coupling[1:], k=1)
    return form.constant + form.slope * z[:, 0] + np.einsum("ti,ti->t", z @ matrix, z)


def assert_normals(engine, stream, trials):
    error = np.abs(engine.normals(stream, trials) - true_normals(stream, trials))
    assert error.max() < NORMAL_ERROR[engine.precision]


@generators
@pytest.mark.parametrize(
    ("dimension", "replicate_bits", "trials"),
    [
        (1, 0, range(70)),
        (3, 4, range(5, 100)),
        (17, 10, range(2048)),
        (37, 13, range(7000, 9001)),
        (5, 20, range(2**32 - 700, 2**32 + 700)),
        (4, 32, range(2**45 - 10, 2**45 + 10)),
        (MAX_DIMENSION + 6, 11, range(1030, 1033)),
    ],
)
def test_normals_invert_the_streams_uniforms(engine, generator, dimension, replicate_bits, trials):
    assert_normals(engine, Stream(generator, 2**63 + 11, dimension, replicate_bits), trials)


def test_pseudo_random_normals_are_as_accurate_in_the_tails_as_in_the_centre(engine):
    stream, trials = Stream("random", 7, 4, 0), range(2**15)
    expected = true_normals(stream, trials)
    assert (np.abs(expected) > 3.1).sum() > 200  # which the CPU's float32 takes apart
    relative = np.abs(engine.normals(stream, trials) - expected) / np.maximum(np.abs(expected), 1)
    assert relative.max() < 8 * np.finfo(engine.precision).eps


@pytest.mark.parametrize("wanted", [0, 1, 4, 5, 100, 5000, 2**19, 2**31 - 1, 2**24 + 2**22])
@pytest.mark.parametrize("upper", [False, True])
def test_normals_are_accurate_to_the_last_uniform(engine, wanted, upper):
    # The first coordinate of a full net takes every value, so its trial can be worked out.
    stream = Stream("sobol", seed=0, dimension=1, replicate_bits=32)
    word = 2**32 - 1 - wanted if upper else wanted
    trial = int(f"{word ^ int(stream.bits(0, 1)[0, 0]):032b}"[::-1], 2)
    expected = special.ndtri((wanted + 0.5) / 2**32) * (-1 if upper else 1)
    found = engine.normals(stream, range(trial, trial + 1))[0, 0]
    assert abs(found - expected) < NORMAL_ERROR[engine.precision]


@generators
@pytest.mark.parametrize("dimension", [1, 2, 3, 16, 65, 66, 200])
def test_quadratic_losses(engine, generator, dimension):
    form, stream, trials = (
        random_form(dimension),
        Stream(generator, 7, dimension, 10),
        range(9, 1500),
    )
    found = engine.quadratic_losses(form, stream, trials).values()
    expected = true_losses(form, true_normals(stream, trials))
    np.testing.assert_allclose(found, expected, rtol=0, atol=5 * NORMAL_ERROR[engine.precision])


@pytest.mark.parametrize("dimension", [2, 65, 66])
@pytest.mark.parametrize("dof", [None, 5.0])
def test_the_remainder_of_a_krylov_reduction_scales_as_a_square(engine, dimension, dof):
    form = replace(random_form(dimension), dof=dof, remainder_mean=0.7, remainder_slope=0.4)
    form.coupling[-1] = 0
    stream, trials = Stream("sobol", 7, dimension + bool(dof), 10), range(9, 700)
    z = true_normals(stream, trials)
    square = (dof - 2) / stats.chi2.isf(special.ndtr(z[:, -1]), dof) if dof else np.ones(len(z))
    expected = true_losses(form, z[:, :dimension] * np.sqrt(square)[:, np.newaxis])
    expected += square * (0.7 + 0.4 * z[:, dimension - 1])
    found = engine.quadratic_losses(form, stream, trials).values()
    rounding = max(20 * NORMAL_ERROR[engine.precision], 1e-9)
    np.testing.assert_allclose(found / (1 + square), expected / (1 + square), rtol=0, atol=rounding)


@pytest.mark.parametrize(("count", "rank"), [(1, 1), (37, 5), (700, 400)])
def test_moves_with_specific_variances(engine, count, rank):
    rng = np.random.default_rng(count)
    loadings, specific = rng.standard_normal((count, rank)) / rank**0.5, rng.uniform(0, 1, count)
    factors = FactorDistribution(np.ones(count), loadings, specific=specific)
    stream, trials = Stream("random", 3, rank + count, 10), range(5, 150)
    common, own = np.split(true_normals(stream, trials).T, [rank])
    expected = 1 + loadings @ common + specific[:, np.newaxis] * own
    found = engine.moves(factors, stream, trials)
    np.testing.assert_allclose(found, expected, rtol=0, atol=5 * NORMAL_ERROR[engine.precision])


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_money_beyond_the_range_of_a_float32(engine, scale):
    stream = Stream("sobol", 0, 5, 6)
    unit, scaled = (
        engine.quadratic_losses(random_form(5, s), stream, range(500)).values() for s in (1, scale)
    )
    np.testing.assert_allclose(scaled / scale, unit, rtol=0, atol=NORMAL_ERROR[engine.precision])


def test_rounding_does_not_pile_up_over_many_terms(engine):
    # Terms of one sign, which one float32 sum would get wrong by 1e-6 of the total.
    form = TridiagonalForm(0.0, 0.0, np.full(20_000, 0.1), np.zeros(20_000))
    stream, trials = Stream("sobol", 0, 20_000, 10), range(16)
    expected = 0.1 * (true_normals(stream, trials) ** 2).sum(axis=1)
    found = engine.quadratic_losses(form, stream, trials).values()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@settings(max_examples=15)
@given(st.sampled_from(GENERATORS), st.integers(0, 12), st.integers(1, 2499))
def test_any_split_of_the_trials_gives_the_same_bits(engine, generator, replicate_bits, cut):
    form, stream = random_form(6), Stream(generator, 1, 6, replicate_bits)
    whole, head, rest = (
        engine.quadratic_losses(form, stream, trials).values()
        for trials in (range(2500), range(cut), range(cut, 2500))
    )
    np.testing.assert_array_equal(np.concatenate([head, rest]), whole)


@pytest.mark.parametrize("size", [1, 1000, 150_001])
@pytest.mark.parametrize(
    ("constant", "slope"),
    [(0.0, 1.0), (1e9, 1.0), (-1e15, 1.0), (2.5, 0.0), (0.0, 0.0)],
    ids=["spread", "offset", "many ties", "constant", "zero"],
)
def test_selection_and_excesses_match_a_sort(engine, size, constant, slope):
    form = TridiagonalForm(constant, slope, np.zeros(1), np.zeros(1))
    sample = engine.quadratic_losses(form, Stream("random", 3, 1, 0), range(size))
    ranks = [size - 1, 0, size // 2, size * 99 // 100, size // 2]
    found, losses = sample.order_statistics(ranks), sample.values()
    np.testing.assert_array_equal(found, np.sort(losses)[ranks])

    counts, sums = sample.excesses(found[2], 300)
    excess, starts = np.maximum(losses - found[2], 0), np.arange(0, size, 300)
    np.testing.assert_array_equal(counts, np.add.reduceat(excess > 0, starts, dtype=int))
    np.testing.assert_allclose(sums, np.add.reduceat(excess, starts), rtol=1e-13)


@generators
def test_var_agrees_with_the_closed_form_and_the_reference(backend, generator):
    loss = hv.DeltaGamma(np.zeros(3), np.full(3, -2.0), np.eye(3))  # chi-squared, 3 degrees
    result = hv.var(loss, 0.95, generator, trials=2**15, backend=backend)
    var = stats.chi2.ppf(0.95, 3)
    assert abs(result.var - var) < 4 * result.var_error
    assert abs(result.es - 3 * stats.chi2.sf(var, 5) / 0.05) < 4 * result.es_error

    reference = hv.var(loss, 0.95, generator, trials=2**15, backend="reference")
    tolerance = NORMAL_ERROR[result.precision]
    assert (result.var, result.es) == pytest.approx((reference.var, reference.es), rel=tolerance)
