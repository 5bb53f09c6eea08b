"""The call that brings a netting set, credit and funding together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.timings import Timings
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.inputs.nodes import MOST_PATHS
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._finance.book import Book
from hpvar._finance.conventions import Schedule, discount
from hpvar._finance.instruments import terms
from hpvar._finance.market import Market
from hpvar._pricing import path_plans
from hpvar._xva import schedule
from hpvar._xva.adjustments import Adjustments, figures
from hpvar._xva.netting import Nesting, NettingSet
from hpvar._xva.result import ADJUSTMENTS, PROFILES, SUFFIXES, XVAResult
from hpvar._xva.terms import Credit, FundingFunction

_LARGE_BIAS = 0.04  # of the figure, beyond which what is left of it may matter


def xva(
    book: Book,
    market: Market,
    counterparty: Credit,
    own: Credit | None = None,
    funding: FundingFunction | None = None,
    *,
    dates: Schedule = 10,
    outer: int = 2**14,
    inner: int | Sequence[int] | None = None,
    nested: bool = False,
    steps: int = 50,
    solver: str = "auto",
    confidence: float = 0.95,
    seed: int | None = 0,
    backend: str | Backend = "auto",
) -> XVAResult:
    """Compute the adjustments for default and funding of a book, as one netting set.

    See ``docs/xva.md``.

    Parameters
    ----------
    book : Book
    market : Market
    counterparty, own : Credit
        By default we never default.
    funding : Funding or callable, optional
        A function ``funding(years, value, adjustment)`` returns the yearly cost on each path.
    dates : int, or sequence of float, date or str
        When exposure is measured, or a count of dates, evenly spaced to the last expiry. Much
        shorter positions then get further dates, and so does each change of a hazard.
    outer : int
        The paths of the market.
    inner : int or sequence of int, optional
        The inner paths on the first date, by default √outer. They fall in step with the time that
        is left. A sequence gives them for each date.
    nested : bool
        Use inner paths even for instruments that can be valued without them, but for barriers.
    steps : int
        The times at which an American may be exercised, a knock-out pay its rebate, or one of
        several barriers be touched.
    solver : {"auto", "cholesky", "householder", "eigen"}
        For the regressions at the nodes, as in `solve_batch`.
    confidence : float
        That of the potential future exposure.
    seed, backend
        As for `var`.

    Returns
    -------
    XVAResult

    Examples
    --------
    >>> book = hv.Book([(100, hv.European("A", "call", strike=100, expiry=1.0))])
    >>> result = hv.xva(book, hv.Market({"A": 100.0}, 0.2), hv.Credit(hazard=0.03, recovery=0.4))
    >>> round(result.value), round(result.cva)
    (797, 14)
    """
    checks.instance("book", book, Book, "hv.Book or hv.read_book")
    checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
    checks.instance("counterparty", counterparty, Credit, "hv.Credit")
    own = Credit(0.0) if own is None else checks.instance("own", own, Credit, "hv.Credit")
    if funding is not None and not callable(funding):
        raise InputError(f"funding cannot be {funding!r}: give hv.Funding(...), or a function.")
    dates, outer = terms.schedule("dates", dates), checks.integer("outer", outer, 64, 2**31)
    nesting = Nesting(
        checks.flag("nested", nested),
        checks.integer("steps", steps, 1, 10_000),
        checks.choice("solver", solver, SOLVERS),
    )
    given = [math.isqrt(outer)] if inner is None else checks.numbers("inner", inner, _paths)
    confidence, seed = checks.confidence(confidence), checks.seed(seed)
    market, timings = market._select(book.underlyings), Timings()

    demand = Demand(outer, 64 * len(book) * int(given[0]))
    chosen = backends.resolve(backend)
    with chosen._open(demand, timings) as engine:
        host = backends.host_engine(2**30, chosen._host_threads(), engine.precision)
        with timings.stage("prepare"), host as preparing:
            netting = NettingSet(book, market, nesting, preparing)
            times = schedule.times(
                dates, market, netting.expiries, counterparty._knots + own._knots
            )
            life = max(netting.expiries, default=0.0)
            paths = schedule.inner_paths(given, times, life, each=checks.is_several(inner))
            path_plans.warn_if_too_wide(max(market.vol.values()) * math.sqrt(times[-1]))
        with timings.stage("simulate"):
            run = netting.simulate(engine, times, paths, outer, seed)
        provenance = {"backend": engine.name, "precision": engine.precision}
        details = {"value": netting.value, "positions": len(book), **engine.describe()}
    if netting.is_nested:
        details["inner_paths"] = paths
    details |= {"date": market.date.isoformat()} if market.date else {}
    with timings.stage("adjust"):
        settings = Adjustments(times, float(market.rate), counterparty, own, funding)
        adjustments, exposure = figures(run, settings, confidence)
    sizes = np.maximum(_LARGE_BIAS * np.abs(adjustments.value).max(), 3 * adjustments.error)
    if (np.abs(adjustments.bias) > sizes).any():
        warn("The bias from the inner paths is large, and some of it may be left: raise inner.")

    columns = {
        name + end: rows[i]
        for i, name in enumerate(PROFILES)
        for end, rows in zip(SUFFIXES, exposure, strict=True)
    }
    table = pd.DataFrame(
        columns | {"discount": discount(market.rate, times)}, pd.Index(times, name="years")
    )
    amounts = {
        name + end: float(row[i])
        for i, name in enumerate(ADJUSTMENTS)
        for end, row in zip(SUFFIXES, adjustments, strict=True)
    }
    fields: dict[str, Any] = amounts | provenance
    return XVAResult(
        **fields,
        value=netting.value,
        exposure=table,
        confidence=confidence,
        method="random",
        trials=outer,
        seed=seed,
        timings=dict(timings),
        details=details,
    )


def _paths(name: str, value: object) -> float:
    return checks.integer(name, value, 2, MOST_PATHS)
