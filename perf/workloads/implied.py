"""Risk implied by option prices, after Zhao."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding
from hpvar._bench.workload import missing
from hpvar._compute.backends.base import Backend

from ..baselines import heston
from ..problems import data_file

_MODEL, _STEPS = hv.Heston(v0=0.04, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.7), 256
_EXPIRY = "2022-03-18"
_WORST_FIT = 1e-3  # a tenth of a point of volatility


def _made_up_chain(quotes: int, noise: float) -> hv.Chain:
    """Return a steep six-week smile of Heston's, with noise in its volatilities."""
    strikes = np.linspace(90.5, 109.5, quotes)
    vols = hv.Heston(0.05, 5.0, 0.05, 1.5, -0.75).implied_volatility(strikes, 42 / 365, 100.0)
    vols += np.random.default_rng(0).normal(0, noise, len(vols))
    table = pd.DataFrame({"strike": strikes, "vol": vols, "forward": 100.0})
    return hv.read_chain(table, date="2022-02-04", expiry=_EXPIRY)


def _vols(smile: hv.Smile, model: hv.Heston | hv.OUVolatility) -> FloatArray:
    return np.asarray(model.implied_volatility(smile.strike, smile.years, smile.forward))


def _exact_fit(quotes: int) -> hv.BenchStage:
    chain = _made_up_chain(quotes, noise=0.0)
    smile = chain.smile(_EXPIRY)
    return hv.BenchStage(
        "calibration",
        lambda *_: hv.calibrate(chain, _EXPIRY).model,
        smile.vol,
        1e-4,
        answer=partial(_vols, smile),
        unit="fits",
        on_host=True,
    )


def _fits(name: str, chain: hv.Chain) -> Iterator[hv.BenchStage]:
    """Yield fits to noisy quotes. With equal weights, hpvar's must be as close as QuantLib's."""
    smile = chain.smile(_EXPIRY).within(0.9, 1.1)

    def ours(model: str, weights: str, *_: object) -> object:
        return hv.calibrate(chain, _EXPIRY, model, method=hv.LeastSquares(weights=weights)).model

    def theirs(_: int) -> hv.Heston:
        variance = float(np.interp(smile.forward, smile.strike, smile.vol)) ** 2
        start = hv.Heston(variance, 3.0, variance, 1.0, -0.6)
        return heston.calibrate(smile, start, np.array(hv.Heston._bounds))

    def error(model: hv.Heston | hv.OUVolatility) -> float:
        return float(np.sqrt(np.mean((_vols(smile, model) - smile.vol) ** 2)))

    def answer(model: hv.Heston | hv.OUVolatility) -> Finding:
        miss = error(model)
        return Finding(miss, f"{100 * miss:.4f} points of volatility, on {len(smile.vol)} quotes")

    stage = partial(hv.BenchStage, expected=0.0, unit="fits", answer=answer, on_host=True)
    yield stage(
        f"{name}, equal weights",
        partial(ours, "heston", "equal"),
        tolerance=_WORST_FIT if missing("QuantLib") else min(1.001 * error(theirs(1)), _WORST_FIT),
        baselines=[hv.BenchBaseline("QuantLib", theirs, requires="QuantLib")],
    )
    yield stage(
        f"{name}, weighted by spread",
        partial(ours, "heston", "spread"),
        tolerance=_WORST_FIT,
        baselines=[hv.BenchBaseline("hpvar, ou", partial(ours, "ou", "spread"))],
    )


def _call(scheme: str, method: str, backend: Backend, paths: int) -> float:
    """Value a one-year call at the money."""
    loss = _MODEL.loss(years=1.0, side="short", scheme=scheme, steps=_STEPS)
    returns = hv.simulate(loss, paths, method=method, backend=backend)
    return float(np.maximum(np.expm1(returns), 0).mean())


def euler_paths(count: int) -> hv.BenchStage:
    """Return the stage that prices a call on paths of Heston's model."""
    theirs = partial(heston.numpy_call, _MODEL, steps=_STEPS)
    return hv.BenchStage(
        "Heston paths",
        partial(_call, "euler", "random"),
        float(_MODEL.price("call", 1.0, 1.0, 1.0)),
        0.5 / math.sqrt(count),  # the payoff's deviation is 0.1
        items=count,
        unit="paths",
        sampled=True,
        operations=15 * _STEPS,
        reference_items=count // 64,
        baselines=[hv.BenchBaseline("NumPy", theirs, items=count // 8)],
    )


def _qe_paths(count: int) -> hv.BenchStage:
    theirs = partial(heston.quantlib_call, _MODEL, steps=_STEPS)
    return replace(
        euler_paths(count),
        name="Heston paths, QE",
        run=partial(_call, "qe", "random"),
        operations=None,
        reference_items=0,
        baselines=[
            hv.BenchBaseline("QuantLib", theirs, items=count // 100, requires="QuantLib"),
            hv.BenchBaseline("hpvar, sobol", partial(_call, "qe", "sobol", hv.CPU())),
        ],
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    yield _exact_fit(40 if quick else 180)
    if not quick and (file := data_file("chains/cboe_spx_2022-02-05.csv")):
        yield from _fits("Cboe's smile", hv.read_chain(file))
    else:
        yield from _fits("made-up smile", _made_up_chain(12 if quick else 180, noise=2e-4))
    yield euler_paths(2**16 if quick else 1_000_000)
    yield _qe_paths(2**14 if quick else 1_000_000)


WORKLOAD = hv.BenchWorkload(
    "implied",
    1,
    _stages,
    "After Zhao: Heston's model fitted to a smile that it can match exactly and to one that it "
    "cannot, and a call on 1,000,000 paths of 256 steps (quick: 65,536 by Euler's scheme and "
    "16,384 by QE), checked by the Fourier price.",
)
