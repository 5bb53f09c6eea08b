"""Delta-gamma Monte Carlo, at the size of Zhang, Man and Lim."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import hpvar as hv
from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Backend
from hpvar._compute.linalg import mkl as mkl_loader
from hpvar._compute.linalg.mkl import Mkl

from ..baselines import delta_gamma as baseline
from ..problems import dense_delta_gamma

CONFIDENCE = 0.99


def mkl() -> Mkl:
    """Return MKL, for a baseline that has found it installed."""
    library = mkl_loader.load()
    assert library
    return library


def var_of(losses: FloatArray) -> float:
    """Select the VaR."""
    return float(np.quantile(losses, CONFIDENCE, method="inverted_cdf"))


class Problem:
    """A dense delta-gamma loss, and what is known of it without simulation."""

    def __init__(self, factors: int) -> None:
        self.factors, self.arrays = factors, dense_delta_gamma(factors)

    @cached_property
    def loss(self) -> hv.DeltaGamma:
        """The loss, prepared."""
        loss = hv.DeltaGamma(*self.arrays)
        loss._prepare(hv.CPU()._host_threads())
        return loss

    @cached_property
    def exact(self) -> list[float]:
        """The VaR, and that at a probability 1% lower."""
        levels = [CONFIDENCE, 1 - 0.99 * (1 - CONFIDENCE)]
        return list(hv.var(self.loss, levels, "exact").var)

    def check(self, trials: int) -> tuple[float, float]:
        """Return the VaR, and five errors of so many pseudo-random trials."""
        var, further = self.exact
        return var, 5 * 100 * (further - var) / math.sqrt(trials * (1 - CONFIDENCE))

    @cached_property
    def moments(self) -> list[float]:
        """The mean and the deviation of the loss, from the matrices themselves."""
        delta, gamma, covariance = self.arrays
        product = gamma @ covariance
        variance = delta @ covariance @ delta + np.einsum("ij,ji", product, product) / 2
        return [-np.trace(product) / 2, math.sqrt(variance)]

    @cached_property
    def eigenform(self) -> baseline.Eigenform:
        """What the baselines simulate."""
        return baseline.scipy_prepare(self.arrays)

    @cached_property
    def paper_form(self) -> baseline.Eigenform:
        """The same with its eigenvectors in float32, for the paper's Algorithm 1."""
        return self.eigenform._replace(
            vectors=np.asfortranarray(self.eigenform.vectors, np.float32)
        )

    def prepare(self, backend: Backend, lapack: str = "auto") -> Any:
        """Go from the arrays to the form that is simulated."""
        return hv.DeltaGamma(*self.arrays, lapack=lapack)._prepare(backend._host_threads()).form

    def simulate(
        self, backend: Backend, trials: int, method: str = "sobol", seed: int = 0
    ) -> FloatArray:
        """Simulate the prepared loss."""
        return hv.simulate(self.loss, trials, seed, method=method, backend=backend)

    def var(self, backend: Backend, trials: int) -> float:
        """Simulate the prepared loss, and select."""
        return hv.var(self.loss, CONFIDENCE, trials=trials, backend=backend).var

    def whole(self, backend: Backend, trials: int) -> float:
        """Go from the arrays to VaR and ES, with their errors."""
        return float(hv.delta_gamma_var(*self.arrays, trials=trials, backend=backend).var)


def moments_of(form: Any) -> list[float]:
    """Return the mean and the deviation of a prepared loss, hpvar's or a baseline's."""
    if isinstance(form, baseline.Eigenform):
        others, diagonal = form.linear.astype(float), form.quadratic.astype(float)
    else:
        others, diagonal = np.append(form.slope, form.coupling), form.diagonal
    return [diagonal.sum(), math.sqrt(others @ others + 2 * diagonal @ diagonal)]


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    n, trials = (300, 2**18) if quick else (4000, 750_000)
    problem = Problem(n)
    yield hv.BenchStage(
        "prepare",
        lambda backend, _: problem.prepare(backend),
        problem.moments,
        1e-6 * problem.moments[1],
        answer=moments_of,
        operations=8 * n**3 / 3,  # potrf, sygst and the tridiagonalisation
        precision="float64",
        on_host=True,
        baselines=[
            hv.BenchBaseline(
                "MKL's syevd", lambda _: baseline.mkl_prepare(mkl(), problem.arrays), requires="mkl"
            ),
        ],
    )
    form, paper_form = problem.eigenform, problem.paper_form
    yield hv.BenchStage(
        "simulate",
        problem.simulate,
        *problem.check(trials),
        items=trials,
        unit="trials",
        answer=var_of,
        sampled=True,
        operations=5 * n,
        reference_items=2**12,
        baselines=[
            hv.BenchBaseline(
                "MKL's Sobol", lambda few: baseline.mkl_simulate(mkl(), form, few), requires="mkl"
            ),
            hv.BenchBaseline(
                "NumPy", lambda few: baseline.numpy_simulate(form, few), items=trials // 8
            ),
            hv.BenchBaseline(
                "Algorithm 1",
                lambda few: baseline.paper_simulate(mkl(), paper_form, few, "pinned"),
                items=2**10,
                requires="mkl",
            ),
        ],
    )
    yield hv.BenchStage(
        "whole job",
        problem.whole,
        *problem.check(trials),
        items=trials,
        unit="trials",
        reference_items=0,
    )


WORKLOAD = hv.BenchWorkload(
    "delta-gamma",
    1,
    _stages,
    "After Zhang, Man and Lim: the 99% VaR of dense gamma, at 4,000 factors × 750,000 trials "
    "(quick: 300 × 262,144). The preparation is checked by the mean and deviation of the loss, "
    "and the simulation by the exact VaR.",
)
