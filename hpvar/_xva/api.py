"""The call that brings a netting set, credit and funding together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.timings import Timings
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.backends.fallback import restartable
from hpvar._compute.inputs.nodes import MOST_PATHS
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._finance.book import Book
from hpvar._finance.conventions import Schedule, discount
from hpvar._finance.instruments import terms
from hpvar._finance.market import Market
from hpvar._pricing import path_plans
from hpvar._pricing.products import holdings
from hpvar._pricing.products.base import HasFormula
from hpvar._xva import cautions, schedule
from hpvar._xva.adjustments import Adjustments, figures
from hpvar._xva.netting import Nesting, NettingSet
from hpvar._xva.result import ADJUSTMENTS, PROFILES, SUFFIXES, XVAResult
from hpvar._xva.terms import Credit, FundingFunction

_TO_PREPARE = 2**25  # normals, or their worth: to price a contract that has no formula


@restartable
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
        When exposure is reported, or a count of dates, evenly spaced to the last expiry. Much
        shorter positions then get further dates, and so does each change of a hazard. For the
        adjustments the book is valued in between too, up to the last date.
    outer : int
        The paths of the market.
    inner : int or sequence of int, optional
        The inner paths on the first date, by default √outer. They fall in step with the time that
        is left. A sequence gives them for each date.
    nested : bool
        Use inner paths even for instruments that can be valued without them, but for barriers.
    steps : int
        An American's dates of exercise on inner paths, and the straight pieces of its boundary,
        which are at least 16. Also the least steps of outer paths that watch several barriers.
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
    market, timings = _flat_market(book, market), Timings()

    products = [product for *_, product in holdings(book)]
    size = dates if isinstance(dates, int) else len(dates), int(given[0])
    preparation = _TO_PREPARE * sum(not isinstance(each, HasFormula) for each in products)
    cost = sum(nesting.cost(each, *size) for each in products) + preparation // outer
    demand = Demand(outer, cost)
    with backends.resolve(backend)._open(demand, timings) as engine:
        with timings.stage("prepare"):
            netting = NettingSet(book, market, nesting, engine)
            knots, expiries = counterparty._knots + own._knots, netting.expiries
            shown = schedule.times(dates, market, expiries, knots)
            payments = netting.payments
            times = schedule.valuations(shown, netting.grid, payments, expiries, knots)
            life, each = max(expiries, default=0.0), checks.is_several(inner)
            paths = schedule.inner_paths(given, shown, times, life, each=each)
            cautions.of_unknown_lives(netting, times, engine, is_spaced=isinstance(dates, int))
            cautions.of_fitted_rules(netting, engine)
            drifts = cautions.own_vol_drifts(netting, engine)
            path_plans.warn_if_too_wide(max(market.vol.values()) * math.sqrt(times[-1]))
        with timings.stage("simulate"):
            run = netting.simulate(engine, times, paths, outer, seed)
        provenance = {"backend": engine.name, "precision": engine.precision}
        details = {"value": netting.value, "positions": len(book), **engine.describe()}
        details.pop("prepared_on", None)  # its prices and fits are stages like any other
    rows = np.searchsorted(times, shown)
    if netting.is_nested:
        details["inner_paths"] = [paths[row] for row in rows]
    details |= {"currency": market.currency} if market.currency else {}
    details |= {"date": market.date.isoformat()} if market.date else {}
    with timings.stage("adjust"):
        rate, due = float(market.rate), np.array([*payments])
        settings = Adjustments(np.append(0, times), rate, counterparty, own, funding, due)
        adjustments, exposure = figures(run, settings, 1 + rows, confidence)
        cautions.of_nesting(adjustments, exposure)
        cautions.of_values(netting, run, settings, drifts)

    columns = {
        name + end: profiles[i]
        for i, name in enumerate(PROFILES)
        for end, profiles in zip(SUFFIXES, exposure, strict=True)
    }
    table = pd.DataFrame(
        columns | {"discount": discount(market.rate, shown)}, pd.Index(shown, name="years")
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


def _flat_market(book: Book, market: Market) -> Market:
    """Return the market of a book, and refuse what outer paths of flat lognormal prices lack."""
    own = market._for_book(book)
    further = own._further
    for name, (_, instrument) in zip(book.ids, book, strict=True):
        lacks = {
            "cash, a bond or anything else that has no asset": not instrument._assets,
            "another currency": further.currencies_of(instrument) != (further.currency,),
            "a zero curve": further.currency in further.curves,
            "volatilities by tenor": any(
                further.vol(a).factors[0].tenor for a in instrument._assets
            ),
        }
        for what in (what for what, is_needed in lacks.items() if is_needed):
            raise InputError(
                f"Position {name!r}: xva cannot take {what}. It needs contracts on assets in one "
                "currency, and a market with one rate, and one volatility for each asset."
            )
    return own


def _paths(name: str, value: object) -> float:
    return checks.integer(name, value, 2, MOST_PATHS)
