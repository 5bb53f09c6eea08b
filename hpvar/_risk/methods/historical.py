"""VaR and ES from the moves of the past."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, cast

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, collected, warn
from hpvar._base.formatting import percent
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Demand, Engine
from hpvar._compute.backends.batches import chunks
from hpvar._finance import past
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._finance.estimators import checked_decay
from hpvar._finance.factors import Factors
from hpvar._finance.history import History
from hpvar._finance.moves import Moves
from hpvar._risk import tail
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.base import Loss
from hpvar._risk.losses.factor_loss import FactorLoss, with_factors
from hpvar._risk.losses.revaluation import chunk_size
from hpvar._risk.methods.base import Estimate, Job, Method, ScenarioSet
from hpvar._risk.methods.clustering import with_clustering
from hpvar._risk.valuations.base import Losses, PilotScenarios, Valuation

VOL_MOVES = ("relative", "absolute")
QUANTILES = (
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"),
    *("hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"),
    *("lower", "higher", "midpoint", "nearest"),
)
_ENOUGH_IN_TAIL = 10


@public
@dataclass(frozen=True, eq=False)
class Historical(Method):
    """Settings for valuing a book on the moves that its market made in the past.

    Each scenario is the sum of `horizon_days` consecutive daily moves. The work is in float64.

    Parameters
    ----------
    window : int, optional
        Use only this many of the latest daily returns. By default, those that the market uses.
    overlapping : bool
        Whether a scenario starts on every day, or only where the one before ends.
    rescale : float, optional
        Rescale each day's moves by today's EWMA volatility over that day's, with this decay (such
        as 0.94), as Hull and White proposed.
    vols : DataFrame, optional
        Volatilities by date, such as the VIX, with a column for any of the assets. They move the
        volatilities that price the options, as the `vol_proxy` of `Market.from_prices` does.
    vol_moves : {"relative", "absolute"}
        Whether a volatility moves by the same ratio as its history did, or by the same difference.
    rates : Series, optional
        The interest rate by date. It moves by the same difference.
    percent : bool
        Whether `vols` and `rates` are in percent, rather than fractions.
    start, end : date or str, optional
        Use the daily moves that end within these dates, whatever the market's window. They are
        applied to today's market, which gives stressed VaR.
    worst : bool
        Search those, or else the whole history, for the `window` (by default 252 returns) that
        gives the highest VaR at the highest confidence. The result records its dates.
    quantile : str
        The rule that picks VaR among the scenarios: any `method` of `numpy.quantile`. The default
        is the smallest loss with at least the confidence at or below it. ES does not depend on it.

    Examples
    --------
    >>> market = hv.Market.from_prices(hv.read_prices("examples/data/prices.csv"), rate=0.03)
    >>> loss = hv.BookLoss(hv.read_book("examples/data/book.csv"), market, horizon_days=1)
    >>> hv.var(loss, 0.95, hv.Historical(rescale=0.94)).trials
    252
    """

    window: int | None = None
    overlapping: bool = True
    rescale: float | None = None
    vols: Any = field(default=None, repr=False)
    vol_moves: str = "relative"
    rates: Any = field(default=None, repr=False)
    percent: bool = False
    _: KW_ONLY
    start: Any = None
    end: Any = None
    worst: bool = False
    quantile: str = "inverted_cdf"

    _further: list[History] = field(init=False, repr=False)

    name = "historical"
    _prepares = False

    def __post_init__(self) -> None:
        if self.window is not None:
            object.__setattr__(self, "window", checks.integer("window", self.window, 2))
        if self.rescale is not None:
            object.__setattr__(self, "rescale", checked_decay("rescale", self.rescale))
        checks.flag("overlapping", self.overlapping)
        checks.choice("quantile", self.quantile, QUANTILES)
        for name in ("start", "end"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.date(name, given))
        if self.start and self.end and self.start > self.end:
            raise InputError(f"start is {self.start}, after end, {self.end}: swap them.")
        if (checks.flag("worst", self.worst) or self.end) and self.rescale is not None:
            raise InputError(
                "rescale brings past moves to today's volatility, which undoes the choice of a "
                "stressed period by end or worst: leave one out."
            )
        unit = 0.01 if checks.flag("percent", self.percent) else 1.0
        relative = checks.choice("vol_moves", self.vol_moves, VOL_MOVES) == "relative"
        vols = [] if self.vols is None else [past.vol_history(self.vols, unit, in_logs=relative)]
        rates = [] if self.rates is None else [past.rate_history(self.rates, unit)]
        object.__setattr__(self, "_further", vols + rates)

    @property
    def _further_factors(self) -> Factors:
        return Factors(factor for history in self._further for factor in history.factors)

    @property
    def _is_stressed(self) -> bool:
        """Whether its moves are from a chosen period, and not the latest."""
        return bool(self.end or self.worst)

    def _narrowed(self, job: Job, confidence: float) -> Method:
        if not self.worst:
            return self
        daily, days = self._daily(job.loss), int(with_factors(job.loss)._horizon_days)
        window = self.window or TRADING_DAYS
        if not days < window <= len(daily.returns):
            raise InputError(
                f"The search for the worst {window:,} daily returns has {len(daily.returns):,} to "
                f"choose from, for a horizon of {days:,}: give a longer history, or another window."
            )
        # A scenario that would span a gap is left out, as it is from the figures.
        losses = np.full(len(daily.returns) - days + 1, -np.inf)
        firsts = past.runs(*daily.history.steps, days, overlapping=True)
        losses[firsts] = replace(self, overlapping=True)._simulate(job)
        first = _worst_run(losses, window - days + 1, 1 if self.overlapping else days, confidence)
        start, end = daily.history._dated[daily.history.steps[1][[first, first + window - 1]]]
        return replace(self, start=start.item(), end=end.item(), window=None, worst=False)

    def _daily(self, loss: Loss) -> past.DailyMoves:
        if not isinstance(loss, FactorLoss) or loss._history is None:
            raise InputError(
                "The method 'historical' needs a history of prices: use a BookLoss on "
                "Market.from_prices (--book with --prices)."
            )
        if loss._dof is not None or loss._drift != "zero":
            raise InputError(
                "The method 'historical' takes the returns as they were, so it has no use for a "
                "distribution or a drift: leave them out, or use the method 'sobol'."
            )
        days = loss._horizon_days
        if days != int(days):
            raise InputError(
                f"horizon_days is {days:g}: the method 'historical' needs a whole number of days."
            )
        history, window = loss._history, self.window
        if self.worst:
            history, window = replace(history, window=None), None
        return past.DailyMoves.of(history, self._further, window, span=(self.start, self.end))

    def _moves(self, loss: Loss, seed: int) -> tuple[Moves, dict[str, object]]:
        """Return the scenarios, and the facts about them that a result records."""
        daily, days = self._daily(loss), with_factors(loss)._horizon_days
        rescaled, points = daily.rescaled(self.rescale), with_factors(loss)._valuation.path_points
        moves = rescaled.periods(int(days), points, overlapping=self.overlapping)
        facts = {"overlap": int(days) if self.overlapping else 1, **daily.describe()}
        if self.rescale is not None:
            facts["rescale"] = self.rescale
        if self.quantile != QUANTILES[0]:
            facts["quantile"] = self.quantile
        return replace(moves, seed=seed), facts

    def _pilot(
        self, loss: FactorLoss, confidences: list[float], thresholds: list[float]
    ) -> PilotScenarios:
        with collected():  # the call itself gives the same warnings
            return PilotScenarios(self._moves(loss, 0)[0], confidences, thresholds, final=True)

    @property
    def _pilot_key(self) -> Hashable:
        return self

    @contextmanager
    def _open(self, job: Job, moves: Moves) -> Iterator[tuple[Valuation, Engine]]:
        valuation = with_factors(job.loss)._valuation.sized(len(moves), generous=True)
        demand = Demand(len(moves), valuation.cost)
        with job.backend._in_float64()._open(demand, job.timings) as engine:
            yield valuation, engine

    @contextmanager
    def _scenarios(self, job: Job, count: int) -> Iterator[ScenarioSet]:
        """Return all the scenarios, however many are asked for."""
        moves, _ = self._moves(job.loss, job.seed)
        with self._open(job, moves) as (valuation, engine):
            yield ScenarioSet(valuation, engine, len(moves), lambda n: _chunked(moves, n))

    def _simulate(self, job: Job) -> FloatArray:
        moves, _ = self._moves(job.loss, job.seed)
        with self._open(job, moves) as (valuation, engine):
            return _losses(valuation, engine, moves).total

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        def levels(losses: Losses, overlap: int) -> list[RiskFigures]:
            _warn_if_thin(len(losses.total), overlap, confidences)
            least_error = with_factors(job.loss)._valuation.shared_error
            return [_figures(losses, c, overlap, least_error, self.quantile) for c in confidences]

        return self._read(job, levels)

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        return self._read(
            job, lambda losses, days: [_probability(losses, x, days) for x in thresholds]
        )

    def _read(self, job: Job, read: Callable[[Losses, int], list[Figures]]) -> Estimate[Figures]:
        with job.timings.stage("prepare"):
            moves, facts = self._moves(job.loss, job.seed)
        with self._open(job, moves) as (valuation, engine):
            with job.timings.stage("simulate"):
                losses = _losses(valuation, engine, moves)
            details = job.loss._describe() | facts | valuation.describe() | engine.describe()
        with job.timings.stage("quantile"):
            figures = read(losses, cast(int, facts["overlap"]))
        seed = None if losses.gap is None else job.seed
        return Estimate(figures, engine.name, engine.precision, details, len(moves), seed)


def _worst_run(losses: FloatArray, length: int, stride: int, confidence: float) -> int:
    """Return where the run of losses with the highest VaR starts. Of equals, ES decides."""
    runs = np.lib.stride_tricks.sliding_window_view(losses, length)[:, ::-stride]
    beyond = np.sort(runs, axis=1)[:, tail.rank(runs.shape[1], confidence) :]
    return int(np.lexsort((beyond.sum(axis=1), beyond[:, 0]))[-1])


def _chunked(moves: Moves, size: int) -> Iterator[Moves]:
    for chunk in chunks(range(len(moves)), size):
        yield moves.take(slice(chunk.start, chunk.stop))


def _losses(valuation: Valuation, engine: Engine, moves: Moves) -> Losses:
    def task(engine: Engine, part: range) -> Losses:
        return valuation.losses(engine, moves.take(slice(part.start, part.stop)))

    size = chunk_size(valuation)
    return Losses.joined([*engine.spread(task, range(len(moves)), size, size)])


def _warn_if_thin(count: int, overlap: int, confidences: list[float]) -> None:
    extreme = tail.most_extreme(confidences)
    beyond = tail.thinner_tail(count, extreme)
    distinct = beyond / _inflation(extreme, overlap)
    if distinct < _ENOUGH_IN_TAIL:
        worth = f", which overlap and are worth about {distinct:.2g}" if overlap > 1 else ""
        verdict = "only the most extreme loss seen" if beyond < 1 else "rough"
        warn(
            f"Only {beyond:.3g} of {count:,} historical scenarios lie beyond {percent(extreme)}"
            f"{worth}, so the figures are {verdict}: use a longer history or a lower confidence."
        )


def _inflation(confidence: float, overlap: int) -> float:
    """Return the factor by which overlap raises the variance of the share beyond a quantile.

    It is exact for a loss that is linear in independent normal days.
    """
    from scipy import special

    correlation = 1 - np.arange(1, overlap) / overlap
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    apart = 2 * special.owens_t(special.ndtri(confidence), slope)
    return float(1 + 2 * (1 - apart / (confidence * (1 - confidence))).sum())


def _figures(
    losses: Losses, confidence: float, overlap: int, least_error: float, rule: str
) -> RiskFigures:
    from scipy import special

    ordered, n = np.sort(losses.total), len(losses.total)
    figures = [tail.of_sorted(np.sort(each), confidence) for each in (ordered, *losses.halves)]

    # Maritz and Jarrett: the probability that each order statistic is the quantile of a resample.
    beyond = losses.total > figures[0][0]
    distinct = n / with_clustering(_inflation(confidence, overlap), beyond, overlap)
    shapes = confidence * (distinct + 1), max((1 - confidence) * (distinct + 1), 1.0)
    weights = np.diff(special.betainc(*shapes, np.arange(n + 1) / n))
    var_error = math.sqrt(weights @ (ordered - weights @ ordered) ** 2)
    excess = np.maximum(ordered - figures[0][0], 0.0)
    es_error = excess.std() / ((1 - confidence) * math.sqrt(distinct))
    if confidence > 0.5:  # a handful of excesses can be alike by chance
        es_error = max(es_error, var_error)
    if rule != QUANTILES[0]:
        quantiles = (
            np.quantile(x, confidence, method=cast(Any, rule)) for x in (ordered, *losses.halves)
        )
        figures = [(float(var), es) for var, (_, es) in zip(quantiles, figures, strict=True)]
    return tail.corrected(figures, (var_error, es_error), least_error)


def _probability(losses: Losses, threshold: float, overlap: int) -> TailProbability:
    shares = [float(np.mean(each > threshold)) for each in (losses.total, *losses.halves)]
    n, p = len(losses.total), shares[0]
    inflation = _inflation(1 - p, overlap) if 0 < p < 1 else 1.0
    variance = p * (1 - p) * with_clustering(inflation, losses.total > threshold, overlap) / n
    return tail.counted_probability(shares, math.sqrt(variance), n)
