"""Nested CVA in NumPy: in float32, in place, and a chunk of nodes at a time.

Prices start at one, and the recovery is zero. Each function returns CVA and its error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray

_CHUNK = 2**14  # inner paths, which stay in cache


class CvaTerms(NamedTuple):
    """Three like assets over one year. `inner` has the paths of each date."""

    vol: float
    rate: float
    correlation: float
    hazard: float
    inner: list[int]

    @property
    def drift(self) -> float:
        """That of a log price."""
        return self.rate - self.vol**2 / 2

    @property
    def root(self) -> FloatArray:
        """The loadings, with the last asset on the first factor alone."""
        matrix = self.correlation + (1 - self.correlation) * np.eye(3)
        return np.asarray(self.vol * np.linalg.cholesky(matrix)[::-1])

    def outer(self, rng: np.random.Generator, paths: int, steps: int) -> FloatArray:
        """Return prices as ``[step, asset, path]``."""
        moves = self.root @ rng.standard_normal((steps, 3, paths)) / math.sqrt(steps)
        return np.asarray(np.exp((moves + self.drift / steps).cumsum(axis=0)))

    def cva(self, exposures: FloatArray) -> tuple[float, float]:
        """Weigh exposures, as ``[date, path]``, whose discounted means move only on dates."""
        times = np.linspace(0, 1, len(exposures) + 1)
        paths = -np.diff(np.exp(-self.hazard * times)) * np.exp(-self.rate * times[1:]) @ exposures
        return float(paths.mean()), float(paths.std() / math.sqrt(len(paths)))


def _chunks(nodes: FloatArray, inner: int) -> Iterator[FloatArray]:
    size = max(_CHUNK // inner, 1)
    for first in range(0, nodes.shape[1], size):
        yield nodes[:, first : first + size, np.newaxis].astype(np.float32)


def lookback(problem: CvaTerms, outer: int, steps: int) -> tuple[float, float]:
    """Take a call on the mean of two prices, struck at the maximum of the third."""
    rng, dates, dt = np.random.Generator(np.random.SFC64(0)), len(problem.inner), 1 / steps
    prices = problem.outer(rng, outer, steps)
    marks = np.maximum.accumulate(np.maximum(prices[:, 2], 1))
    exposures, root = np.empty((dates, outer)), problem.root.astype(np.float32)
    exposures[-1] = np.maximum(prices[-1, :2].mean(axis=0) - marks[-1], 0)
    for date, inner in enumerate(problem.inner[:-1]):
        now, values = (date + 1) * steps // dates, []
        left = 1 - now * dt
        for nodes in _chunks(np.vstack([prices[now - 1], marks[now - 1]]), inner):
            z, x, peak = np.zeros((3, nodes.shape[1], inner), dtype=np.float32)
            pull = problem.drift * math.sqrt(dt) / problem.vol
            for _ in range(steps - now):  # only the third asset needs a path
                x += rng.standard_normal(dtype=np.float32, out=z)
                x += pull
                np.maximum(peak, x, out=peak)
            motion = rng.standard_normal((3, z.size), dtype=np.float32) * math.sqrt(left)
            motion[0] = (x.ravel() - pull * (steps - now)) * math.sqrt(dt)
            ends = nodes[:2] * np.exp(root[:2] @ motion + problem.drift * left).reshape(2, *z.shape)
            strike = np.maximum(nodes[3], nodes[2] * np.exp(peak * (problem.vol * math.sqrt(dt))))
            values.append(np.maximum((ends[0] + ends[1]) / 2 - strike, 0).mean(axis=1))
        exposures[date] = math.exp(-problem.rate * left) * np.concatenate(values)
    return problem.cva(exposures)


def _continuation(
    problem: CvaTerms, nodes: FloatArray, inner: int, dates: int, rng: np.random.Generator
) -> FloatArray:
    """Run Longstaff and Schwartz's method at each node, backwards over a Brownian bridge."""
    dt, root, count = 1 / len(problem.inner), problem.root.astype(np.float32), nodes.shape[1]
    motion = np.zeros((3, count * inner), np.float32)
    powers = np.empty((count, 4, inner), np.float32)
    cash = np.zeros((count, inner), dtype=np.float32)
    for k in range(dates, 0, -1):
        carry = k / (k + 1) * (k < dates)
        motion *= carry
        motion += math.sqrt(k * dt * (1 - carry)) * rng.standard_normal(motion.shape, np.float32)
        growth = np.exp(root @ motion).reshape(3, count, inner)
        growth *= nodes * (math.exp(problem.drift * k * dt) / 3)
        payoff = 1 - growth.sum(axis=0)
        stops = payoff > 0
        if k < dates:
            powers[:, 0], x = stops, 10 * (payoff - np.maximum(1 - nodes.mean(axis=0), 0))
            for n in range(3):
                np.multiply(powers[:, n], x, out=powers[:, n + 1])
            gram = (powers @ powers.swapaxes(1, 2)) * (1 + 1e-6 * np.eye(4)) + 1e-12 * np.eye(4)
            rule = np.linalg.solve(gram, powers @ cash[..., np.newaxis]).astype(np.float32)
            stops &= (gram[:, :1, 0] >= 8) & (payoff >= (rule.swapaxes(1, 2) @ powers)[:, 0])
        np.copyto(cash, payoff, where=stops)
        cash *= math.exp(-problem.rate * dt)
    return np.asarray(cash.mean(axis=1))


def bermudan(problem: CvaTerms, outer: int) -> tuple[float, float]:
    """Take a put on the mean of the prices, struck at one, with exercise on each date."""
    rng, dates = np.random.Generator(np.random.SFC64(0)), len(problem.inner)
    exposures, rows = np.zeros((dates, outer)), np.arange(outer)
    for date, prices in enumerate(problem.outer(rng, outer, dates)):
        holding, payoff = np.zeros(len(rows)), 1 - prices[:, rows].mean(axis=0)
        if left := dates - 1 - date:
            inner = max(problem.inner[date], 256)
            chunks = _chunks(prices[:, rows], inner)
            holding = np.concatenate([_continuation(problem, c, inner, left, rng) for c in chunks])
        exposures[date, rows] = np.maximum(payoff, holding)
        rows = rows[payoff <= holding]
    return problem.cva(exposures)
