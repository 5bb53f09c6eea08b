"""The delta-gamma form of a book of any instruments."""

import numpy as np
import pytest

import hpvar as hv

MARKET = hv.Market({"A": 100.0, "B": 40.0, "C": 70.0}, 0.3, 0.04, {"B": 0.02}, 0.4)
POSITIONS = [
    (3, hv.GeometricBasket(["C", "A"], "call", 80, 1.0, weights=[0.3, 0.7])),
    (-2, hv.Barrier("B", "put", 45, 0.5, 30, "down-out", rebate=1.0)),
    (4, hv.American("A", "put", 105, 1.0)),
    (5, hv.Forward("C", 70, 2.0)),
    (0.01, hv.Custom(["B", "A"], lambda market: market.spot["A"] * market.spot["B"])),
]


def expand(positions, market=MARKET, **keywords):
    return hv.BookLoss(hv.Book(positions), market, valuation="delta-gamma", **keywords)


def profit(form, x):
    return form.theta + form.delta @ x + x @ form.gamma @ x / 2


def test_the_expansion_matches_revaluation():
    def value(x, days=0.0):
        spot = {name: [s * np.exp(r)] for (name, s), r in zip(MARKET.spot.items(), x, strict=True)}
        moved = hv.Scenarios(spot=spot, elapsed_days=days)
        return sum(q * hv.price(unit, MARKET, scenarios=moved).value[0] for q, unit in POSITIONS)

    loss, still = expand(POSITIONS, horizon_days=0.01), np.zeros(3)
    form, here = loss.delta_gamma, value(still)
    assert loss.value == pytest.approx(here, rel=1e-9)
    assert form.theta == pytest.approx(value(still, 0.01) - here, rel=1e-3)
    for x in 1e-3 * np.array([*np.eye(3), [1, 1, 0], [1, 0, 1], [0, 1, 1]]):
        up, down = value(x), value(-x)
        assert form.delta @ x == pytest.approx((up - down) / 2, rel=1e-3)
        assert x @ form.gamma @ x == pytest.approx(up - 2 * here + down, rel=1e-3)


def test_drift_shifts_the_returns_through_cross_gammas():
    still, drifting = (expand(POSITIONS, drift=d).delta_gamma for d in ("zero", "risk-neutral"))
    mean, x = (0.04 - np.array([0, 0.02, 0]) - 0.045) * 10 / 252, np.array([0.1, -0.2, 0.05])
    assert profit(drifting, x) == pytest.approx(profit(still, x + mean), rel=1e-12)


def test_a_diagonal_gamma_is_a_vector():
    assert expand(POSITIONS[1:4]).delta_gamma.gamma.shape == (3,)


def test_opposite_simulated_positions_cancel():
    spread = hv.Spread(["A", "C"], "call", 30, 1.0)
    form = expand([(1, spread), (-1, spread)]).delta_gamma
    assert (form.delta.any(), form.gamma, form.theta) == (False, None, 0)


def test_a_large_basket():
    names = [f"S{i:02}" for i in range(11)]
    market = hv.Market(dict.fromkeys(names, 100.0), 0.3, 0.04, correlation=0.4)
    basket = hv.ArithmeticBasket(names, "call", 100, 1.0, weights=np.eye(11)[3])
    found, exact = (
        hv.var(expand([(1, option)], market), method="exact").var
        for option in (basket, hv.European("S03", "call", 100, 1.0))
    )
    assert found == pytest.approx(exact, rel=2e-3)


def test_volatility_and_the_rate_are_not_bumped():
    seen = set()
    expand([(1, hv.Custom("A", lambda m: seen.add((m.vol["A"], m.rate)) or 1.0))])
    assert seen == {(0.3, 0.04)}


def test_a_refusal_names_the_position():
    with pytest.raises(hv.InputError, match="Position '2': A Custom pricer returned nan"):
        expand([(1, hv.Spot("A")), (1, hv.Custom("A", lambda market: np.nan))])


def test_any_contract_that_expires_inside_the_horizon_warns():
    positions = [hv.American("A", "put", 90, 0.01), hv.Spot("A"), hv.Forward("A", 90, 0.02)]
    with pytest.warns(hv.HpvarWarning, match=r"expire within the horizon \('1', '3'\)"):
        expand([(1, unit) for unit in positions])
