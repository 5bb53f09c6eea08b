"""Europeans and Americans over many scenarios, and Longstaff–Schwartz."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding
from hpvar._bench.workload import missing
from hpvar._compute.backends.base import Backend

from ..baselines import pricing

# A put's value by its spot, from QuantLib's high-precision engine.
_AMERICAN = {20: 20.0, 24: 16.127762, 28: 12.991148, 32: 10.501195, 36: 8.514185, 44: 5.646731}
# The first row of Longstaff and Schwartz's table.
_PUT, _PUT_VALUE = pricing.Put(spot=36.0, strike=40.0, vol=0.2, rate=0.06, dates=50), 4.478
# A one-year American put at the money.
_STRIKE, _VOL, _RATE, _DIVIDEND = 100.0, 0.25, 0.05, 0.02
_CHECKED = 50  # of its scenarios, as the high-precision scheme is slow
_LATTICE_ERROR = 2e-5  # in strikes


def _europeans(name: str, size: int, vols: int) -> hv.BenchStage:
    rng = np.random.default_rng(0)
    spot, vol = 100 * np.exp(rng.normal(0, 0.2, size)), rng.uniform(0.1, 0.5, vols)
    call, market = hv.European("A", "call", 100, 1.0), hv.Market({"A": 100.0}, 0.25, 0.04)
    scenarios = hv.Scenarios({"A": spot}, {"A": vol})
    plain = partial(pricing.black_scholes_call, spot, 100.0, 1.0, vol, 0.04)
    return hv.BenchStage(
        name,
        lambda backend, _: hv.price(call, market, scenarios=scenarios, backend=backend).value,
        plain(),
        1e-10,
        items=size,
        unit="values",
        operations=160 if vols > 1 else None,  # with one volatility, a table may do instead
        precision="float64",
        baselines=[hv.BenchBaseline("NumPy", lambda _: plain())],
    )


def _american(size: int) -> hv.BenchStage:
    # Too volatile for the table that AVX-512 has of Europeans, so all backends do the same work.
    put, market = hv.American("A", "put", 40, 2.0), hv.Market({"A": 36.0}, 0.4, 0.06)
    which = np.random.default_rng(0).integers(len(_AMERICAN), size=size)
    spots, values = np.array([*_AMERICAN.items()])[which].T
    scenarios = hv.Scenarios({"A": spots})
    return hv.BenchStage(
        "one American",
        lambda backend, _: hv.price(put, market, scenarios=scenarios, backend=backend).value,
        values,
        4e-4,
        items=size,
        unit="values",
        operations=158 + 20 + 7 + 3,  # the European, a logarithm, the cubic, and their sum
        precision="float64",
    )


def _put_values(
    spot: FloatArray, vol: FloatArray, rate: FloatArray, pricer: str = "auto"
) -> FloatArray:
    """Go from the scenarios to the values of the American put, checks included."""
    market = hv.Market({"A": _STRIKE}, _VOL, _RATE, _DIVIDEND)
    put = hv.American("A", "put", _STRIKE, 1.0)
    scenarios = hv.Scenarios({"A": spot}, {"A": vol}, rate)
    return hv.price(put, market, pricer, scenarios=scenarios, backend="cpu").value


def _miss(known: FloatArray, values: FloatArray) -> float:
    """Return the worst error, in strikes, of as many values as are known."""
    return float(np.abs(values[: len(known)] - known).max()) / _STRIKE


def _against_quantlib(
    name: str, spot: FloatArray, vol: FloatArray, rate: FloatArray
) -> hv.BenchStage:
    """Return a stage in which hpvar must be as accurate as QuantLib's fast scheme."""
    quantlib = partial(pricing.quantlib_american, _STRIKE, _DIVIDEND)
    checked = spot[:_CHECKED], vol[:_CHECKED], rate[:_CHECKED]
    if missing("QuantLib"):
        known, allowed = _put_values(*checked, "finite-difference"), _LATTICE_ERROR
    else:
        known = quantlib("highPrecisionScheme")(*checked)
        allowed = min(1.001 * _miss(known, quantlib("fastScheme")(*checked)), 1e-6)
    rival = hv.BenchBaseline(
        "QuantLib", lambda _: quantlib("fastScheme")(spot, vol, rate), requires="QuantLib"
    )
    return hv.BenchStage(
        name,
        lambda *_: _put_values(spot, vol, rate),
        0.0,
        allowed,
        items=len(spot),
        unit="values",
        answer=partial(_miss, known),
        baselines=[rival],
        on_host=True,
    )


def _ten_day_americans(size: int) -> Iterator[hv.BenchStage]:
    moves = np.random.default_rng(0).standard_normal((3, size))
    spots = _STRIKE * np.exp(_VOL * math.sqrt(10 / 252) * moves[0])
    vols, rates = _VOL * np.exp(0.1 * moves[1]), _RATE + 0.002 * moves[2]
    vol, rate = np.array([_VOL]), np.array([_RATE])
    yield _against_quantlib("American by spot", spots, vol, rate)
    yield _against_quantlib("American by spot and volatility", spots, vols, rate)
    yield _against_quantlib("American by rate too", spots, vols, rates)
    yield hv.BenchStage(
        "American by finite differences",
        lambda *_: _put_values(spots, vol, rate, "finite-difference"),
        0.0,
        _LATTICE_ERROR,
        items=size,
        unit="values",
        answer=partial(_miss, _put_values(spots, vol, rate)),
        baselines=[
            hv.BenchBaseline("hpvar, binomial", lambda _: _put_values(spots, vol, rate, "binomial"))
        ],
        on_host=True,
    )


def bermudan(paths: int, their_paths: int | None = None) -> hv.BenchStage:
    """Return the stage that fits a rule on some paths, and prices on as many more."""
    put = hv.Bermudan("A", "put", _PUT.strike, 1.0, _PUT.dates)
    market = hv.Market({"A": _PUT.spot}, _PUT.vol, _PUT.rate)

    def run(backend: Backend, count: int) -> tuple[float, float]:
        pricer = hv.LongstaffSchwartz(count, fit_paths=count)
        result = hv.price(put, market, pricer, backend=backend)
        return result.value, result.error

    theirs = partial(pricing.quantlib_longstaff_schwartz, _PUT)
    return hv.BenchStage(
        "Longstaff–Schwartz",
        run,
        _PUT_VALUE,
        13 / math.sqrt(paths),  # four pseudo-random errors, and the bias of the fit
        items=paths,
        unit="paths",
        answer=lambda found: Finding(found[0], f"standard error {found[1]:.4f}"),
        sampled=True,
        operations=_PUT.dates * (104 + 54),  # on each date, to fit and to price
        reference_items=paths // 16,
        baselines=[
            hv.BenchBaseline("QuantLib's engine", theirs, items=their_paths, requires="QuantLib")
        ],
    )


def stages(quick: bool) -> Iterator[hv.BenchStage]:
    """Yield the stages that price one instrument."""
    size = 200_000 if quick else 1_000_000
    yield _europeans("Europeans", size, vols=size)
    yield _europeans("Europeans by spot alone", size, vols=1)
    yield _american(100_000 if quick else 1_000_000)
    yield from _ten_day_americans(300 if quick else 10_000)
    yield bermudan(*((2**14, 2**10) if quick else (100_000, 100_000)))
