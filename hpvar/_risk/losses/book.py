"""The loss of a book of instruments over a horizon."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hpvar._base import checks
from hpvar._base.caching import cached_property
from hpvar._base.errors import collected
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._finance.book import Book
from hpvar._finance.factor_covariance import Covariance
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._pricing.greeks.expansion import Expansion
from hpvar._risk.losses import distributions
from hpvar._risk.losses.base import PreparedLoss, QuadraticApproximation, RoughlyPrepared
from hpvar._risk.losses.delta_gamma import REDUCTIONS, DeltaGamma
from hpvar._risk.losses.distributions import StudentT
from hpvar._risk.losses.factor_loss import FactorLoss
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.valuations import registry, stencil, unseen
from hpvar._risk.valuations.base import Valuation
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.settings import DeltaGammaValuation, Full, ValuationSettings

DRIFTS = ("zero", "risk-neutral")
DEFAULT_HORIZON_DAYS = 10


@public
class BookLoss(FactorLoss):
    """What a book loses over a horizon, given a distribution of its factors or their history.

    Parameters
    ----------
    book : Book
    market : Market
    horizon_days : float
        In trading days, 252 to the year.
    valuation : {"full", "nested", "smart", "delta-gamma"}, Full, Nested or Smart
        How the book is valued at the horizon. "full" prices each position again, by a formula if
        it has one and otherwise on inner paths. "nested" uses inner paths wherever it can.
        "smart" prices costly positions at a few points, and interpolates.
        "delta-gamma" is the second-order expansion in those moves, plus theta times the horizon.
        See ``docs/option-books.md``.
    drift : {"zero", "risk-neutral"}
        The mean of the log returns of prices: zero, or ``rate − dividend − vol²/2`` a year.
    distribution : {"normal", "student-t"} or StudentT
        Of the moves of all the factors.
    age : bool
        Whether options grow older by the horizon: by the calendar days that it spans if the expiry
        is a date, and otherwise by its trading days.
    repair : bool
        Whether to repair badly indefinite correlations, as for `DeltaGamma`.
    reduction : {"auto", "full", "krylov"}
        That of `delta_gamma`, and so of the valuation "delta-gamma": see `DeltaGamma`.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> book = hv.Book([(1, hv.European("A", "call", strike=100, expiry=1.0))])
    >>> loss = hv.BookLoss(book, market, horizon_days=21, drift="risk-neutral")
    >>> round(loss.value, 2), round(hv.var(loss, 0.95).var, 2)
    (11.84, 6.27)
    """

    _valuation: BookValuation

    def __init__(
        self,
        book: Book,
        market: Market,
        horizon_days: float = DEFAULT_HORIZON_DAYS,
        valuation: str | ValuationSettings = "full",
        drift: str = "zero",
        *,
        distribution: str | StudentT = "normal",
        age: bool = True,
        repair: bool = False,
        reduction: str = "auto",
    ) -> None:
        self._book = checks.instance("book", book, Book, "hv.Book or hv.read_book")
        checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
        self._settings = registry.resolve(valuation)
        self._drift = checks.choice("drift", drift, DRIFTS)
        self._distribution, self._dof = distribution, distributions.dof_of(distribution)
        self._horizon_days = checks.positive("horizon_days", horizon_days)
        self._repair = checks.flag("repair", repair)
        self._reduction = checks.choice("reduction", reduction, REDUCTIONS)
        self._whole_market, self._market = market, market._for_book(book)
        self._horizon = Horizon(self._horizon_days, self._market.date, checks.flag("age", age))
        self._history = self._market._past
        self._valuation = self._settings._valuation(book, self._market, self._horizon)
        # Of concurrent first calls, all use the first result, with no lock for a fork to inherit.
        self._models: list[FactorDistribution] = []
        self._approximations: list[QuadraticApproximation] = []
        self._revalued: Self | None = None
        self._reviews: dict[Any, Any] = {}  # of what is held still, by a method's own factors
        self._is_quadratic = isinstance(self._settings, DeltaGammaValuation)
        if self._is_quadratic:
            unseen.warn_of_expiries(self._valuation.positions)

    @property
    def value(self) -> float:
        """The book's value today."""
        return self._valuation.value

    @cached_property
    def delta_gamma(self) -> DeltaGamma:
        """The book's expansion in the moves of its factors, about their mean."""
        with collected() as messages:
            unseen.warn_of_expiries(self._valuation.positions)
            DeltaGammaValuation()._warn(self._valuation)
        self._form._caveats = messages
        return self._form

    @cached_property
    def _form(self) -> DeltaGamma:
        """The same for hpvar's own use, with no search for the paths that it cannot see."""
        (mean, covariance), factors = self._moments(), self._valuation.factors
        delta, gamma, theta = self._valuation.expanded(range(len(self._book))).about(mean)
        return DeltaGamma(
            dict(zip(factors.labels, delta, strict=True)),
            gamma,
            covariance,
            theta,
            distribution=self._distribution,
            repair=self._repair,
            reduction=self._reduction,
        )._shown_dense()

    def __repr__(self) -> str:
        shown = ("positions", "horizon_days", "valuation", "drift")
        return f"<BookLoss: {', '.join(f'{name}={self._describe()[name]!r}' for name in shown)}>"

    @cached_property
    def _caveats(self) -> list[str]:  # type: ignore[override]
        with collected() as messages:
            self._settings._warn(self._valuation)
        return messages

    def _of_book(self, book: Book) -> "BookLoss":
        """Return the loss of another book, in the same market and with the same settings."""
        model = self._whole_market, self._horizon_days, self._settings, self._drift
        return BookLoss(
            book,
            *model,
            distribution=self._distribution,
            age=self._horizon.ages,
            repair=self._repair,
            reduction=self._reduction,
        )

    def _valued_by(self, chosen: ValuationSettings) -> BookValuation:
        if chosen == self._settings:
            return self._valuation
        return chosen._valuation(self._book, self._market, self._horizon)

    @cached_property
    def _quick_valuation(self) -> BookValuation:
        """One for checks: expansions are valued one by one, and formulas all at once."""
        if self._is_quadratic and Full()._has_formulas(self._book, self._horizon):
            with collected():
                return self._valued_by(Full())
        return self._valuation

    def _with_valuation(self, valuation: Valuation) -> Self:
        assert isinstance(valuation, BookValuation)
        if valuation is self._valuation:
            return self
        # The latest is kept, with its preparation, since calls often repeat.
        if (other := self._revalued) is None or other._valuation is not valuation:
            other = copy(self)
            for name in ("delta_gamma", "_form", "_quick_valuation"):
                vars(other).pop(name, None)
            other._valuation, other._models, other._approximations = valuation, [], []
            other._revalued, self._revalued = None, other
        return other

    def _moments(self) -> tuple[FloatArray, Covariance]:
        years = self._horizon.years if self._drift == "risk-neutral" else 0.0
        market, mean = self._market, np.zeros(len(self._market._factors))
        for row, (asset, vol) in enumerate(market._price_vol.items() if years else ()):
            rate = market._zero_rate(years, market._further.currencies.get(asset, market.currency))
            mean[row] = (rate - market.dividend[asset] - vol**2 / 2) * years
        return mean, market._covariance(self._horizon.years)

    @property
    def _cost(self) -> int:
        if self._is_quadratic:
            return self._form._cost
        n = len(self._market._factors)
        rank = len(self._history.returns) if self._history else n
        draws = 1 + len({point.share for point in self._valuation.path_points})
        return self._valuation.cost + draws * (2 * n + n * min(n, 2 * rank) // 32)

    @property
    def _usual_trials(self) -> int:
        return super()._usual_trials if self._is_quadratic else self._valuation.affordable_trials

    def _model(self, threads: int) -> FactorDistribution:
        if not self._models:
            self._models.append(super()._model(threads))
        return self._models[0]

    def _prepare(self, threads: int, workspace: Workspace | None = None) -> PreparedLoss:
        if not self._is_quadratic:
            return Revaluation(self._model(threads), self._valuation, self._describe())
        prepared = self._form._prepare(threads, workspace)
        return replace(prepared, facts={**self._describe(), **prepared.facts})

    def _prepare_roughly(self, workspace: Workspace, *, simulated: bool) -> RoughlyPrepared | None:
        if not self._is_quadratic:
            return None
        return self._form._prepare_roughly(workspace, simulated=simulated)

    def _slopes(self, steps: FloatArray) -> FloatArray:
        return -self._form.delta if self._is_quadratic else super()._slopes(steps)

    def _expansions(self, model: FactorDistribution) -> list[Expansion]:
        valuation = self._valuation
        if self._is_quadratic:
            return self._form._expansions(model)
        found = [valuation.expanded(valuation.others).about(model.mean)]
        if valuation.formulas:
            with host_engine(work=2**30) as engine:
                job = valuation.factors, model.mean, model.deviations, engine
                found.append(stencil.expanded(valuation.formulas, *job))
        return found

    def _approximation(self, threads: int) -> QuadraticApproximation:
        if not self._approximations:
            self._approximations.append(super()._approximation(threads))
        return self._approximations[0]

    def _describe(self) -> dict[str, object]:
        return {
            "value": self.value,
            **({"date": str(self._market.date)} if self._market.date else {}),
            **({"currency": self._market.currency} if self._market.currency else {}),
            "positions": len(self._book),
            "horizon_days": self._horizon_days,
            "valuation": self._settings.name,
            "drift": self._drift,
            **({"estimator": self._history.estimator.name} if self._history else {}),
            **({"dof": self._dof} if self._dof else {}),
        }
