"""One American put over many scenarios, against a loop over QuantLib's fastest accurate engine."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads

from .harness import Row, compare, race, require_close

SPOT, STRIKE, VOL, RATE, DIVIDEND, DAYS = 100.0, 100.0, 0.25, 0.05, 0.02, 365

_BASELINE = "a loop over QuantLib's `QdFpAmericanEngine`, fast scheme"
_CHECKED = 50  # scenarios, as the high-precision scheme is slow


class _Moved(NamedTuple):
    """The columns of the scenarios. One that does not vary has a single entry."""

    spot: FloatArray
    vol: FloatArray = np.array([VOL])
    rate: FloatArray = np.array([RATE])


def _hpvar(moved: _Moved, pricer: str = "auto") -> FloatArray:
    """Go from the arrays to the values, checks included."""
    market = hv.Market(spot={"A": SPOT}, vol=VOL, rate=RATE, dividend=DIVIDEND)
    scenarios = hv.Scenarios({"A": moved.spot}, {"A": moved.vol}, moved.rate)
    put = hv.American("A", "put", STRIKE, DAYS / 365)
    return hv.price(put, market, pricer, scenarios=scenarios, backend="cpu").value


def _quantlib(scheme: str) -> Callable[[_Moved], FloatArray]:
    """Build one option and one engine, and return a loop that only moves their quotes."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    spot, vol, rate = quotes = [ql.SimpleQuote(value) for value in (SPOT, VOL, RATE)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, DIVIDEND, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, ql.QuoteHandle(rate), days)),
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, STRIKE)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + DAYS))
    engine = ql.QdFpAmericanEngine
    option.setPricingEngine(engine(process, getattr(engine, scheme)()))

    def loop(moved: _Moved) -> FloatArray:
        values, varying = [], []
        for quote, column in zip(quotes, moved, strict=True):
            quote.setValue(column[0])
            varying += [(quote.setValue, column.tolist())] * (len(column) > 1)
        for i in range(len(moved.spot)):
            for move, entries in varying:
                move(entries[i])
            values.append(option.NPV())
        return np.array(values)

    return loop


def _against_quantlib(measure: str, moved: _Moved, repeats: int) -> list[Row]:
    """Time both, and void the times unless hpvar is at least as accurate."""
    runners = {"hpvar": partial(_hpvar, moved)}
    if not find_spec("QuantLib"):
        alone = race(runners, repeats)["hpvar"]
        return [Row(measure, str(alone), _BASELINE, "not run: QuantLib is not installed")]
    runners["QuantLib"] = partial(_quantlib("fastScheme"), moved)
    times = race(runners, repeats)
    few = slice(_CHECKED)
    truth = _quantlib("highPrecisionScheme")(_Moved(*(column[few] for column in moved)))
    ours, theirs = (np.abs(times[name].value[few] - truth).max() / STRIKE for name in runners)
    require_close("QuantLib's error", theirs, 0.0, 1e-4)
    require_close("hpvar's error", ours, 0.0, min(theirs, 1e-6))
    return [
        compare(measure, times["hpvar"], _BASELINE, times["QuantLib"]),
        Row("its worst error, in strikes", f"{ours:.1e}", "the same loop", f"{theirs:.1e}"),
    ]


def _lattices(spots: _Moved, repeats: int) -> list[Row]:
    names, truth = ["finite-difference", "binomial"], _hpvar(spots)
    times = race({name: partial(_hpvar, spots, name) for name in names}, repeats)
    for name, timed in times.items():
        require_close(f"The {name} error", np.abs(timed.value - truth).max() / STRIKE, 0.0, 2e-5)
    return [Row(f"by spot, {name}", str(timed)) for name, timed in times.items()]


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    count, repeats = (300, 1) if quick else (10_000, 3)
    moves = np.random.default_rng(0).standard_normal((3, count))
    spots, vols = SPOT * np.exp(VOL * np.sqrt(10 / 252) * moves[0]), VOL * np.exp(0.1 * moves[1])
    title = (
        f"A one-year American put at the money, over {count:,} ten-day scenarios, on "
        f"{threads.default_count()} threads. Errors are from QuantLib's high-precision scheme."
    )
    return title, [
        *_against_quantlib("by spot", _Moved(spots), 2 * repeats + 1),
        *_against_quantlib("by spot and volatility", _Moved(spots, vols), repeats),
        *_against_quantlib("by rate too", _Moved(spots, vols, RATE + 0.002 * moves[2]), repeats),
        *_lattices(_Moved(spots), repeats),
    ]
