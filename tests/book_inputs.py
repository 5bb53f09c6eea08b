"""Random inputs for the kernels that draw moves and revalue books."""

import numpy as np

from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution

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
