"""Option prices by NumPy and by QuantLib."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpvar._base.typing import FloatArray


class Put(NamedTuple):
    """A one-year put that can be exercised on evenly spaced dates."""

    spot: float
    strike: float
    vol: float
    rate: float
    dates: int


def black_scholes_call(
    spot: FloatArray, strike: float, years: float, vol: FloatArray, rate: float
) -> FloatArray:
    """Value calls, in place where that saves an array."""
    deviation, cash = vol * np.sqrt(years), strike * np.exp(-rate * years)
    d = np.log(spot * (1 / cash))
    d /= deviation
    d += deviation / 2
    value = ndtr(d)
    value *= spot
    d -= deviation
    ndtr(d, out=d)
    d *= cash
    value -= d
    return np.asarray(value)


def quantlib_longstaff_schwartz(put: Put, paths: int) -> tuple[float, float]:
    """Return the value and its error, from `paths` to fit and as many to price."""
    import QuantLib as ql

    today, count = ql.Date(1, 1, 2030), ql.Actual365Fixed()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(put.spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, put.rate, count)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), put.vol, count)
            ),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, put.strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
        sizes = {"timeSteps": put.dates, "requiredSamples": paths, "nCalibrationSamples": paths}
        option.setPricingEngine(
            ql.MCAmericanEngine(process, "pseudorandom", polynomOrder=3, seed=1, **sizes)
        )
        return option.NPV(), option.errorEstimate()


def quantlib_american(
    strike: float, dividend: float, scheme: str
) -> Callable[[FloatArray, FloatArray, FloatArray], FloatArray]:
    """Build a one-year put and one engine, and return a loop that only moves their quotes.

    The loop takes spots, volatilities and rates. One that does not vary has a single entry.
    """
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    spot, vol, rate = quotes = [ql.SimpleQuote() for _ in range(3)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, ql.QuoteHandle(rate), days)),
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    engine = ql.QdFpAmericanEngine
    option.setPricingEngine(engine(process, getattr(engine, scheme)()))

    def loop(*columns: FloatArray) -> FloatArray:
        values, varying = [], []
        for quote, column in zip(quotes, columns, strict=True):
            quote.setValue(column[0])
            varying += [(quote.setValue, column.tolist())] * (len(column) > 1)
        for i in range(len(columns[0])):
            for move, entries in varying:
                move(entries[i])
            values.append(option.NPV())
        return np.array(values)

    return loop
