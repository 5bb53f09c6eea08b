"""Risk implied by option prices, after Zhao."""

import math
from collections.abc import Iterator

import numpy as np

import hpvar as hv
from hpvar._compute.backends.base import Backend

from ..baselines import heston
from ..implied import MODEL, STEPS, made_up_chain


def paths(count: int) -> hv.BenchStage:
    """Return the stage that prices a call on paths of Heston's model."""
    loss = MODEL.loss(years=1.0, side="short", scheme="euler", steps=STEPS)

    def run(backend: Backend, size: int) -> float:
        returns = hv.simulate(loss, size, method="random", backend=backend)
        return float(np.maximum(np.expm1(returns), 0).mean())

    return hv.BenchStage(
        "Heston paths",
        run,
        float(MODEL.price("call", 1.0, 1.0, 1.0)),
        0.5 / math.sqrt(count),  # the payoff's deviation is 0.1
        items=count,
        unit="paths",
        sampled=True,
        operations=15 * STEPS,
        reference_items=count // 64,
        baselines=[
            hv.BenchBaseline(
                "NumPy", lambda n: heston.numpy_call(MODEL, n, STEPS), items=count // 8
            ),
            hv.BenchBaseline(
                "QuantLib, QE",
                lambda n: heston.quantlib_call(MODEL, n, STEPS),
                items=count // 128,
                requires="QuantLib",
            ),
        ],
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    chain = made_up_chain(40 if quick else 180, noise=0.0)
    smile = chain.smile("2022-03-18")
    yield hv.BenchStage(
        "calibration",
        lambda _, __: hv.calibrate(chain, smile.expiry).model,
        smile.vol,
        1e-4,
        answer=lambda model: model.implied_volatility(smile.strike, smile.years, smile.forward),
        unit="fits",
        on_host=True,
    )
    yield paths(2**16 if quick else 1_000_000)


WORKLOAD = hv.BenchWorkload(
    "implied",
    1,
    _stages,
    "After Zhao: Heston's model fitted to a smile that it can match exactly, and a call on "
    "1,000,000 Euler paths of 256 steps (quick: 65,536), checked by the Fourier price.",
)
