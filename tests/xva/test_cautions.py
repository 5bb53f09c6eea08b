"""What may move a figure, and is not in its error, gives a warning. Any other is an error here."""

import numpy as np
import pytest

import hpvar as hv

MARKET, CREDIT = hv.Market({"A": 100.0}, 0.25, 0.03), hv.Credit(0.045, 0.35)
BOTH = ["A", "B"]


def run(positions, market=MARKET, outer=256, **options):
    book = hv.Book(positions.values(), ids=list(positions))
    return hv.xva(book, market, CREDIT, outer=outer, **options)


def call(vol):
    return hv.European("A", "call", 100, 2.0, vol=vol)


@pytest.mark.parametrize(
    "position",
    [
        (1, call(0.35)),
        (-1, call(0.2)),
        (1, hv.American("A", "put", 100, 1.0, vol=0.35)),
        (1, hv.Barrier("A", "call", 100, 1.0, 130, "up-out", vol=0.3)),
    ],
)
def test_an_own_volatility_that_matters_is_named(position):
    with pytest.warns(hv.HpvarWarning, match="The volatility of 'own' is not the market's"):
        run({"own": position, "plain": (0.01, call(None))})


def test_one_that_does_not_matter_is_not():
    run({"near": (1, call(0.255))})
    run({"small": (1, call(0.35)), "large": (100, call(None))})


def custom(expiry, after=1):
    def pricer(market):
        left = max(expiry - market.elapsed, 0)
        return market.spot["A"] * np.exp(-0.1 * left) * (after or left > 0)

    return hv.Custom(["A"], pricer, batched=True)


def test_a_custom_contract_that_does_not_end_on_the_last_date():
    with pytest.warns(hv.HpvarWarning, match="'mine' stops ageing"):
        run({"mine": (1, custom(1.0)), "call": (1, call(None))})
    with pytest.warns(hv.HpvarWarning, match="'mine' may last longer"):
        run({"mine": (1, custom(5.0)), "call": (1, call(None))})
    run({"mine": (1, custom(1.0, after=0)), "call": (1, call(None))})
    run({"mine": (1, custom(5.0))}, dates=[2.0, 5.0])


def test_a_basket_near_its_boundary_of_exercise():
    twins = hv.Market(dict.fromkeys(BOTH, 73.0), 0.31, 0.07, correlation=1.0)
    with pytest.warns(hv.HpvarWarning, match="Exercise of 'put' is likely soon"):
        run({"put": (1, hv.BermudanBasket(BOTH, "put", 105, 2.0, 16))}, twins, outer=64)


def test_a_basket_whose_payoff_says_little_about_when_to_exercise():
    market = hv.Market({"A": 100.0, "B": 100.0}, {"A": 0.1, "B": 0.5}, 0.05, {"A": 0.15, "B": 0.0})
    option = hv.BermudanBasket(BOTH, "put", 130, 3.0, 9, basket="best")
    with pytest.warns(hv.HpvarWarning, match="The regressions at the nodes undervalue 'best'"):
        run({"best": (1, option)}, market, inner=1024)


def test_the_bias_of_nesting_is_set_against_each_figure():
    book = hv.Book([(1, hv.Forward("A", 150, 1.0))])
    with pytest.warns(hv.HpvarWarning, match="bias from the inner paths"):
        result = hv.xva(book, MARKET, CREDIT, CREDIT, nested=True, inner=2)
    assert result.cva_bias < 0.01 * result.dva
