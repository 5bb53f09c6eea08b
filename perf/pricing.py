"""European values in a batch against NumPy, and Longstaff–Schwartz against QuantLib."""

import math
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads

from .baselines import pricing as baseline
from .harness import Row, compare, race, require_close

# The first row of Longstaff and Schwartz's table.
PUT = baseline.Put(spot=36.0, strike=40.0, vol=0.2, rate=0.06, dates=50)
PUT_VALUE = 4.478


def _european(size: int, repeats: int, varying: str) -> Row:
    rng = np.random.default_rng(0)
    spot = 100 * np.exp(rng.normal(0, 0.2, size))
    vol = rng.uniform(0.1, 0.5, size if "volatility" in varying else 1)
    call, market = hv.European("A", "call", 100, 1.0), hv.Market({"A": 100.0}, 0.25, 0.04)
    scenarios = hv.Scenarios({"A": spot}, {"A": vol})
    runners: dict[str, Callable[[], FloatArray]] = {
        "hpvar": lambda: hv.price(call, market, scenarios=scenarios, backend="cpu").value,
        "NumPy": partial(baseline.black_scholes_call, spot, 100.0, 1.0, vol, 0.04),
    }
    times = race(runners, repeats)
    require_close("hpvar", np.abs(times["hpvar"].value - times["NumPy"].value).max(), 0.0, 1e-10)
    measure = f"{size:,} European values, by {varying}"
    return compare(measure, times["hpvar"], "vectorised NumPy and `ndtr`", times["NumPy"])


def _bermudan(paths: int, repeats: int) -> Row:
    put = hv.Bermudan("A", "put", PUT.strike, 1.0, PUT.dates)
    market, pricer = (
        hv.Market({"A": PUT.spot}, PUT.vol, PUT.rate),
        hv.LongstaffSchwartz(paths, fit_paths=paths),
    )

    def ours() -> tuple[float, float]:
        result = hv.price(put, market, pricer, backend="cpu")
        return result.value, result.error

    runners = {"hpvar": ours}
    if find_spec("QuantLib"):
        runners["QuantLib"] = partial(baseline.quantlib_longstaff_schwartz, PUT, paths)
    times = race(runners, repeats)
    for name, timed in times.items():
        value, error = timed.value
        require_close(name, value, PUT_VALUE, 4 * error + 1 / math.sqrt(paths))  # with the fit's
    measure = f"Longstaff–Schwartz, {paths:,} + {paths:,} paths, {PUT.dates} dates"
    measure += f" (error {times['hpvar'].value[1]:.4f})"
    if "QuantLib" not in times:
        return Row(measure, str(times["hpvar"]), "QuantLib", "not run: it is not installed")
    name = f"QuantLib's `MCAmericanEngine` (error {times['QuantLib'].value[1]:.4f})"
    return compare(measure, times["hpvar"], name, times["QuantLib"])


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    size, paths, repeats = (10_000, 4096, 1) if quick else (1_000_000, 100_000, 5)
    rows = [
        _european(size, 4 * repeats + 1, varying) for varying in ("spot", "spot and volatility")
    ]
    return f"Pricing on {threads.default_count()} threads.", [*rows, _bermudan(paths, repeats)]
