"""Adding a trade to a book, and what that adds to VaR."""

import numpy as np
import pytest
from scipy.stats import norm

import hpvar as hv
from hpvar._risk.losses.revaluation import Revaluation

pytestmark = pytest.mark.filterwarnings("ignore:.*are held still")
MARKET = hv.Market({"A": 100.0, "B": 50.0, "C": 20.0}, 0.25, 0.03, correlation=0.4)
BOOK = hv.Book([(100, hv.Spot("A")), (-80, hv.European("B", "put", 50, 0.5))])


def test_books_add_with_their_ids_and_columns():
    one = hv.Book(BOOK, ids=["x", "3"], columns={"desk": "pq", "ccy": ["USD", "USD"]})
    other = hv.Book([(1, hv.Spot("C"))] * 2, columns={"Currency": ["EUR", "GBP"], "trader": "rs"})
    both = one + other
    assert ([*both], both.ids) == ([*one, *other], ("x", "3", "4", "5"))
    assert both.columns == {
        "desk": ("p", "q", "", ""),
        "ccy": ("USD", "USD", "EUR", "GBP"),
        "trader": ("", "", "r", "s"),
    }
    assert (other + one).ids == ("1", "2", "x", "3")
    with pytest.raises(TypeError):
        one + 1


@pytest.mark.parametrize("method", ["sobol", "random"])
@pytest.mark.parametrize("asset", ["B", "C"])
def test_two_errors_cover_the_exact_change(method, asset):
    trade = hv.Book([(-3, hv.European(asset, "call", MARKET.spot[asset], 0.5))])
    loss, levels = hv.BookLoss(BOOK, MARKET, valuation="delta-gamma"), [0.95, 0.99]
    exact, misses = hv.incremental_var(loss, trade, levels, "exact"), []
    after = hv.var(hv.BookLoss(BOOK + trade, MARKET, valuation="delta-gamma"), levels, "exact")
    np.testing.assert_allclose(exact.var_before + exact.var_change, after.var)
    for seed in range(30):
        r = hv.incremental_var(loss, trade, levels, method, 2**14, seed)
        misses += [
            (r.var_change - exact.var_change) / r.var_error,
            (r.es_change - exact.es_change) / r.es_error,
        ]
    assert np.mean(np.abs(misses) < 2) > 0.88
    assert 0.6 < np.std(misses) < 1.3
    assert np.all(10 * r.var_error < hv.var(loss, levels, "random", 2**14).var_error)


def test_more_of_the_same_share_adds_its_closed_form():
    loss = hv.BookLoss(hv.Book([(100, hv.Spot("A"))]), MARKET)
    result = hv.incremental_var(loss, hv.Book([(1, hv.Spot("A"))]))
    expected = -100 * np.expm1(norm.ppf(0.01) * 0.25 * (10 / 252) ** 0.5)
    assert abs(result.var_change - expected) < 3 * result.var_error < 1e-3 * expected
    assert result.var_before == hv.var(loss).var


@pytest.mark.parametrize(
    "option",
    [
        hv.American("A", "put", 100, 0.5),
        hv.Barrier("B", "put", 50, 0.5, 47, "down-in"),
        hv.ArithmeticBasket(["A", "B"], "put", 75, 0.5),
    ],
)
def test_the_change_is_that_between_two_large_runs(option):
    trade, loss = hv.Book([(60, option)]), hv.BookLoss(BOOK, MARKET)
    found = hv.incremental_var(loss, trade, trials=2**16)
    before, after = (
        hv.var(hv.BookLoss(b, MARKET), 0.99, "importance", 2**13) for b in (BOOK, BOOK + trade)
    )
    error = np.linalg.norm([found.var_error, before.var_error, after.var_error])
    assert (
        abs(found.var_change - (after.var - before.var)) < 4 * error < 0.2 * abs(found.var_change)
    )


def test_a_second_trade_does_not_value_the_book_again(monkeypatch):
    loss, sizes, losses = hv.BookLoss(BOOK, MARKET), [], Revaluation.losses
    monkeypatch.setattr(
        Revaluation,
        "losses",
        lambda own, *job: sizes.append(len(own.valuation.book)) or losses(own, *job),
    )
    for asset in "AB":
        hv.incremental_var(loss, hv.Book([(1, hv.Spot(asset))]), trials=2**14)
    assert sizes == [2, 1, 1]


def test_history_gives_the_difference_of_two_figures(prices):
    market, trade = hv.Market.from_prices(prices), hv.Book([(1, hv.Spot("C"))])
    book = hv.Book([(100, hv.Spot("A"))])
    found = hv.incremental_var(hv.BookLoss(book, market, 1), trade, 0.9, "historical")
    before, after = (
        hv.var(hv.BookLoss(b, market, 1), 0.9, "historical") for b in (book, book + trade)
    )
    assert (found.var_change, found.es_change) == pytest.approx(
        (after.var - before.var, after.es - before.es)
    )
    assert 0 < found.var_error < before.var_error / 5


def test_a_method_that_cannot_share_scenarios_is_refused():
    with pytest.raises(hv.InputError, match="two books cannot share them"):
        hv.incremental_var(hv.BookLoss(BOOK, MARKET), BOOK, method="importance")
