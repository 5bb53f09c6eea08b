"""Random inputs for the kernels that draw moves and revalue books."""

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution

TABLE_ERROR = 1e-6  # of its strike: that of an American in a book
ROUNDING = {"float32": 2e-5, "float64": 1e-11}


def distribution(assets, rank, dof=None):
    rng = np.random.default_rng(assets)
    loadings = rng.permutation(np.tril(rng.normal(0, 0.1 / rank**0.5, (assets, rank))))
    return FactorDistribution(rng.normal(0, 0.01, assets), loadings, dof).leading_with(
        rng.random(assets)
    )


def plan(assets, terms, rows=1):
    rng = np.random.default_rng(terms)
    return FormulaPlan(
        row=rng.permutation(np.arange(terms) % rows),
        asset=rng.integers(assets, size=terms),
        sign=rng.choice([-1.0, 0.0, 1.0], terms),
        amount=rng.normal(0, 1 / terms, terms),
        ratio=rng.uniform(0.7, 1.4, terms),
        deviation=rng.choice([0.0, 0.02, 0.3, 2.0], terms),
        today=rng.random(terms),
        constant=rng.random(terms),
    )


def moving_market(further):
    """Return a market in which only prices move, or every kind of factor."""
    if not further:
        return hv.Market({"A": 1.0, "B": 1.0}, 0.25, 0.03, {"A": 0.0, "B": 0.04}, 0.3)
    rng, dates = np.random.default_rng(0), pd.bdate_range("2030-01-01", periods=120)

    def walk(columns, step):
        moves = rng.normal(0, step, (len(dates), len(columns))).cumsum(axis=0)
        return pd.DataFrame(moves - moves[-1], dates, columns)

    return hv.Market.from_prices(
        np.exp(walk(["A", "B"], 0.015)),
        dividend={"A": 0.0, "B": 0.04},
        vols=0.25 * np.exp(walk(["A", "B"], 0.03)),
        fx=1.1 * np.exp(walk(["EURUSD"], 0.005)),
        currency="USD",
        currencies={"B": "EUR"},
        curves={"USD": 0.04 + walk([0.25, 2.0], 3e-4), "EUR": 0.02 + walk([0.25, 2.0], 2e-4)},
    )


def exotic_book():
    """Return Americans and barrier options of every kind, with strikes near 1."""
    americans = [
        hv.American(asset, right, strike, years)
        for asset in "AB"
        for right in ("call", "put")
        for strike, years in ((0.8, 0.1), (1.0, 1.0), (1.25, 0.5), (1.0, 0.02))
    ]
    barriers = [
        hv.Barrier("AB"[i % 2], right, 1.0, years, barrier, kind, rebate=0.02, breached=breached)
        for i, (kind, barrier) in enumerate(
            [
                ("down-out", 0.95),
                ("down-in", 0.9),
                ("up-out", 1.1),
                ("up-in", 1.04),
                ("up-out", 0.99),
            ]
        )
        for right, years, breached in (
            ("call", 0.5, False),
            ("put", 0.02, False),
            ("put", 1.0, True),
        )
    ]
    return hv.Book(
        [((-1) ** i / 4, each) for i, each in enumerate([*americans, *barriers, hv.Spot("A")])]
    )


def exotic_formulas(scenarios, *, further):
    """Return the plan of that book with a row for each position, and some moves."""
    loss = hv.BookLoss(exotic_book(), moving_market(further))
    model = loss._model(1)
    normals = np.random.default_rng(0).standard_normal((scenarios, model.dimension))
    return loss._valuation.fused_split(model, "position", None)[1], model.moves(normals)
