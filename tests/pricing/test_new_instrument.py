"""The recipe of docs/architecture.md for a new instrument, followed for a digital option."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate
from scipy.stats import norm

import hpvar as hv
from hpvar._finance.conventions import discount, sign
from hpvar._finance.instruments.options import Option
from hpvar._pricing.products import PRODUCTS
from hpvar._pricing.products.base import HasFormula, Product

SPOT, VOL, RATE = 100.0, 0.25, 0.04
MARKET = hv.Market({"A": SPOT}, VOL, RATE)
CREDIT = hv.Credit(hazard=0.03, recovery=0.4)


@dataclass(frozen=True)
class Digital(Option):
    """Pays 1 if it ends in the money."""


class DigitalProduct(HasFormula):
    pays = "at expiry"

    def value(self, state, engine):
        option, years = self.instrument, self.years(state)
        distance = np.log(state.spot[:, 0] / option.strike) + state.drift[:, 0] * years
        deviation = np.maximum(state.vol[:, 0] * math.sqrt(years), 1e-300)
        return discount(state.rate, years) * norm.cdf(sign(option.right) * distance / deviation)


DIGITAL = Digital("A", "call", 100.0, 1.0)
CALLS = {
    "price": lambda: hv.price(DIGITAL, MARKET),
    "greeks": lambda: hv.greeks(DIGITAL, MARKET),
    "full": lambda: hv.BookLoss(hv.Book([(1, DIGITAL)]), MARKET),
    "delta-gamma": lambda: hv.BookLoss(hv.Book([(1, DIGITAL)]), MARKET, valuation="delta-gamma"),
    "xva": lambda: hv.xva(hv.Book([(1, DIGITAL)]), MARKET, CREDIT, outer=64),
}


@pytest.fixture
def _registered(monkeypatch):
    monkeypatch.setitem(PRODUCTS, Digital, DigitalProduct)


def quantlib(spot=SPOT, years=1.0):
    payoff, bond = ql.CashOrNothingPayoff(ql.Option.Call, 100.0, 1.0), math.exp(-RATE * years)
    return ql.BlackCalculator(payoff, spot / bond, VOL * math.sqrt(years), bond)


@pytest.mark.usefixtures("_registered")
def test_its_price_and_greeks_are_its_own():
    found, known = hv.greeks(DIGITAL, MARKET), quantlib()
    assert hv.price(DIGITAL, MARKET).value == pytest.approx(known.value(), rel=1e-12)
    assert round(found.delta, 4) == 0.0153
    expected = [
        *(known.delta(SPOT), known.gamma(SPOT), known.theta(SPOT, 1.0)),
        *(known.vega(1.0), known.rho(1.0)),
    ]
    figures = [found.delta, found.gamma, found.theta, found.vega, found.rho]
    assert figures == pytest.approx(expected, rel=1e-5)  # the square of a bump


@pytest.mark.usefixtures("_registered")
@pytest.mark.parametrize("valuation", ["full", "nested", "delta-gamma"])
def test_its_var_is_its_loss_at_the_quantile_of_the_price(valuation):
    horizon, today = 10 / 252, quantlib()
    x = norm.ppf(0.01) * VOL * math.sqrt(horizon)
    expected = today.value() - quantlib(SPOT * math.exp(x), 1 - horizon).value()
    if valuation == "delta-gamma":
        delta, gamma = today.delta(SPOT) * SPOT, today.gamma(SPOT) * SPOT**2
        expected = -(delta * x + (gamma + delta) * x**2 / 2 + today.theta(SPOT, 1.0) * horizon)
    result = hv.var(hv.BookLoss(hv.Book([(1, DIGITAL)]), MARKET, 10, valuation), trials=2**15)
    assert abs(result.var - expected) < 4 * result.var_error < 0.01 * expected


@pytest.mark.usefixtures("_registered")
@pytest.mark.parametrize("dates", [10, [0.3, 0.6, 0.9, 1.2]])
def test_its_cva_is_that_of_a_claim_whose_discounted_value_is_a_martingale(dates):
    result = hv.xva(hv.Book([(1, DIGITAL)]), MARKET, CREDIT, dates=dates)
    default = integrate.quad(lambda t: 0.03 * math.exp(-0.03 * t), 0, 1)[0]
    expected = 0.6 * default * quantlib().value()
    assert abs(result.cva - expected) < 4 * result.cva_error < 0.03 * expected


@pytest.mark.usefixtures("_registered")
def test_what_it_cannot_do_is_refused():
    with pytest.raises(hv.InputError, match="cannot value this Digital: choose from 'closed-form'"):
        hv.price(DIGITAL, MARKET, "monte-carlo")
    with pytest.raises(hv.InputError, match="no closed form for the Greeks of this Digital"):
        hv.greeks(DIGITAL, MARKET, "closed-form")
    with pytest.raises(hv.InputError, match="which this Digital does not have"):
        hv.greeks(DIGITAL, MARKET, "malliavin")


@pytest.mark.usefixtures("_registered")
def test_xva_refuses_it_unless_it_says_when_it_pays(monkeypatch):
    monkeypatch.delattr(DigitalProduct, "pays")
    with pytest.raises(hv.InputError, match="Position '1': xva cannot follow what a Digital pays"):
        CALLS["xva"]()


@pytest.mark.parametrize("call", CALLS)
def test_an_unknown_instrument_is_never_taken_for_a_vanilla(call, monkeypatch):
    with pytest.raises(hv.InputError, match="does not know how to value a Digital"):
        CALLS[call]()
    monkeypatch.setitem(PRODUCTS, Digital, Product)
    with pytest.raises(hv.InputError, match="No pricer can value a Digital"):
        CALLS[call]()


def test_a_users_subclass_is_valued_as_its_parent():
    class Listed(hv.European):
        pass

    found = hv.greeks(Listed("A", "call", 100.0, 1.0), MARKET)
    assert round(found.delta, 3) == 0.612


def test_every_public_instrument_is_registered():
    public = [getattr(hv, name) for name in hv.__all__]
    instruments = {kind for kind in public if hasattr(kind, "_assets")}
    assert instruments == set(PRODUCTS)
