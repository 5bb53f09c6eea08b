"""What each paper's example prints, against figures that hpvar has no part in.

The long ones run at a smaller size.
"""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import integrate, linalg, stats

import hpvar as hv
from hpvar.perf.baselines import autocall
from hpvar.perf.problems import dense_delta_gamma

pytestmark = pytest.mark.filterwarnings("ignore::hpvar.HpvarWarning")


@pytest.fixture
def example(root):
    return lambda name, *size: runpy.run_path(str(root / "examples" / f"{name}.py"))["main"](*size)


def test_zhang(example):
    var, error, exact = example("zhang_delta_gamma", 200)
    assert abs(var - exact) < 3.5 * error < 0.01 * exact

    # Gil-Pelaez's inversion, for a gain of Σ (slope·z + curvature·z²/2) in standard normals z.
    delta, gamma, covariance = dense_delta_gamma(200)
    factor = linalg.cholesky(covariance, lower=True)
    curvature, axes = linalg.eigh(factor.T @ gamma @ factor / exact)
    slope = axes.T @ factor.T @ delta / exact

    def integrand(t):
        shrink = 1 - 1j * t * curvature
        return np.exp(1j * t - np.sum(np.log(shrink) + (t * slope) ** 2 / shrink) / 2).imag / t

    assert 0.5 - integrate.quad(integrand, 0, np.inf)[0] / np.pi == pytest.approx(0.01, abs=1e-8)


def test_tan(example):
    def black_scholes(sign, spot, years):
        strike, deviation = 100 * math.exp(-0.04 * years), 0.25 * math.sqrt(years)
        d = math.log(spot / strike) / deviation + deviation / 2
        above, exercised = stats.norm.cdf([sign * d, sign * (d - deviation)])
        return sign * (spot * above - strike * exercised)

    # An option's price is monotonic in the spot, so its VaR is its loss at the spot's quantile.
    month = stats.lognorm(0.25 / math.sqrt(12), scale=math.exp((0.04 - 0.25**2 / 2) / 12))
    cases = np.repeat([(1, 90, 0.05), (1, 100, 0.05), (1, 110, 0.05), (-1, 100, 0.95)], 2, axis=0)
    for (var, error, printed), case in zip(example("tan_option_var"), cases, strict=True):
        sign, spot, level = case
        exact = black_scholes(sign, spot, 1) - black_scholes(sign, spot * month.ppf(level), 11 / 12)
        assert abs(var - exact) < 3.5 * error < 0.02 * exact
        assert abs(printed - exact) < 7e-4  # the paper's figures are simulated too


@pytest.mark.slow
def test_dash(example, root):
    paths = 2**12
    full, paper, adaptive = example("dash_smart_monte_carlo", paths)
    assert [sum(smart.pricer_calls.values()) for smart in (paper, adaptive)] == [20, 20]
    assert (abs(adaptive.var / full.var - 1) < [0.0022, 0.0019]).all()  # the paper's misses

    # The note gains with the price, so its VaR is its loss on the day at the returns' quantile.
    closes = pd.read_csv(root / "examples/data/prices.csv")["ALDRA"]
    returns = np.diff(np.log(closes))
    vol = returns.std(ddof=1) * math.sqrt(252)
    falls = np.quantile(-returns, [0.95, 0.99], method="inverted_cdf")
    spots = closes.iloc[-1] * np.exp([0, *-falls])
    values = np.array([autocall.value(spot / 84.2, vol, 0.02) for spot in spots])

    # The example's pricer simulates, and its error shows in the spread over other seeds.
    note, markets = autocall.instrument("A", 84.2), [hv.Market({"A": s}, vol, 0.02) for s in spots]
    pricers = [hv.MonteCarlo(paths, seed=seed) for seed in range(16)]
    prices = np.array([[hv.price(note, m, pricer).value for m in markets] for pricer in pricers])
    error = (prices[:, :1] - prices[:, 1:]).std(axis=0, ddof=1)
    for result in (full, paper, adaptive):
        assert (abs(result.var - (values[0] - values[1:])) < 3.5 * error).all()


def test_abbas_turki(example):
    few, more, most = results = example("abbas_turki_cva", 2**14)

    # Swapping A and B turns the book's sign, so it is worth more than nothing just when B is above
    # A. Its positive exposure is then its payoff on those paths, and needs no inner paths.
    correlated = linalg.cholesky(0.3 + 0.7 * np.eye(3))
    shocks = np.random.default_rng(0).standard_normal((50, 2**16, 3)) @ correlated
    a, b, c = np.exp(np.cumsum(0.03 / 50 + 0.2 / math.sqrt(50) * shocks, axis=0)).transpose(2, 0, 1)
    strike = np.maximum(c.max(axis=0), 1)
    long, short = (np.maximum(w * a[-1] + (1 - w) * b[-1] - strike, 0) for w in (0.3, 0.7))
    defaults = -np.diff(np.exp(-0.1 * np.linspace(0, 1, 51)))
    above = np.vstack([np.full(2**16, 0.5), b > a])
    losses = math.exp(-0.05) * (long - short) * (defaults @ (above[:-1] + above[1:]) / 2)
    cva, error = losses.mean(), math.hypot(stats.sem(losses), most.cva_error)

    for result in (more, most):
        assert abs(result.cva - cva) < 3.5 * error < 0.1 * cva
    # With 12 inner paths the bias does not yet fall as 1/M, so some is left, as hpvar warns.
    assert 0 < few.cva - cva < few.cva_bias
    for result in results:
        # Funding at 2% costs a fifth of what a hazard of 10% does, but the TVA is not funded.
        assert 0 < 1.2 * result.cva - result.tva < 0.02 * result.tva
    assert few.cva + few.cva_bias > cva + 3.5 * error
    assert few.cva_bias > more.cva_bias > most.cva_bias > 0


def test_zhao(example):
    fit, paths, exact, normal = example("zhao_implied_risk")
    flat = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0, ql.Actual365Fixed()))
    terms = (fit.params[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
    process = ql.HestonProcess(flat, flat, ql.makeQuoteHandle(1.0), *terms)

    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process)))
    smiles = {smile.expiry: smile for smile in fit.smiles}
    misses = [
        surface.blackVol(smiles[q.expiry].years, q.strike / smiles[q.expiry].forward) - q.vol
        for q in fit.quotes.itertuples()
    ]
    assert math.sqrt(np.mean(np.square(misses))) == pytest.approx(fit.rmse, abs=1e-7)
    assert fit.rmse < 1e-4  # the chain was priced by a Heston model

    heston, years = ql.HestonRNDCalculator(process, 1e-9, 10**5), fit.smiles[-1].years
    below, tails = np.vectorize(lambda x: heston.cdf(x, years)), np.array([0.05, 0.01, 0.001])
    np.testing.assert_allclose(below(-exact.var), tails, rtol=1e-6)
    es = exact.var + [integrate.fixed_quad(below, -4, -var, n=24)[0] for var in exact.var] / tails
    assert (abs(paths.var - exact.var) < 3.5 * paths.var_error).all()
    assert (abs(paths.es - es) < 3.5 * paths.es_error).all()

    returns, step = np.linspace(-4, 1, 101, retstep=True)
    mass = np.array([heston.pdf(x, years) for x in returns]) * step
    mean = mass @ returns
    matched = stats.norm(-mean, math.sqrt(mass @ (returns - mean) ** 2))
    np.testing.assert_allclose(normal, matched.isf(tails), atol=5e-5)  # as many digits as it prints
    assert (exact.var > normal).all()


def test_the_quantlib_swap(example, root):
    # Paying fixed is being short a bond, and long one that has no coupon and is due at the start.
    curves = {"USD": runpy.run_path(str(root / "examples/quantlib_swap.py"))["history"]()}
    legs = [(1e7, hv.Bond("USD", 0.0, "2031-01-31")), (-1e7, hv.Bond("USD", 0.035, "2038-01-31"))]
    legs.append((1e7 * 0.035 / 2, legs[0][1]))  # the bond's first coupon, which the swap lacks
    loss = hv.BookLoss(hv.Book(legs), hv.Market.from_prices(None, curves=curves), 1, age=False)
    assert example("quantlib_swap").var == pytest.approx(
        hv.var(loss, 0.975, "historical").var, 1e-3
    )
