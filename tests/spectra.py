"""Delta-gamma problems of known spectra, of the kinds that are hardest for a Krylov reduction."""

import numpy as np

SIZE = 600


def _rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def _signs(rng, n):
    return rng.choice([-1.0, 1.0], n)


# Each gives the eigenvalues of the loss, and the size of its delta beside their deviation.
SPECTRA = {
    "mixed": lambda rng, n: (rng.standard_normal(n), 1.0),
    "no delta": lambda rng, n: (rng.standard_normal(n) / np.arange(1, n + 1) ** 0.5, 0.0),
    "flat, no delta": lambda rng, n: (np.ones(n), 0.0),
    "flat, both signs": lambda rng, n: (_signs(rng, n), 0.3),
    "flat, long gamma": lambda rng, n: (-rng.uniform(0.9, 1.1, n), 0.3),
    "many equal and large": lambda rng, n: (np.where(np.arange(n) < 130, 1.0, 0.02), 0.2),
    "a few equal and large": lambda rng, n: (np.where(np.arange(n) < 30, 1.0, 0.01), 0.2),
    "long gamma near its bound": lambda rng, n: (-1.0 / np.arange(1, n + 1) ** 2, 0.2),
    "slow decay": lambda rng, n: (1.0 / np.arange(1, n + 1) ** 0.5, 0.5),
    "fast decay": lambda rng, n: (_signs(rng, n) * 0.93 ** np.arange(n), 0.5),
}


def problem(family, seed, n=SIZE, rank=None, decades=0.0):
    """Return delta, gamma and a covariance of some rank, with units that span so many decades."""
    rng, rank = np.random.default_rng(seed), rank or n
    values, slope = SPECTRA[family](rng, rank)
    linear = rng.standard_normal(rank)
    linear *= slope * np.sqrt(2 * values @ values / (linear @ linear))
    axes, sizes = _rotation(rng, n)[:, :rank], rng.uniform(0.3, 1.0, rank)
    units = 10 ** rng.uniform(-decades / 2, decades / 2, (n, 1))
    root, inverse = units * axes * sizes, (axes / sizes / units) @ _rotation(rng, rank)
    return -inverse @ linear, -2 * (inverse * values) @ inverse.T, root @ root.T
