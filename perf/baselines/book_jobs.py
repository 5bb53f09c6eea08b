"""What risk reports ask of an option book, in NumPy, with QuantLib for early exercise."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from hpvar._base.typing import FloatArray

from . import books
from .books import BookArrays, Revaluer

_SPOTS, _FINE_SPOTS = 33, 513  # that are priced, and that a spline through them fills in
_VOLS, _FINE_VOLS = 7, 49
_REACH = 5.5  # deviations
_NEAR = 0.08  # of the scenarios, which are valued again by position
_CHUNK = 2**10
_FREQUENCIES, _PERIOD = 512, 32  # the period is in deviations of the loss

Puts = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]
"""Values one-year American puts of strike 1, given arrays of spot, volatility and rate."""


def _with_exercise(
    book: BookArrays, rate: float, puts: Puts, prices: FloatArray, age: float, ratio: FloatArray
) -> FloatArray:
    """Value what is held on each asset, at prices as ``[point, asset]``, with puts as Americans.

    `ratio` multiplies the volatility of each asset. Without dividends, a call is a European.
    """
    is_put, vols = book.sign < 0, book.vol * ratio[book.asset]
    calls = book._replace(quantity=book.quantity * ~is_put, vol=vols)
    worth = books.worth(calls, rate, prices, book.years - age)
    for i in np.flatnonzero(is_put):
        years, spots = book.years[i] - age, prices[:, book.asset[i]] / book.strike[i]
        values = puts(spots, np.array([vols[i] * math.sqrt(years)]), np.array([rate * years]))
        worth[:, book.asset[i]] += book.quantity[i] * book.strike[i] * values
    return worth


def american_losses(market: Revaluer, puts: Puts, trials: int) -> FloatArray:
    """Tabulate what is held on each asset, in its price and any volatility, and look each up."""
    book, spot, rate, assets = market.book, market.spot, market.rate, len(market.spot)
    reach = _REACH * np.linalg.norm(market.root, axis=1)
    has_vols, across = len(reach) > assets, np.linspace(-1, 1, _SPOTS)
    ups = np.linspace(-1, 1, _VOLS) if has_vols else np.zeros(1)
    prices = spot * np.exp(np.outer(across, reach[:assets]))
    ratios = np.exp(np.outer(ups, reach[-assets:]))
    table = np.array(
        [_with_exercise(book, rate, puts, prices, market.days / 252, each) for each in ratios]
    )
    table = _with_exercise(book, rate, puts, spot[np.newaxis], 0.0, np.ones(assets)) - table
    table = CubicSpline(across, table, axis=1)(np.linspace(-1, 1, _FINE_SPOTS))
    if has_vols:
        table = CubicSpline(ups, table)(np.linspace(-1, 1, _FINE_VOLS))
    flat = table.transpose(2, 0, 1).astype(np.float32).ravel()
    sizes = np.repeat([_FINE_SPOTS, _FINE_VOLS], assets)[: len(reach), np.newaxis] - 1
    root = (market.root / reach[:, np.newaxis] * sizes / 2).astype(np.float32)
    starts = (np.arange(assets, dtype=np.int32) * (len(flat) // assets))[:, np.newaxis]
    middle, top = (sizes / 2).astype(np.float32), (sizes - 1e-3).astype(np.float32)

    def between(places: np.typing.NDArray[np.int32], shares: FloatArray) -> FloatArray:
        low = flat.take(places)
        return np.asarray(low + shares * (flat.take(places + 1) - low))

    losses = []
    for z in market.normals(trials):
        x = np.clip(root @ z + middle, 0, top)
        whole = x.astype(np.int32)
        x -= whole
        places = starts + whole[:assets] + (_FINE_SPOTS * whole[assets:] if has_vols else 0)
        found = between(places, x[:assets])
        if has_vols:
            found += x[assets:] * (between(places + _FINE_SPOTS, x[:assets]) - found)
        losses.append(found.sum(axis=0, dtype=float))
    return np.concatenate(losses)


def american_delta_gamma(market: Revaluer, puts: Puts, confidence: float) -> float:
    """Take Greeks by differences, and VaR from the characteristic function."""
    step, ones, age = 2e-3, np.ones(len(market.spot)), 1e-4
    job = market.book, market.rate, puts
    down, today, up = _with_exercise(*job, market.spot * np.exp(step * np.c_[-1:2]), 0.0, ones)
    theta = (_with_exercise(*job, market.spot[np.newaxis], age, ones) - today).sum() / age
    delta, gamma = (up - down) / (2 * step), (up - 2 * today + down) / step**2
    curves, axes = np.linalg.eigh(market.root.T * gamma @ market.root)
    slopes = delta @ market.root @ axes
    return _quantile(slopes, -curves / 2, confidence) - float(theta) * market.days / 252


def _quantile(slopes: FloatArray, curves: FloatArray, confidence: float) -> float:
    """Invert the distribution of ``slopes·z + curves·z²`` by Gil-Pelaez's formula, at midpoints."""
    mean, deviation = curves.sum(), math.sqrt(slopes @ slopes + 2 * curves @ curves)
    places = np.arange(_FREQUENCIES) + 0.5
    u = places * 2 * math.pi / (_PERIOD * deviation)
    w = 1 - 2j * np.outer(u, curves)
    weights = np.exp(-(np.log(w) + np.outer(u, slopes) ** 2 / w).sum(axis=1) / 2) / places

    def excess(x: float) -> float:
        return float(0.5 - (weights @ np.exp(-1j * u * x)).imag / math.pi - confidence)

    return float(optimize.brentq(excess, mean, mean + _PERIOD / 2 * deviation))


def components(market: Revaluer, by_asset: bool, confidence: float, trials: int) -> FloatArray:
    """Value the worst scenarios again by position, and regress on the loss near VaR.

    The options come first, and then the shares. By asset, what time does alone is left out.
    """
    z = np.hstack([*market.normals(trials)])
    losses = np.concatenate(
        [market.losses(z[:, i : i + market.chunk]) for i in range(0, trials, market.chunk)]
    )
    near = np.argsort(losses)[-max(int(_NEAR * trials), 3) :]
    offsets = losses[near] - np.quantile(losses, confidence)
    weights = np.linalg.pinv(np.vander(offsets / np.ptp(offsets), 3))[-1]
    found = np.zeros(len(market.book.asset) + len(market.spot))
    for start in range(0, len(near), _CHUNK):
        moves = market.root @ z[:, near[start : start + _CHUNK]]
        found += market.by_position(moves) @ weights[start : start + _CHUNK]
    if not by_asset:
        return np.asarray(found)
    found -= market.by_position(np.zeros((len(market.spot), 1)))[:, 0]
    return np.bincount(np.append(market.book.asset, np.arange(len(market.spot))), found).astype(
        float
    )


def importance(market: Revaluer, returns: FloatArray, confidence: float, trials: int) -> float:
    """Twist the delta-gamma form, and value every draw."""
    model = books.expansion(market.book, market.spot, returns, market.rate, market.days)[0]
    bends, axes = np.linalg.eigh(-model.loadings.T @ (model.gamma @ model.loadings) / 2)
    slopes = -model.delta @ model.loadings @ axes

    def twist(tilt: float) -> tuple[FloatArray, FloatArray]:
        return tilt * slopes / (1 - 2 * tilt * bends), (1 - 2 * tilt * bends) ** -0.5

    def depth(tilt: float) -> float:
        mean, deviation = twist(tilt)
        return float(
            (mean**2 + deviation**2 - 1 - 2 * np.log(deviation)).sum() - norm.ppf(confidence) ** 2
        )

    pole = 0.499 / max(bends.max(), np.linalg.norm(slopes) / 100)
    mean, deviation = (
        each[:, np.newaxis].astype("f4")
        for each in twist(optimize.brentq(depth, 0, pole, xtol=1e-6 * pole))
    )
    turned, losses, logs = market.turned(axes), [], []
    for z in market.normals(trials):
        losses.append(turned.losses(x := mean + deviation * z))
        logs.append((z * z - x * x).sum(axis=0, dtype=float) / 2)
    order = np.argsort(-(all_losses := np.concatenate(losses)))
    masses = np.cumsum(np.exp(np.concatenate(logs)[order] + np.log(deviation).sum())) / trials
    return float(all_losses[order[np.searchsorted(masses, 1 - confidence)]])


def change(before: Revaluer, trade: Revaluer, confidence: float, trials: int) -> float:
    """Return what a trade adds to VaR, averaged over the quantiles near it."""
    pairs = np.hstack([(before.losses(z), trade.losses(z)) for z in before.normals(trials)])
    rank, reach = int(confidence * trials), int((1 - confidence) * trials / 7)
    ordered = np.sort(np.cumsum(pairs, axis=0))[:, rank - reach : rank + reach + 1]
    return float(np.diff(ordered.mean(axis=1)).item())


def backtest(
    book: BookArrays, prices: FloatArray, rate: float, window: int, confidence: float
) -> list[float]:
    """Return the mean of the one-day historical VaRs, and that of the losses that followed."""
    growth, rows = prices[1:] / prices[:-1], []
    for day in range(window, len(growth)):
        today = books.worth(book, rate, prices[day : day + 1], book.years).sum()
        moved = prices[day] * growth[day - window : day + 1]
        losses = today - books.worth(book, rate, moved, book.years - 1 / 252).sum(axis=1)
        rows.append((np.quantile(losses[:-1], confidence, method="inverted_cdf"), losses[-1]))
    return [*np.mean(rows, axis=0)]
