"""Heston's model: a fit to one smile, and paths."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._compute.backends import threads

from .baselines import heston
from .harness import Row, compare, in_new_process, race, require_close
from .problems import data_file

MODEL = hv.Heston(v0=0.04, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.7)
STEPS = 256
_MEMORY = """
import hpvar as hv
from hpvar.perf.harness import peak_megabytes
hv.var(hv.{model!r}.loss(years=1.0), trials={paths}, method="random", backend="cpu")
print(peak_megabytes())
"""


def _chain(quick: bool) -> tuple[str, hv.Chain]:
    if not quick and (file := data_file("chains/cboe_spx_2022-02-05.csv")):
        return "Cboe's SPXW smile of 4 February 2022 for 18 March", hv.read_chain(file)
    return "a made-up smile", made_up_chain(12 if quick else 180, noise=2e-4)


def made_up_chain(quotes: int, noise: float) -> hv.Chain:
    """Return a steep six-week smile of Heston's, with noise in its volatilities."""
    strikes = np.linspace(90.5, 109.5, quotes)
    vols = hv.Heston(0.05, 5.0, 0.05, 1.5, -0.75).implied_volatility(strikes, 42 / 365, 100.0)
    vols += np.random.default_rng(0).normal(0, noise, len(vols))
    table = pd.DataFrame({"strike": strikes, "vol": vols, "forward": 100.0})
    return hv.read_chain(table, date="2022-02-04", expiry="2022-03-18")


def _fits(chain: hv.Chain, repeats: int) -> list[Row]:
    smile = chain.smile("2022-03-18").within(0.9, 1.1)

    def ours(model: str = "heston", weights: str = "equal") -> hv.Fit:
        with warnings.catch_warnings(action="ignore", category=hv.HpvarWarning):
            return hv.calibrate(chain, smile.expiry, model, method=hv.LeastSquares(weights=weights))

    def theirs() -> float:
        variance = float(np.interp(smile.forward, smile.strike, smile.vol)) ** 2
        start = hv.Heston(variance, 3.0, variance, 1.0, -0.6)
        model = heston.calibrate(smile, start, np.array(hv.Heston._bounds))
        vols = model.implied_volatility(smile.strike, smile.years, smile.forward)
        return float(np.sqrt(np.mean((vols - smile.vol) ** 2)))

    runners = {
        "heston": lambda: ours().rmse,
        "heston, weighted by spread": lambda: ours(weights="spread").rmse,
        "ou, weighted by spread": lambda: ours("ou", "spread").rmse,
    }
    times = race(runners | ({"QuantLib": theirs} if find_spec("QuantLib") else {}), repeats)
    rival = times.pop("QuantLib", None)
    rows = []
    for name, timed in times.items():
        require_close(f"The error of {name}", timed.value, 0.0, 1e-3)
        measure = f"fit to {len(smile.vol)} quotes, {name} (error {100 * timed.value:.4f})"
        rows.append(Row(measure, str(timed)))
    if rival is not None:
        require_close("hpvar's error", times["heston"].value, 0.0, rival.value * 1.001)
        baseline = f"QuantLib's Levenberg–Marquardt, one start (error {100 * rival.value:.4f})"
        rows[0] = compare(rows[0].measure, times["heston"], baseline, rival)
    return rows


def _paths(paths: int, repeats: int) -> list[Row]:
    def ours(scheme: str, method: str = "random") -> float:
        loss = MODEL.loss(years=1.0, side="short", scheme=scheme, steps=STEPS)
        returns = hv.simulate(loss, paths, method=method, backend="cpu")
        return float(np.maximum(np.expm1(returns), 0).mean())

    sizes = {"NumPy": paths // 8, "QuantLib": paths // 100}
    runners: dict[str, Callable[[], float]] = {
        "qe": partial(ours, "qe"),
        "euler": partial(ours, "euler"),
        "sobol": partial(ours, "qe", "sobol"),
        "NumPy": partial(heston.numpy_call, MODEL, sizes["NumPy"], STEPS),
    }
    if find_spec("QuantLib"):
        runners["QuantLib"] = partial(heston.quantlib_call, MODEL, sizes["QuantLib"], STEPS)
    times, truth = race(runners, repeats), float(MODEL.price("call", 1.0, 1.0, 1.0))
    for name, timed in times.items():  # The payoff's deviation is 0.1.
        require_close(name, timed.value, truth, 0.4 / math.sqrt(sizes.get(name, paths)))
    scaled = {name: times[name].seconds * paths / n for name, n in sizes.items() if name in times}
    measure = f"{paths:,} paths × {STEPS} steps"
    rows = [Row(f"{measure}, QE", str(times["qe"]))]
    if "QuantLib" in scaled:
        baseline = "QuantLib's `MCEuropeanHestonEngine`, QE"
        rows = [compare(rows[0].measure, times["qe"], baseline, scaled["QuantLib"])]
    [peak] = in_new_process(_MEMORY.format(model=MODEL, paths=paths))
    return [
        *rows,
        compare(f"{measure}, Euler", times["euler"], "chunked NumPy, Euler", scaled["NumPy"]),
        Row(f"{measure}, QE on Sobol points", str(times["sobol"])),
        Row("peak memory of a VaR on those paths", f"{peak:.0f} MB"),
    ]


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    (name, chain), repeats = _chain(quick), 1 if quick else 3
    title = (
        f"Fits to {name}, with errors in points of volatility, and pseudo-random paths on "
        f"{threads.default_count()} threads."
    )
    return title, [*_fits(chain, repeats), *_paths(16_000 if quick else 1_000_000, repeats)]
