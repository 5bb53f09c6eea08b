"""What every backend must do to draw moves, and to revalue on them."""

from dataclasses import replace

import numpy as np
import pytest
from book_inputs import ROUNDING, distribution, exotic_book, exotic_formulas, moving_market, plan
from scipy import special, stats

import hpvar as hv
from hpvar._compute.backends.cuda.books import Parts
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.book import FurtherRows
from hpvar._compute.inputs.bridge import book_plan
from hpvar._compute.sampling.stream import Stream


@pytest.mark.parametrize("generator", ["sobol", "random"])
@pytest.mark.parametrize(("assets", "rank", "dof"), [(1, 1, None), (19, 17, 3.0), (70, 66, None)])
def test_moves_follow_their_definition(engine, generator, assets, rank, dof):
    factors, trials = distribution(assets, rank, dof), range(2**32 - 77, 2**32 + 150)
    stream = Stream(generator, 5, factors.dimension, replicate_bits=7)
    z = ReferenceEngine().normals(stream, trials)
    v = factors.reflector
    moves = factors.loadings @ (np.eye(rank) - 2 * np.outer(v, v)) @ z[:, :rank].T
    if dof:
        moves *= np.sqrt((dof - 2) / stats.chi2.isf(special.ndtr(z[:, -1]), dof))
    found = engine.moves(factors, stream, trials)
    np.testing.assert_allclose(
        found, factors.mean[:, None] + moves, atol=ROUNDING[engine.precision]
    )


@pytest.mark.parametrize(("terms", "rows", "size"), [(1, 1, 1), (70, 1, 1100), (40, 13, 33)])
def test_revaluation_matches_black_and_scholes(engine, terms, rows, size):
    p, moves = plan(5, terms, rows), np.random.default_rng(0).normal(0, 0.3, (5, size))
    x, s, sign = moves[p.asset].T, np.maximum(p.deviation, 1e-30), p.sign
    d = (x + np.log(p.ratio)) / s
    legs = p.ratio * np.exp(x) * special.ndtr(sign * (d + s / 2)) - special.ndtr(sign * (d - s / 2))
    lost = p.constant + p.amount * np.where(sign, p.today - sign * legs, -np.expm1(x))
    expected = [lost[:, p.row == row].sum(axis=1) for row in range(rows)]
    tolerance = ROUNDING[engine.precision] / 20
    np.testing.assert_allclose(engine.revalue(p, moves), expected, rtol=0, atol=tolerance)


def test_no_unit_of_money_or_size_of_move_overflows(engine):
    p, moves = plan(1, 9), np.array([[-1e3, -1e-5, 1e-5, 1e3]])
    for unit in (1e-60, 1e60):
        scaled = replace(p, amount=unit * p.amount, constant=unit * p.constant)
        np.testing.assert_allclose(engine.revalue(scaled, moves) / unit, p.losses(moves), rtol=1e-5)


@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_fused_losses_are_the_two_stages_whatever_the_range(engine, generator):
    factors, p = distribution(9, 9, dof=5.0), plan(9, 20)
    stream = Stream(generator, 1, factors.dimension, replicate_bits=10)
    whole = engine.book_losses(factors, p, stream, range(1500)).values()
    expected = p.losses(ReferenceEngine().moves(factors, stream, range(1500)))[0]
    np.testing.assert_allclose(whole, expected, rtol=0, atol=ROUNDING[engine.precision])
    part = engine.book_losses(factors, p, stream, range(1001, 1030)).values()
    np.testing.assert_array_equal(part, whole[1001:1030])


@pytest.mark.parametrize("dimension", [1, 64])
@pytest.mark.parametrize("dof", [2.5, 30.0])
def test_quadratic_losses_of_student_factors(engine, dimension, dof):
    diagonal, coupling = np.random.default_rng(0).normal(0, 0.1, (2, dimension))
    coupling[0] = 0
    stream = Stream("sobol", 3, dimension + 1, 8, order=(0, *range(2, dimension + 1), 1))
    z = ReferenceEngine().normals(stream, range(5, 300))
    s = np.sqrt((dof - 2) / stats.chi2.isf(special.ndtr(z[:, -1]), dof))
    x = z[:, :-1] * s[:, None]
    expected = 1 + 2 * x[:, 0] + (x * (diagonal * x + coupling * np.roll(x, 1, 1))).sum(axis=1)
    form = TridiagonalForm(1.0, 2.0, diagonal, coupling, dof)
    found = engine.quadratic_losses(form, stream, range(5, 300)).values()
    assert (np.abs(found - expected) < 5 * ROUNDING[engine.precision] * (1 + s * s)).all()


@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_inner_paths_match_the_reference(compiled, generator):
    market = hv.Market({"A": 1.0, "B": 1.1}, 0.3, 0.03, correlation=0.4)
    book = hv.Book([(1, hv.Spot("A")), (-2, hv.GeometricBasket(["A", "B"], "put", 1.0, 1.0))])
    loss = hv.BookLoss(book, market, valuation=hv.Nested(64, generator))
    found, expected = (hv.simulate(loss, 20, backend=where) for where in (compiled, "reference"))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("terms", "rows"), [(90, 1), (40, 13)])
def test_volatilities_rates_and_currencies_move_as_defined(engine, terms, rows):
    p, rng = plan(3, terms, rows), np.random.default_rng(1)
    moves = np.vstack([rng.normal(0, 0.2, (7, 1100)), np.zeros(1100)])
    vol, rate = rng.choice([-1, 3, 4], (terms, 1)), rng.choice([-1, -1, 5], (terms, 1))
    vol[p.sign == 0] = -1
    vol, rate = (np.hstack([x, np.where(x < 0, -1, 6)]) for x in (vol, rate))
    (vol_weight, rate_weight), years = rng.choice([0, 0.3], (2, terms)), rng.choice([0.1, 2], terms)
    fx, asset = rng.choice([-1, -1, 2], terms), np.where(p.sign, p.asset, p.asset - 1)
    further = FurtherRows(vol, vol_weight, rate, rate_weight, fx, years)
    p = replace(p, asset=asset, cash=rng.normal(0, 1 / terms, terms), further=further)

    v = (1 - vol_weight) * np.exp(moves[vol[:, 0]].T) + vol_weight * np.exp(moves[vol[:, 1]].T)
    bond = np.exp(
        -years * ((1 - rate_weight) * moves[rate[:, 0]].T + rate_weight * moves[rate[:, 1]].T)
    )
    price, currency, s = (
        np.exp(moves[asset].T),
        np.exp(moves[fx].T),
        np.maximum(v * p.deviation, 1e-30),
    )
    d = np.log(p.ratio * price / bond) / s
    legs = p.ratio * price * special.ndtr(p.sign * (d + s / 2)) - bond * special.ndtr(
        p.sign * (d - s / 2)
    )
    linear = p.amount * (1 - price * currency) + p.cash * (1 - bond * currency)
    lost = p.constant + np.where(p.sign, p.amount * (p.today - currency * p.sign * legs), linear)
    expected = [lost[:, p.row == row].sum(axis=1) for row in range(rows)]
    tolerance = ROUNDING[engine.precision] / 10
    np.testing.assert_allclose(engine.revalue(p, moves[:-1]), expected, rtol=0, atol=tolerance)

    factors, p = distribution(7, 7), replace(p, row=0 * p.row)
    stream, trials = Stream("sobol", 1, 7, replicate_bits=10), range(3, 200)
    expected = p.losses(ReferenceEngine().moves(factors, stream, trials))[0]
    found = engine.book_losses(factors, p, stream, trials).values()
    np.testing.assert_allclose(found, expected, rtol=0, atol=10 * tolerance)


@pytest.mark.parametrize("further", [False, True])
def test_americans_and_barriers_match_the_reference(kernels, further):
    formulas, moves = exotic_formulas(300, further=further)
    assert np.bincount(formulas.exotics.styles).min() >= 8
    found = kernels.revalue(formulas, moves)
    np.testing.assert_allclose(
        found, formulas.losses(moves), rtol=0, atol=ROUNDING[kernels.precision] / 10
    )


@pytest.mark.parametrize("further", [False, True])
def test_a_long_book_gives_the_same_bits_however_many_blocks_share_it(on_gpu, further):
    loss = hv.BookLoss(hv.Book([*exotic_book()] * 6), moving_market(further))
    factors = loss._model(1)
    _, formulas = loss._valuation.fused_split(factors, "position", None)
    job = book_plan(factors, replace(formulas, row=formulas.row % 3))
    stream = Stream("random", 1, factors.dimension, replicate_bits=0)
    found = on_gpu.run(job, stream, range(40))
    expected = ReferenceEngine().run(job, stream, range(40))
    np.testing.assert_allclose(found, expected, rtol=0, atol=ROUNDING[on_gpu.precision])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Parts, "shares", lambda self, _, shares=Parts.shares: shares(self, 1))
        np.testing.assert_array_equal(on_gpu.run(job, stream, range(40)), found)


def test_each_share_of_a_book_draws_the_assets_that_it_needs(kernels):
    factors, p = distribution(70, 66), plan(70, 300)
    stream, trials = Stream("sobol", 1, 66, replicate_bits=10), range(250, 300)
    expected = p.losses(ReferenceEngine().moves(factors, stream, trials))[0]
    found = kernels.book_losses(factors, p, stream, trials).values()
    np.testing.assert_allclose(found, expected, rtol=0, atol=ROUNDING[kernels.precision])
