"""Inner paths: their bias, its correction, and errors that cover what is left."""

import numpy as np
import pytest

import hpvar as hv

MARKET = hv.Market({"A": 100.0, "B": 100.0}, 0.25, 0.04, correlation=0.5)
CALL = hv.Book([(1, hv.European("A", "call", 100, 1.0))])


def test_the_bias_is_upward_and_is_removed():
    exact = hv.var(hv.BookLoss(CALL, MARKET), 0.95, "exact")
    loss = hv.BookLoss(CALL, MARKET, valuation=hv.Nested(1024, "random"))
    result = hv.var(loss, 0.95, trials=2**15)
    plain = np.sort(hv.simulate(loss, 2**15))[int(0.95 * 2**15)]
    assert result.var + result.var_bias == pytest.approx(plain)
    assert plain - exact.var > 3 * result.var_error
    assert abs(result.var - exact.var) < 3 * result.var_error
    assert abs(result.es - exact.es) < 3 * result.es_error < result.es_bias
    assert result.to_dict()["levels"][0]["var_bias"] == result.var_bias


@pytest.mark.slow
@pytest.mark.parametrize(
    "valuation", ["nested", hv.Nested(1024, "random")], ids=["sobol", "random"]
)
def test_two_errors_cover_the_truth(valuation):
    exact = hv.var(hv.BookLoss(CALL, MARKET), 0.95, "exact")
    loss = hv.BookLoss(CALL, MARKET, valuation=valuation)
    results = [hv.var(loss, 0.95, trials=2048, seed=seed) for seed in range(100)]
    misses = np.array([[r.var - exact.var, r.es - exact.es] for r in results])
    errors = np.array([[r.var_error, r.es_error] for r in results])
    assert (np.abs(misses) <= 2 * errors).mean(axis=0).min() >= 0.9
    assert (np.sqrt((errors**2).mean(axis=0) / (misses**2).mean(axis=0)) < 1.5).all()


@pytest.mark.parametrize(
    ("simulated", "known"),
    [
        (hv.BermudanBasket(["A"], "put", 100, 1.0, dates=4), hv.Bermudan("A", "put", 100, 1.0, 4)),
        (hv.BermudanBasket(["A"], "call", 90, 1.0, dates=3), hv.European("A", "call", 90, 1.0)),
        (
            hv.WorstOf(["A", "B"], "put", 100, 1.0, weights=[1, 1e3]),
            hv.European("A", "put", 100, 1.0),
        ),
        (hv.Lookback(["A"], "put", 1.0, dates=1, maximum=105), hv.European("A", "put", 105, 1.0)),
    ],
    ids=lambda instrument: type(instrument).__name__,
)
def test_full_valuation_simulates_what_has_no_formula(simulated, known):
    found, exact = (
        hv.var(hv.BookLoss(hv.Book([(-1, instrument)]), MARKET), 0.95, method, 2**15)
        for instrument, method in ((simulated, "sobol"), (known, "exact"))
    )
    assert found.details["inner_paths"] == 256
    assert abs(found.var - exact.var) < 3 * found.var_error < 0.02 * exact.var


def test_a_hedge_cancels_its_inner_noise():
    option = hv.BestOf(["A", "B"], "call", 100, 1.0)
    result = hv.var(hv.BookLoss(hv.Book([(2, option), (-2, option)]), MARKET), 0.9, trials=1024)
    assert (result.var, result.es, result.var_error) == (0, 0, 0)


def test_inner_paths_grow_as_the_root_of_the_scenarios():
    prepared = hv.BookLoss(CALL, MARKET, valuation="nested")._prepare(1)
    paths = [prepared.sized(2**bits).describe()["inner_paths"] for bits in (10, 16, 20)]
    assert paths == [256, 512, 2048]


@pytest.mark.parametrize(("strike", "years"), [(110, 0.1), (130, 0.5)])
def test_a_tail_in_which_few_inner_paths_pay_gives_a_warning_and_a_wider_error(strike, years):
    book = hv.Book([(1, hv.European("A", "call", strike, years))])
    exact = hv.var(hv.BookLoss(book, MARKET), 0.99, "exact")
    with pytest.warns(hv.HpvarWarning, match="use more inner paths"):
        found = hv.var(hv.BookLoss(book, MARKET, valuation="nested"), 0.99, trials=2**14)
    assert abs(found.es - exact.es) < 2 * found.es_error < 0.1 * exact.es
