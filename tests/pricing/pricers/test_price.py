"""`hv.price` itself: scenarios, custom pricers, and what it refuses."""

import dataclasses
import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import hpvar as hv

MARKET = hv.Market({"A": 100.0, "B": 50.0, "C": 1.0}, 0.25, 0.04, 0.01, 0.3, date="2030-01-01")
PAIR = ["A", "B"]


def instruments(expiry):
    return [
        hv.Spot("A"),
        hv.Forward("A", 90, expiry),
        hv.European("A", "call", 100, expiry),
        hv.Barrier("A", "put", 100, expiry, 85, "down-in", 2.0),
        hv.American("A", "put", 100, expiry),
        hv.Bermudan("A", "put", 100, expiry, dates=[expiry - 0.25]),
        hv.GeometricBasket(PAIR, "call", 70, expiry),
        hv.Spread(PAIR, "call", 50, expiry),
        hv.Lookback(PAIR, "call", expiry, dates=[expiry - 0.25], maximum=55),
        hv.Autocallable(PAIR, [100, 50], expiry, dates=[expiry - 0.25], coupon=0.02, knock_in=0.8),
    ]


@pytest.mark.parametrize(
    ("today", "aged"),
    list(zip(instruments(1.0), instruments(0.75), strict=True)),
    ids=lambda instrument: type(instrument).__name__,
)
def test_a_batch_is_its_scenarios_priced_one_by_one(today, aged):
    spots, vols, rates = [80.0, 100.0, 130.0], [0.1, 0.25, 0.5], [0.0, 0.04, -0.01]
    scenarios = hv.Scenarios(pd.DataFrame({"A": spots}), {"A": vols}, rates, elapsed_days=63)
    batch = hv.price(today, MARKET, scenarios=scenarios)
    for i, (spot, vol, rate) in enumerate(zip(spots, vols, rates, strict=True)):
        market = hv.Market({"A": spot, "B": 50.0}, {"A": vol, "B": 0.25}, rate, 0.01, 0.3)
        single = hv.price(aged, market)
        assert (batch.value[i], batch.error[i]) == pytest.approx(
            (single.value, single.error), abs=1e-4
        )
        assert type(single.value) is float


@pytest.mark.parametrize("instrument", instruments(1.0), ids=lambda i: type(i).__name__)
def test_instruments_are_immutable_data(instrument):
    assert {pickle.loads(pickle.dumps(instrument)), dataclasses.replace(instrument)} == {instrument}
    with pytest.raises(dataclasses.FrozenInstanceError):
        instrument.expiry = 2.0


def test_an_option_that_expires_in_a_scenario_is_worth_its_payoff():
    scenarios = hv.Scenarios({"A": [90, 120]}, elapsed_days=10)
    result = hv.price(hv.European("A", "call", 100, 0.01), MARKET, scenarios=scenarios)
    assert result.value.tolist() == [0, 20]


def test_what_happened_today_stays_so_in_later_scenarios():
    def later(instrument):
        scenarios = hv.Scenarios({"A": [70, 110]}, elapsed_days=10)
        return hv.price(instrument, MARKET, scenarios=scenarios).value

    out, knocked_in = (hv.Barrier("A", "call", 100, 1, 105, f"down-{k}", 3) for k in ("out", "in"))
    assert later(out).tolist() == [3, 3]
    assert later(knocked_in).tolist() == later(hv.European("A", "call", 100, 1)).tolist()
    called = hv.Autocallable("A", 90, 1, [0.0, 0.5], coupon=0.05, coupon_barrier=0.9)
    assert later(called) == pytest.approx([105, 105], abs=1e-4)
    lookback = hv.Lookback("A", "put", 1, 4)
    assert later(hv.Custom("A", lambda m: hv.price(lookback, m))) == pytest.approx(later(lookback))


def test_a_geometric_basket_at_its_strike_and_expiry_has_half_its_delta():
    found = hv.greeks(hv.GeometricBasket("A", "call", 100, 0), MARKET)
    assert found.delta == pytest.approx([0.5])


def test_an_options_own_volatility_moves_with_the_markets():
    own = hv.European("A", "call", 100, 1, vol=0.1)
    found = hv.price(own, MARKET, scenarios=hv.Scenarios(vol={"A": [0.35, 0.05]})).value
    expected = [hv.price(dataclasses.replace(own, vol=vol), MARKET).value for vol in (0.2, 0.0)]
    assert found == pytest.approx(expected, rel=1e-12)


def test_dates_that_are_past_are_left_out():
    dated = hv.Lookback("A", "put", "2031-01-01", dates=["2029-06-01", datetime.date(2030, 7, 2)])
    plain = hv.Lookback("A", "put", 1.0, dates=[182 / 365])
    assert hv.price(dated, MARKET).value == hv.price(plain, MARKET).value


def test_a_result_records_how_it_was_made():
    simulated = hv.price(hv.BestOf(PAIR, "put", 100, 1), MARKET, hv.MonteCarlo(1000, seed=7))
    exact = hv.price(hv.European("A", "put", 100, 1), MARKET)
    facts = [(r.pricer, r.backend, r.precision, r.paths, r.seed) for r in (simulated, exact)]
    assert facts == [
        ("monte-carlo", "cpu", "float32", 1000, 7),
        ("closed-form", "cpu", "float64", None, None),
    ]
    assert exact.error == 0


@pytest.mark.parametrize("batched", [False, True])
def test_a_custom_pricer_sees_each_scenario(batched):
    calls = []

    def pricer(market):
        calls.append(market.underlyings)
        return market.spot["B"] * market.vol["A"] + market.rate + market.elapsed

    scenarios = hv.Scenarios({"B": [1, 2, 3]}, rate=[0.1, 0.2, 0.3], elapsed_days=126)
    result = hv.price(hv.Custom(PAIR, pricer, batched=batched), MARKET, scenarios=scenarios)
    assert result.value == pytest.approx([0.85, 1.2, 1.55])
    assert calls == [("A", "B")] * (1 if batched else 3)


@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_a_custom_pricer_may_call_price_and_its_contract_ages(backend):
    option = hv.European("A", "call", 100, "2031-01-01")
    custom = hv.Custom("A", lambda market: hv.price(option, market))
    scenarios = hv.Scenarios({"A": [90, 110]}, {"A": 0.3}, elapsed_days=20)
    found, expected = (
        hv.price(i, MARKET, scenarios=scenarios, backend=backend).value for i in (custom, option)
    )
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), hv.InputError("mine")])
def test_an_exception_in_a_custom_pricer_arrives_intact(batched, error):
    def pricer(market):
        raise error

    with pytest.raises(type(error)) as caught:
        hv.price(hv.Custom("A", pricer, batched=batched), MARKET)
    assert caught.value is error
    assert caught.traceback[-1].name == "pricer"


CALL = hv.European("A", "call", 100, 1)
INDEFINITE = hv.Market(dict.fromkeys("ABC", 1.0), 0.2, correlation=2 * np.eye(3) - 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: hv.price(CALL, MARKET, "picazo"),
            "cannot value this European: choose from 'closed",
        ),
        (lambda: hv.price(CALL, MARKET, "montecarlo"), "Did you mean 'monte-carlo'"),
        (lambda: hv.price(MARKET, CALL), "instrument cannot be a Market"),
        (lambda: hv.price(hv.Spot("Z"), MARKET), "no price for 'Z'"),
        (lambda: hv.price(CALL, MARKET, scenarios={"A": [1]}), "build it with hv.Scenarios"),
        (lambda: hv.price(CALL, MARKET, scenarios=hv.Scenarios({"a": 1})), "Did you mean 'A'"),
        (lambda: hv.price(hv.BestOf(list("ABC"), "put", 1, 1), INDEFINITE), "not positive semi"),
        (
            lambda: hv.price(hv.GeometricBasket(list("ABC"), "put", 1, 1), INDEFINITE),
            "not positive",
        ),
        (lambda: hv.price(hv.Bermudan("A", "put", 1, 1, [2.0]), MARKET), "after the expiry"),
        (
            lambda: hv.price(hv.GeometricBasket("A", "call", 1, 1, weights=[400]), MARKET),
            "too large",
        ),
        (lambda: hv.price(hv.Custom("A", lambda _: np.nan), MARKET), "returned nan at the prices"),
        (lambda: hv.price(hv.Custom("A", lambda _: None), MARKET), "returned None"),
        (lambda: hv.price(hv.Custom("A", lambda _: [1, 2]), MARKET), "must return a number"),
        (
            lambda: hv.price(hv.Custom("A", lambda m: hv.price(CALL, m), batched=True), MARKET),
            "use batched=False",
        ),
        (
            lambda: hv.price(
                hv.GeometricBasket("A", "put", 1, 1, weights=[20]), MARKET, "monte-carlo"
            ),
            "too large or too small to simulate in float32",
        ),
        (lambda: hv.greeks(CALL, MARKET, hv.MonteCarlo()), "pass it as pricer="),
        (lambda: hv.Lookback("A", "call", 1, 4), "never pays"),
        (lambda: hv.Autocallable("A", 100, 1, 4, coupon=2), "fraction of the notional"),
        (lambda: hv.Custom("A", 3.0), "must be a function"),
        (lambda: hv.Custom("A", len, model=0), "model must be a function"),
        (lambda: hv.Scenarios({"A": [1, np.nan]}), r"spot\['A'\] in scenario 1 is nan"),
        (lambda: hv.Scenarios({"A": [1, -1, 2]}), "in scenario 1 is -1"),
        (lambda: hv.Scenarios({"A": [1, 2], "B": [1, 2, 3]}), r"lengths \[2, 3\]"),
        (lambda: hv.Scenarios({"A": [[1, 2], [3]]}), "rectangular"),
        (lambda: hv.Scenarios([1, 2]), "by name"),
        (lambda: hv.MonteCarlo(paths=10), "paths is 10"),
        (lambda: hv.Barrier("A", "call", 100, 1, 90, "down-and-out"), "Did you mean 'down-out'"),
        (lambda: hv.BestOf(["A", "A"], "call", 1, 1), "each once"),
        (lambda: hv.BestOf(PAIR, "call", 1, 1, weights=[1, -1]), r"weights\['B'\] is -1"),
        (lambda: hv.ArithmeticBasket(PAIR, "call", 1, 1, weights=[1]), "1 entries for 2 assets"),
        (lambda: hv.Spread(list("ABC"), "call", 1, 1), "two underlyings"),
        (lambda: hv.Bermudan("A", "put", 1, 1, dates=0.5), "dates must be a whole number"),
        (lambda: hv.Autocallable("A", 100, 1, dates=4, knock_in=80), "fraction of the initial"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(hv.InputError, match=message):
        call()
