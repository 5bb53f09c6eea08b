"""VaR of option books in NumPy, in chunks that stay in cache."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpvar._typing import FloatArray

_VALUES_PER_CHUNK = 2**17


class Options(NamedTuple):
    """Europeans as arrays, with the `shares` held of each asset. `sign` is 1 for a call."""

    shares: FloatArray
    asset: np.typing.NDArray[np.intp]
    quantity: FloatArray
    sign: FloatArray
    strike: FloatArray
    years: FloatArray
    vol: FloatArray


def full_revaluation(
    book: Options, spot: FloatArray, returns: FloatArray, rate: float, days: int, trials: int
) -> FloatArray:
    """Return the losses, in float32 like hpvar's, on the sample covariance of daily `returns`."""

    def values(moves: FloatArray, years: FloatArray) -> FloatArray:
        """Value the book on log returns as ``[asset, trial]``. No logarithm is taken per trial."""
        s, cash = book.vol * np.sqrt(years), book.strike * np.exp(-rate * years)
        start, size = np.log(spot[book.asset] / cash) / s + s / 2, book.quantity * book.sign
        scale, shift, drop = (
            (book.sign * a)[:, None].astype(moves.dtype) for a in (1 / s, start, s)
        )
        growth, d = np.exp(moves), moves[book.asset]
        d *= scale
        d += shift
        held = ndtr(d)
        held *= growth[book.asset]
        d -= drop
        ndtr(d, out=d)
        weights = [size * spot[book.asset], -size * cash, book.shares * spot]
        parts = zip(weights, (held, d, growth), strict=True)
        return np.sum([w.astype(moves.dtype) @ part for w, part in parts], axis=0, dtype=float)  # type: ignore[no-any-return]

    # With fewer days than assets, the centred returns are themselves a root of the covariance.
    root = ((returns - returns.mean(axis=0)).T * np.sqrt(days / (len(returns) - 1))).astype("f4")
    today = values(np.zeros((len(spot), 1)), book.years)
    rng, chunk, losses = np.random.default_rng(0), 2 * _VALUES_PER_CHUNK // len(book.asset), []
    for start in range(0, trials, chunk):
        z = rng.standard_normal((root.shape[1], min(chunk, trials - start)), dtype=np.float32)
        losses.append(today - values(root @ z, book.years - days / 252))
    return np.concatenate(losses)


class Basket(NamedTuple):
    """A one-year call at the money, on the geometric mean of like assets at 100."""

    assets: int
    vol: float
    correlation: float
    rate: float
    horizon: float


def nested(basket: Basket, today: float, outer: int, inner: int) -> FloatArray:
    """Return the losses from pseudo-random inner paths of every asset, in float32."""
    n, rng, left = basket.assets, np.random.default_rng(0), 1 - basket.horizon
    root = np.linalg.cholesky(np.where(np.eye(n), 1.0, basket.correlation))
    weights, drift = basket.vol * root.mean(axis=0), basket.rate - basket.vol**2 / 2
    logs = np.log(100) + drift + np.sqrt(basket.horizon) * rng.standard_normal((outer, n)) @ weights
    ends, step = logs.astype(np.float32), (weights * np.sqrt(left)).astype(np.float32)
    chunk, means = max(_VALUES_PER_CHUNK // (n * inner), 1), []
    for start in range(0, outer, chunk):
        part = ends[start : start + chunk, np.newaxis]
        x = (step @ rng.standard_normal((n, len(part) * inner), dtype=np.float32)).reshape(
            -1, inner
        )
        x += part
        np.exp(x, out=x)
        means.append(np.maximum(x, 100, out=x).mean(axis=1, dtype=np.float64) - 100)
    return np.asarray(today - np.exp(-basket.rate * left) * np.concatenate(means))
