"""A short position has no finite ES under Student t log returns.

A price is the exponential of its log return, and no exponential of a Student t has a mean. So ES is
infinite if the loss grows like a power of some price, however slowly.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpvar._base.errors import collected, listing, warn
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.batches import chunks
from hpvar._finance.conventions import LARGEST_MOVE
from hpvar._finance.factor_covariance import rows_of
from hpvar._finance.factors import SIDES, FactorKind
from hpvar._finance.moves import Moves
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.losses.revaluation import chunk_size
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.smart.settings import Smart

_PRICES = FactorKind.PRICE, FactorKind.FX
_RISES = np.array([4.0, 8.0, 12.0])  # log returns, which leave every strike far behind
_ROWS = 256  # of the covariance at a time
_FASTER = 1.5  # a bounded loss slows down from one rise to the next, and a power speeds up
# Of the gross exposure. A smaller net one is rounding, or the noise of inner paths.
_ROUNDING, _NOISE = 1e-6, 0.02


def warn_if_es_is_infinite(loss: BookLoss) -> None:
    """Warn if the book is net short as some price, or some basket, goes to infinity."""
    if loss._dof is None or loss._is_quadratic:
        return
    if names := _net_short(loss):
        warn(
            f"The book is net short {listing(names)} as prices rise without limit, so with Student "
            "t log returns its ES is infinite: the ES shown, and its error, are those of this "
            "sample alone. VaR is unaffected. For a finite ES use valuation='delta-gamma' "
            "(--valuation delta-gamma), or normal or historical returns."
        )


def _net_short(loss: BookLoss) -> list[str]:
    """Return the assets on whose rise the loss has no bound, from the smallest such groups."""
    valuation = loss._valuation.sized(1)
    least = np.full(len(loss._market._factors), np.inf)
    for rising in _rising_together(loss):
        for group in _short_among(rising, valuation, isinstance(loss._settings, Smart)):
            least[group] = np.minimum(least[group], group.sum())
    culprits = np.flatnonzero(np.isfinite(least) & (least == least.min()))
    return [valuation.factors[row].label for row in culprits.tolist()]


def _short_among(
    rising: NDArray[np.bool_], valuation: BookValuation, is_smart: bool
) -> NDArray[np.bool_]:
    """Return the rows on which the loss has no bound."""
    opaque = [i for i in valuation.others if valuation.positions[i].product.is_black_box]
    if not is_smart:  # whose calls to a pricer are counted
        try:
            return rising[_is_unbounded(valuation, rising)]
        except Exception:  # a Custom pricer need not work so far from today's prices
            if not opaque:
                raise
    unknown = [row for place in opaque for row in valuation.rows(place)]
    rising = rising[~rising[:, unknown].any(axis=1)]
    return rising[_is_unbounded(valuation.without(opaque), rising)]


def _rising_together(loss: BookLoss) -> Iterator[NDArray[np.bool_]]:
    """Yield rows for the factors, then the baskets, that mark the prices which rise with each."""
    covariance = loss._market._covariance(1.0)
    deviations = np.sqrt(covariance.diagonal())
    moving = (deviations > 0) & [factor.kind in _PRICES for factor in loss._market._factors]

    def rising_with(factors: IntArray) -> Iterator[tuple[IntArray, NDArray[np.bool_]]]:
        for rows in np.split(factors, range(_ROWS, len(factors), _ROWS)):
            least = (1 - 1e-9) * np.outer(deviations[rows], deviations)
            rising = (rows_of(covariance, rows) >= least) & moving[rows, np.newaxis]
            rising[range(len(rows)), rows] = True
            yield rows, rising & moving

    yield from (rising for _, rising in rising_with(np.arange(len(moving))))
    for weights in loss._valuation.baskets():
        members, baskets = weights > 0, np.zeros(weights.shape, dtype=np.bool_)
        for rows, rising in rising_with(np.flatnonzero(members.any(axis=0))):
            baskets |= members[:, rows].astype(np.float32) @ rising.astype(np.float32) > 0
        yield baskets


def _paths(
    valuation: BookValuation, rising: NDArray[np.bool_]
) -> tuple[IntArray, NDArray[np.int8]]:
    """Return the ways in which each row's prices can rise, and the row that each way is of.

    A way marks what rises with 1, and a lowest price that passes every barrier with −1. Prices rise
    on all dates, or on one alone, which no hedge that is settled on another date covers.
    """
    drawn = valuation.drawn
    own = rising[:, valuation.factors.rows(each.end for each in drawn)]
    sides = np.array([SIDES.get(each.kind, 0) for each in drawn])
    shares = np.array([each.share for each in drawn])
    dates = [sides == 0]
    if len(times := np.unique(shares[sides == 0])) > 1:
        dates += [(sides == 0) & (shares == share) for share in times]
    rows, ways = [], []
    for on_dates in dates:
        wanted = own[:, on_dates].any(axis=1)
        if on_dates is not dates[0]:
            wanted &= own[:, (sides == 0) & ~on_dates].any(axis=1)
        for low, among in ((0, wanted), (-1, wanted & own[:, sides > 0].any(axis=1))):
            rows.append(np.flatnonzero(among))
            ways.append(
                own[among] * np.where(sides > 0, low, on_dates | (sides < 0)).astype(np.int8)
            )
    return np.concatenate(rows), np.vstack(ways)


def _is_unbounded(valuation: BookValuation, rising: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell for each row whether the loss speeds up as those prices rise, by any path."""
    owners, ways = _paths(valuation, rising)
    doubt = np.array([_NOISE if each.path_cost else _ROUNDING for each in valuation.positions])
    size = chunk_size(valuation, len(doubt)) // len(_RISES)
    found = np.zeros(len(ways), dtype=np.bool_)
    with host_engine(work=0) as engine, collected(), np.errstate(all="ignore"):
        for chunk in chunks(range(len(ways)), size):
            rows = slice(chunk.start, chunk.stop)
            matrix: FloatArray = np.kron(ways[rows].T, _RISES).astype(np.float64, order="C")
            matrix[matrix < 0] = -LARGEST_MOVE
            same_paths = np.zeros(matrix.shape[1], dtype=np.int64)
            _, parts = valuation.split(
                engine, Moves(valuation.drawn, matrix, same_paths), "position"
            )
            steps = np.diff(parts.reshape(len(doubt), -1, len(_RISES)))
            early, late = steps.sum(axis=0).T
            least = doubt @ (np.abs(steps[..., 1]) + np.abs(parts[:, :: len(_RISES)]))
            found[rows] = late > np.maximum(_FASTER * np.abs(early), least)
    return np.isin(np.arange(len(rising)), owners[found])
