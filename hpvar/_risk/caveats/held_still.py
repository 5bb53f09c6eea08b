"""The kinds of risk factor that a figure leaves out, and whether that matters."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.errors import collected, listing, warn
from hpvar._base.formatting import money
from hpvar._base.materiality import MATERIAL
from hpvar._compute.backends import host_engine
from hpvar._finance.book import Book
from hpvar._finance.conventions import Time
from hpvar._finance.factors import KIND_NAMES, RATE, Factor, FactorKind, Factors
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._risk.losses.base import Loss
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.methods.base import Method
from hpvar._risk.valuations.smart.settings import Smart
from hpvar._risk.valuations.terms import coded

# One deviation of this share of VaR adds 15% to it at 99%, if it is independent of the rest.
_SHARE_OF_VAR = 0.25
_TOGETHER = 0.5  # the correlation that is assumed between the factors of one kind
_ROUNDING = 1e-6  # of the positions' gross sensitivity
_PATHS = 2**10  # of a position that is simulated, which the moves share


class _Kind(NamedTuple):
    """The `step` by which a kind of factor is tried, its usual deviation a year, and its flags."""

    step: float
    deviation: float
    remedy: str


_KINDS = {
    FactorKind.VOL: _Kind(0.02, 0.33, "vols or vol_proxy (--implied-vols or --vols)"),
    FactorKind.FX: _Kind(0.001, 0.1, "fx (--fx)"),
    FactorKind.RATE: _Kind(0.0005, 0.01, "curves (--curves)"),
}
_SHORTEST_TENOR = (
    1 / 12
)  # a volatility moves as 1/√tenor, and by 115% a year at a month, as the VIX
_CUSTOM_TENOR = 0.5


Exposed = dict[FactorKind, list[tuple[int, str | None]]]
"""For each kind that is held, the places of the positions on it, with the asset or the currency."""


def _exposed(book: Book, market: Market, factors: Factors) -> Exposed:
    """Return what a book depends on, apart from some factors that move."""
    further, moving = market._further, {(each.kind, each.name) for each in factors}
    vols = {asset for asset, each in further.vols.items() if each.factors[0] in factors}
    vols |= {name for kind, name in moving if kind is FactorKind.VOL}
    rates_move, found = RATE in factors, defaultdict[FactorKind, list[tuple[int, str | None]]](list)
    for place, (_, instrument) in enumerate(book):
        if instrument._needs_vol:
            found[FactorKind.VOL] += [(place, a) for a in instrument._assets if a not in vols]
        discounts = not rates_move and instrument._tenors(market) != []
        for currency in further.currencies_of(instrument) if further else [None]:
            if discounts and (FactorKind.RATE, currency) not in moving:
                found[FactorKind.RATE].append((place, currency))
            if currency != further.currency and further.price_of(currency).whole not in factors:
                found[FactorKind.FX].append((place, currency))
    return {kind: found[kind] for kind in _KINDS if found[kind]}


def _described(exposed: Exposed, factors: Factors) -> dict[str, object]:
    return {
        "moved": [name for kind, name in KIND_NAMES.items() if kind in factors.kinds],
        "held_still": [KIND_NAMES[kind] for kind in exposed],
    }


def kinds(book: Book, market: Market, moved: Factors) -> dict[str, object]:
    """Return the kinds of factor that moved, and those of the book that were held still."""
    return _described(_exposed(book, market, moved), moved)


@dataclass
class _Review:
    """What is known of one loss under the factors that a method moves. It is found on first use."""

    loss: BookLoss
    factors: Factors

    @classmethod
    def of(cls, loss: BookLoss, method: Method) -> "_Review":
        own = method._further_factors
        review: _Review = loss._reviews.setdefault(
            tuple(own), cls(loss, loss._market._factors + own)
        )
        return review

    @cached_property
    def exposed(self) -> Exposed:
        return _exposed(self.loss._book, self.loss._market, self.factors)

    @cached_property
    def risks(self) -> list[tuple[FactorKind, list[str], float]]:
        return list(_risks(self.loss, self.exposed)) if self.exposed else []


def describe(loss: Loss, method: Method) -> dict[str, object]:
    """Return the same for a result, if its loss is that of a book."""
    if not isinstance(loss, BookLoss):
        return {}
    review = _Review.of(loss, method)
    return _described(review.exposed, review.factors)


def warn_if_replayed_in_part(book: Book, market: Market) -> None:
    """Warn that past moves, which are chosen for being large, leave volatilities as they are."""
    if FactorKind.VOL in _exposed(book, market, market._factors):
        warn(
            "Volatilities are held still in the replay of past dates, though they moved then: "
            f"to move them, give Market.from_prices {_KINDS[FactorKind.VOL].remedy}."
        )


def warn_if_material(loss: BookLoss, method: Method, var: float) -> None:
    """Warn of each kind of factor that is held still, if an ordinary move is large beside VaR."""
    for kind, names, risk in _Review.of(loss, method).risks:
        if risk > _SHARE_OF_VAR * var:
            whose = f" (of {listing(names)})" if names else ""
            given = (
                "Market.from_prices " + _KINDS[kind].remedy
                if loss._history
                else "the Market factor_vols"
            )
            warn(
                f"{KIND_NAMES[kind].capitalize()} are held still{whose}, but an ordinary move "
                f"over the horizon would gain or lose about {money(risk)}, beside a VaR of "
                f"{money(var)}. To move them, give {given}."
            )
    _warn_of_dividends(loss, var)


def _risks(loss: BookLoss, exposed: Exposed) -> Iterator[tuple[FactorKind, list[str], float]]:
    """Yield each kind that is held, the names that matter most, and one deviation of its P&L."""
    valuation, further = loss._quick_valuation, loss._market._further
    if isinstance(loss._settings, Smart):  # whose calls to a user's pricer are counted
        opaque = [i for i in valuation.others if valuation.positions[i].product.is_black_box]
        valuation = valuation.without(opaque)

    def factor(kind: FactorKind, name: str | None) -> Factor:
        if kind is FactorKind.RATE:
            return further.curve(name, 0.0).whole
        return further.price_of(name).whole if kind is FactorKind.FX else Factor(kind, str(name))

    factors = Factors([]) + (
        factor(k, n) for k, each in exposed.items() for n in dict.fromkeys(n for _, n in each)
    )
    steps = [[0.0, *(_KINDS[kind].step * (f.kind is kind) for kind in exposed)] for f in factors]
    moves = Moves(factors, np.array(steps), np.zeros(1 + len(exposed), dtype=np.int64))
    with collected(), host_engine(work=2**12 * len(loss._book)) as engine:
        losses = replace(valuation, inner=_PATHS).split(engine, moves, "position")[1]
    for column, (kind, entries) in enumerate(exposed.items(), 1):
        # A position on several names is counted with the first of them.
        names = dict(reversed(entries))
        slopes = (losses[[*names], column] - losses[[*names], 0]) / _KINDS[kind].step
        expiries, which = coded([loss._book._named[place][1]._expiry for place in names])
        sizes = (
            slopes * np.array([_deviation(kind, each, loss._market) for each in expiries])[which]
        )
        by_name = defaultdict[str | None, float](float)
        for name, size in zip(
            names.values(), (sizes * loss._horizon.years**0.5).tolist(), strict=True
        ):
            by_name[name] += size
        nets = np.array([*by_name.values()])
        risk = math.sqrt(_TOGETHER * nets.sum() ** 2 + (1 - _TOGETHER) * nets @ nets)
        if risk > _ROUNDING * np.abs(sizes).sum():
            ranked = sorted(by_name, key=lambda name: -abs(by_name[name]))
            yield kind, [name for name in ranked if name and by_name[name]], risk


def _deviation(kind: FactorKind, expiry: Time | None, market: Market) -> float:
    """Return how far a contract's factor of one kind usually moves in a year."""
    if kind is not FactorKind.VOL:
        return _KINDS[kind].deviation
    tenor = _CUSTOM_TENOR if expiry is None else market._tenor(expiry)
    return _KINDS[kind].deviation / math.sqrt(max(tenor, _SHORTEST_TENOR))


def _warn_of_dividends(loss: BookLoss, var: float) -> None:
    """Warn if the dividends of shares, which no loss counts, are large beside VaR."""
    dividends = loss._market._dividend
    if not (loss._horizon.ages and any(dividends.values())):
        return
    shares = (
        p for p in loss._valuation.positions if p.product.is_linear and p.instrument._expiry is None
    )
    income = loss._horizon.years * math.fsum(
        p.quantity * p.today.spot.item() * float(p.today.fx) * p.today.dividend.item()
        for p in shares
    )
    if abs(income) > MATERIAL * abs(var):
        warn(
            f"Dividends within the horizon are not counted. On the book's shares they come to "
            f"{money(income)}, beside a VaR of {money(var)}: allow for them if the book is hedged."
        )
