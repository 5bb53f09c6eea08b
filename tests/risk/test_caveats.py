"""A figure that means little comes with a warning, and an ordinary one with none."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpvar as hv
from hpvar._risk import tail

AB = ["A", "B"]
MARKET = hv.Market({"A": 100.0, "B": 100.0, "C": 100.0}, 0.25, 0.03, correlation=0.3)
SHARE, CALL = hv.Spot("A"), hv.European("A", "call", 100, 0.5)


def student(positions, market=MARKET, valuation="full"):
    loss = hv.BookLoss(hv.Book(positions), market, 10, valuation, distribution="student-t")
    return hv.var(loss, 0.9, trials=2**10)


def bounded_pricer(market):
    if np.max(market.spot["A"]) > 1e4:
        raise ValueError("off the grid")
    return market.spot["A"]


def history(returns):
    names = [f"S{i}" for i in range(returns.shape[1])]
    dates = pd.bdate_range("2000-01-03", periods=len(returns))
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names)


@pytest.mark.parametrize(
    ("positions", "names"),
    [
        ([(-1, SHARE), (100, hv.Spot("B"))], "'A'"),
        ([(99, SHARE), (-100, CALL)], "'A'"),
        ([(1, CALL), (-2, hv.European("A", "call", 300, 0.5))], "'A'"),
        ([(-1, hv.American("A", "call", 100, 0.5))], "'A'"),
        ([(-1, hv.Barrier("A", "call", 100, 0.5, 130, "up-in"))], "'A'"),
        ([(1, hv.Spread(AB, "call", 0, 0.5)), (-1, hv.Spread(AB, "put", 0, 0.5))], "'B'"),
        ([(-1, hv.WorstOf(AB, "call", 100, 0.5)), (9, hv.Spot("C"))], "'A', 'B'"),
        ([(-1, hv.GeometricBasket(AB, "call", 100, 0.5))], "'A', 'B'"),
        ([(-1, hv.Custom("A", lambda market: market.spot["A"], batched=True))], "'A'"),
        ([(-1, hv.Spot("B")), (1, hv.Custom("A", bounded_pricer, batched=True))], "'B'"),
    ],
)
def test_a_book_that_is_net_short_has_no_finite_es(positions, names):
    with pytest.warns(
        hv.HpvarWarning, match=f"net short {names} as prices.*ES is infinite"
    ) as caught:
        student(positions)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "positions",
    [
        [(1, SHARE), (-1, CALL)],
        [(-1, SHARE), (1, CALL)],
        [(-1, SHARE), (1, hv.Forward("A", 100, 1.0))],
        [(-1, CALL), (1, hv.European("A", "call", 400, 0.5))],
        [(-1, hv.European("A", "put", 100, 0.5))],
        [(1, hv.European("A", "put", 100, 30.0, vol=0.8))],
        [(-1, hv.Barrier("A", "call", 100, 0.5, 130, "up-out"))],
        [(-2, hv.ArithmeticBasket(AB, "call", 100, 0.5)), (1, SHARE), (1, hv.Spot("B"))],
        [(-1, hv.Autocallable("A", 100, 1.0, 2, coupon=0.02, knock_in=0.7))],
        [(-1, SHARE), (2, hv.Custom("A", bounded_pricer, batched=True))],
    ],
)
@pytest.mark.filterwarnings("ignore:.*inner path")
def test_a_bounded_loss_has_one(positions):
    student(positions)


def test_a_short_share_where_es_is_finite_or_not_asked_for():
    student([(-1, SHARE)], valuation="delta-gamma")
    student([(-1, SHARE), (1, hv.Spot("B"))], hv.Market(MARKET.spot, {"A": 0, "B": 0.2, "C": 0}))
    student([(-1, SHARE), (2, hv.Spot("B"))], hv.Market(MARKET.spot, 0.25, correlation=1.0))
    loss = hv.BookLoss(hv.Book([(-1, SHARE)]), MARKET, distribution="student-t")
    hv.tail_probability(loss, 5.0, "sobol", 2**10)


@pytest.mark.parametrize("method", ["exact", "sobol"])
def test_a_quadratic_far_from_its_book(method):
    book = hv.Book([(-1000, hv.European("A", "put", 85, 0.1))])
    with pytest.warns(hv.HpvarWarning, match="far from this book.*valuation='full'"):
        found = hv.var(hv.BookLoss(book, MARKET, 10, "delta-gamma"), 0.99, method)
    assert found.var < 0.8 * hv.var(hv.BookLoss(book, MARKET), 0.99, "exact").var


@pytest.mark.parametrize("quantity", [1, -1])
@pytest.mark.parametrize("hedge", [0, 1])
def test_a_quadratic_that_will_do(quantity, hedge):
    shares = -quantity * hedge * hv.greeks(CALL, MARKET).delta
    book = hv.Book([(quantity, CALL), (shares, SHARE)])
    hv.var(hv.BookLoss(book, MARKET, 10, "delta-gamma", "risk-neutral"), 0.99, "exact")


def test_noisy_greeks():
    """An option hedged by the same one on paths leaves nothing but the noise."""
    on_paths = hv.BermudanBasket(["A"], "put", 100, 1.0, 4)
    book = hv.Book([(1, on_paths), (-1, hv.Bermudan("A", "put", 100, 1.0, 4))])
    with pytest.warns(hv.HpvarWarning, match="noise of simulated Greeks"):
        hv.var(hv.BookLoss(book, MARKET, 10, "delta-gamma"), 0.99, "exact")
    hv.var(hv.BookLoss(hv.Book([(1, on_paths)]), MARKET, 10, "delta-gamma"), 0.99, "exact")


@pytest.mark.parametrize("method", ["delta-normal", "moment-normal"])
def test_an_approximation_names_the_exact_figure(method):
    es = stats.chi2(1).expect(lb=stats.chi2.ppf(0.99, 1)) / 0.01
    squared = hv.DeltaGamma([0.0], [-2.0], [[1.0]])
    exact = f"({es:.5f}|{stats.chi2.ppf(0.99, 1):.4f})"
    with pytest.warns(hv.HpvarWarning, match=f"exact figure is {exact}"):
        hv.var(squared, 0.99, method)
    with pytest.warns(hv.HpvarWarning, match=f"exact figure is {stats.chi2.sf(4, 1):.5f}"):
        hv.tail_probability(squared, 4.0, method)
    hv.var(hv.DeltaGamma([1.0], [-0.02], [[1.0]]), 0.99, method)


def test_few_returns(prices):
    book = hv.Book([(1, SHARE)])
    with pytest.warns(hv.HpvarWarning, match="only 20 daily returns have a standard error of 16%"):
        hv.var(hv.BookLoss(book, hv.Market.from_prices(prices, window=20)), 0.99, "exact")
    hv.var(hv.BookLoss(book, hv.Market.from_prices(prices, window=60)), 0.99, "exact")


def test_a_window_far_calmer_than_today():
    returns = 0.01 * np.random.default_rng(0).standard_normal((500, 1))
    returns[-20:] *= 5
    book, prices = hv.Book([(1, hv.Spot("S0"))]), history(returns)
    loss = hv.BookLoss(book, hv.Market.from_prices(prices), 1)
    for method, remedy in ("exact", "estimator='ewma'"), ("historical", "rescale=0.94"):
        with pytest.warns(hv.HpvarWarning, match=f"times as volatile.*{remedy}"):
            hv.var(loss, 0.95, method)
    weighted = hv.BookLoss(book, hv.Market.from_prices(prices, estimator="ewma"), 1)
    right = -prices.iloc[-1, 0] * np.expm1(0.05 * stats.norm.ppf(0.05))
    for found in hv.var(loss, 0.95, hv.Historical(rescale=0.94)), hv.var(weighted, 0.95, "exact"):
        assert abs(found.var / right - 1) < 3 / np.sqrt(2 * 20)


def test_a_hedge_that_shrinkage_undoes():
    z = np.random.default_rng(0).standard_normal((250, 21))
    returns = 0.01 * (z[:, :20] + z[:, 20:])
    returns[:, 1] = returns[:, 0] + 0.001 * z[:, 1]
    prices = history(returns)
    market = hv.Market.from_prices(prices, estimator="ledoit-wolf")
    rest = [(0.001, hv.Spot(name)) for name in prices.columns[2:]]
    a, b = 100 / prices.iloc[-1, :2]
    pair = hv.Book([(a, hv.Spot("S0")), (-b, hv.Spot("S1")), *rest])
    with pytest.warns(hv.HpvarWarning, match="close hedges: use estimator='sample'"):
        hv.var(hv.BookLoss(pair, market), trials=2**13)
    hv.var(hv.BookLoss(hv.Book(rest), market), trials=2**13)


@pytest.mark.filterwarnings("ignore:Prices have lately")
def test_historical_errors_cover_clustered_volatility():
    """Each quarter is calm or twice as wild, so the true quantile is that of a mixture."""
    rng, book, covered = np.random.default_rng(0), hv.Book([(1, hv.Spot("S0"))]), 0
    grid = np.linspace(-0.05, 0, 5001)
    below = 0.75 * stats.norm.cdf(grid / 0.005) + 0.25 * stats.norm.cdf(grid / 0.015)
    for _ in range(runs := 60):
        vol = np.repeat(rng.choice([0.005, 0.015], 64, p=[0.75, 0.25]), 63)
        prices = history((vol * rng.standard_normal(len(vol)))[:, np.newaxis])
        found = hv.var(hv.BookLoss(book, hv.Market.from_prices(prices), 1), 0.95, "historical")
        right = -prices.iloc[-1, 0] * np.expm1(np.interp(0.05, below, grid))
        covered += abs(found.var - right) < 2 * found.var_error
    assert covered >= stats.binom.ppf(0.01, runs, 0.9)


def test_a_normal_probability_that_one_factor_gets_wrong():
    blocks = np.kron([[0.8, 0.1], [0.1, 0.8]], np.ones((2, 2))) + 0.2 * np.eye(4)
    right = stats.multivariate_normal(cov=blocks, seed=0, abseps=1e-7).cdf(np.full(4, -1.5))
    with pytest.warns(hv.HpvarWarning, match="a check gives .*multivariate_normal") as caught:
        found = hv.normal_probability(-1.5, blocks)
    check = float(str(caught[0].message).split("gives ")[1].split(". ")[0])
    assert abs(check / right - 1) < 0.1 < abs(found / right - 1)
    hv.normal_probability(2.5, blocks)


@pytest.mark.parametrize(
    "positions",
    [
        [(-100, SHARE), (100, hv.European("A", "call", 105, 2 / 252))],
        [(100, SHARE), (-100, hv.European("A", "call", 105, 2 / 252))],
        [(-100, SHARE), (100, hv.Barrier("A", "call", 100, 0.5, 95, "down-out"))],
        [(-100, hv.Barrier("A", "call", 100, 0.5, 95, "down-in"))],
        [(1, hv.Forward("A", 100, 2 / 252)), (-1, hv.Forward("A", 100, 5 / 252))],
    ],
)
def test_a_hedge_that_ends_within_the_horizon_leaves_es_infinite(positions):
    with pytest.warns(hv.HpvarWarning, match="net short 'A' as prices rise"):
        student(positions)


def test_a_hedge_that_shares_the_path_keeps_es_finite():
    student([(1, hv.Forward("A", 100, 2 / 252)), (-1, hv.European("A", "call", 105, 2 / 252))])
    student([(-1, SHARE), (1, hv.Barrier("A", "call", 100, 0.5, 120, "up-in"))])
    student([(1, SHARE), (-1, hv.Barrier("A", "call", 100, 0.5, 95, "down-out"))])


def test_the_level_of_a_threshold_is_rounded():
    book = hv.Book([(-1000, hv.European("A", "put", 85, 0.1))])
    with pytest.warns(hv.HpvarWarning, match=r"at \d\d\.\d{1,5}% it loses"):
        hv.tail_probability(hv.BookLoss(book, MARKET, 10, "delta-gamma"), 300.0)


def test_moving_volatility_is_not_taken_for_the_noise_of_greeks():
    market = hv.Market({"A": 100.0}, 0.25, implied_vols={"A": 0.25}, factor_vols={"A (vol)": 1.0})
    book = hv.Book([(1, hv.ArithmeticBasket(["A"], "put", 100, 0.5))])
    hv.var(hv.BookLoss(book, market, 1, "delta-gamma"), 0.99, "exact")


@pytest.mark.parametrize(
    "expired",
    [
        hv.ArithmeticBasket(["A"], "put", 100, 2 / 252),
        hv.BermudanBasket(["A"], "put", 100, 2 / 252, 1),
    ],
)
def test_what_has_expired_has_no_inner_paths(expired):
    loss = hv.BookLoss(hv.Book([(100, expired)]), MARKET)
    found = hv.var(loss, trials=2**13)
    assert "inner_paths" not in found.details
    assert (found.var, found.var_bias) == (pytest.approx(loss.value), 0)


def test_halves_that_agree_to_rounding_have_no_bias_to_warn_of():
    for figure in np.linspace(1, 100, 50):
        tail.corrected([(figure, figure)] * 3, (0.0, 0.0), 0.0)
