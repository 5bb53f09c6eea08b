"""A made-up market in two currencies, and its losses worked out in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import hpvar as hv

DAY, TENORS, VOL_TENORS = 1 / 252, [0.5, 2.0, 10.0], [0.1, 1.0]
COLUMNS = [
    "A",
    "B",
    "A 0",
    "A 1",
    "B vol",
    "EURUSD",
    "USD 0",
    "USD 1",
    "USD 2",
    "EUR 0",
    "EUR 1",
    "EUR 2",
]
TODAY = np.array([100, 50, 0.3, 0.22, 0.25, 1.1, 0.03, 0.035, 0.045, 0.01, 0.015, 0.02])
IN_LOGS = np.arange(12) < 6


def histories(days=300, seed=0):
    rng = np.random.default_rng(seed)
    crash, rates = rng.standard_normal((2, days, 1))
    z = 0.6 * rng.standard_normal((days, 12))
    z += 0.8 * np.where(IN_LOGS, crash * [1, 1, -1, -1, -1, 0.3, *[0] * 6], rates)
    steps = z * [0.012, 0.016, 0.06, 0.025, 0.05, 0.006, *[0.0005] * 6]
    totals = steps.cumsum(axis=0) - steps.sum(axis=0)
    levels = np.where(IN_LOGS, TODAY * np.exp(totals), TODAY + totals)
    return pd.DataFrame(levels, pd.bdate_range("2030-01-01", periods=days), COLUMNS)


def arguments(table):
    labels = [("A", VOL_TENORS[0]), ("A", VOL_TENORS[1]), "B"]
    return {
        "prices": table[["A", "B"]],
        "vols": table.iloc[:, 2:5].set_axis(labels, axis=1),
        "fx": table[["EURUSD"]],
        "currency": "USD",
        "currencies": {"B": "EUR"},
        "curves": {c: table.filter(like=f"{c} ").set_axis(TENORS, axis=1) for c in ("USD", "EUR")},
    }


BOOK = hv.Book(
    [
        (30, hv.Spot("A")),
        (-100, hv.European("A", "call", 105, 0.4)),
        (-80, hv.European("A", "put", 95, 0.05, vol=0.35)),
        (150, hv.European("B", "put", 50, 1.5)),
        (70, hv.Forward("B", 48, 3.0)),
        (-2000, hv.Cash("EUR")),
        (20_000, hv.Bond("USD", 0.04, 6.2)),
        (-9000, hv.Bond("EUR", 0.02, 12.0, frequency=1)),
    ]
)


def moved(moves):
    """Return today's levels after moves as ``[scenario, column]``."""
    return np.where(IN_LOGS, TODAY * np.exp(moves), TODAY + moves)


def daily_moves(table):
    levels = table.to_numpy()
    return np.diff(np.where(IN_LOGS, np.log(np.abs(levels)), levels), axis=0)


def read(levels, tenors, years):
    return levels @ [np.interp(years, tenors, unit) for unit in np.eye(len(tenors))]


def values(levels, elapsed=0.0, added_vol=0.0):
    """Return the value in dollars of each position of `BOOK`, as ``[position, scenario]``."""
    levels = np.atleast_2d(levels)
    a, b, fx = levels[:, 0], levels[:, 1], levels[:, 5]

    def bond(currency, years):
        curve = levels[:, 6:9] if currency == "USD" else levels[:, 9:]
        return np.exp(-read(curve, TENORS, years) * max(years - elapsed, 0))

    def option(sign, spot, strike, vol, currency, years):
        cash, s = strike * bond(currency, years), (vol + added_vol) * np.sqrt(years - elapsed)
        d = np.log(spot / cash) / s + s / 2
        return sign * (spot * norm.cdf(sign * d) - cash * norm.cdf(sign * (d - s)))

    units = [
        a,
        option(1, a, 105, read(levels[:, 2:4], VOL_TENORS, 0.4), "USD", 0.4),
        option(-1, a, 95, 0.35 * levels[:, 2] / TODAY[2], "USD", 0.05),
        fx * option(-1, b, 50, levels[:, 4], "EUR", 1.5),
        fx * (b - 48 * bond("EUR", 3.0)),
        fx,
        bond("USD", 6.2) + 0.02 * sum(bond("USD", 6.2 - k / 2) for k in range(13)),
        fx * (bond("EUR", 12.0) + 0.02 * sum(bond("EUR", 12.0 - k) for k in range(12))),
    ]
    return np.array([quantity * unit for (quantity, _), unit in zip(BOOK, units, strict=True)])


def losses(moves, days):
    return values(TODAY) - values(moved(moves), days * DAY)


def wrapped(book):
    """Return the same book, with each position priced inside a `Custom`."""

    def custom(instrument):
        if instrument._own_vol:  # which a pricer would have to move itself
            return instrument
        currency = getattr(instrument, "currency", None)
        return hv.Custom(instrument._assets, lambda m: hv.price(instrument, m), currency=currency)

    return hv.Book([(quantity, custom(instrument)) for quantity, instrument in book])
