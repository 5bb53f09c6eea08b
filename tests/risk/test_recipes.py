"""The recipes of docs/architecture.md for a method, a pricer and a valuation, followed."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

import hpvar as hv
from hpvar._finance.conventions import discount
from hpvar._pricing import pricers
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products import holdings
from hpvar._pricing.products.vanilla import EuropeanProduct
from hpvar._pricing.values import Values
from hpvar._risk.figures import RiskFigures
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.methods import METHODS
from hpvar._risk.methods.base import Estimate, Method
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.positions import Position
from hpvar._risk.valuations.registry import VALUATIONS
from hpvar._risk.valuations.settings import ValuationSettings

MARKET = hv.Market({"A": 100.0}, vol=0.25, rate=0.04)
CALL = hv.European("A", "call", 100.0, 1.0)
FALL = norm.ppf(0.01) * 0.25 * math.sqrt(10 / 252)


class Linear(Method):
    """The normal figures of the linear part of any loss."""

    name = "linear"

    def _estimate(self, job, confidences):
        form = with_factors(job.loss)._approximation(threads=1).form
        size = np.linalg.norm(form.linear)
        levels = [
            RiskFigures(size * norm.ppf(c), size * norm.pdf(norm.ppf(c)) / (1 - c))
            for c in confidences
        ]
        return Estimate(levels, "reference", "float64", {})

    def _probabilities(self, job, thresholds):
        raise hv.InputError("The method 'linear' gives no probabilities.")


def test_a_method(monkeypatch):
    monkeypatch.setitem(METHODS, "linear", Linear())
    result = hv.var(hv.BookLoss(hv.Book([(3, hv.Spot("A"))]), MARKET).delta_gamma, 0.99, "linear")
    assert (result.var, result.method) == (pytest.approx(-300 * FALL), "linear")


@dataclass(frozen=True)
class Midpoints(Pricer):
    """The mean of the payoff over equally likely final prices."""

    name = "midpoints"
    _needs = EuropeanProduct

    def _values(self, product, state, engine):
        years, (side, strike) = product.years(state), product.contract[:2]
        normals = norm.ppf((np.arange(2**16) + 0.5) / 2**16)
        final = state.spot * np.exp(state.drift * years + state.vol * math.sqrt(years) * normals)
        payoff = np.maximum(side * (final - strike), 0.0).mean(axis=1)
        return Values(discount(state.rate, years) * payoff)


def test_a_pricer(monkeypatch):
    monkeypatch.setattr(pricers, "PRICERS", (*pricers.PRICERS, Midpoints))
    result = hv.price(CALL, MARKET, "midpoints")
    assert (round(result.value, 3), result.pricer) == (11.837, "midpoints")
    with pytest.raises(hv.InputError, match="'midpoints' cannot value this Spot"):
        hv.price(hv.Spot("A"), MARKET, "midpoints")


class DeltaPosition(Position):
    def losses(self, engine, moves, inner):
        change = self.later(moves).spot / self.today.spot - 1
        return Losses(-self.quantity * change @ self.derivatives().delta[:, 0])


@dataclass(frozen=True)
class DeltaOnly(ValuationSettings):
    name = "delta"

    def _valuation(self, book, market, horizon):
        positions = [DeltaPosition(*held, market, horizon) for held in holdings(book)]
        value = sum(each.quantity * each.derivatives().value[0] for each in positions)
        return BookValuation(book, positions, value)


def test_a_valuation(monkeypatch):
    monkeypatch.setitem(VALUATIONS, "delta", DeltaOnly)
    result = hv.var(hv.BookLoss(hv.Book([(2, CALL)]), MARKET, valuation="delta"), trials=2**15)
    expected = -2 * norm.cdf(0.04 / 0.25 + 0.25 / 2) * 100 * math.expm1(FALL)
    assert abs(result.var - expected) < 4 * result.var_error < 0.01 * expected
