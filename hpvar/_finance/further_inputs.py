"""Checks the further factors that a market is given: as histories, or as levels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import FloatArray
from hpvar._finance import past
from hpvar._finance.currencies import checked_code, fx_factor, in_one_currency, pair_of
from hpvar._finance.factors import Factor, FactorKind, Factors
from hpvar._finance.further import FurtherFactors
from hpvar._finance.history import History
from hpvar._finance.term_structure import TermStructure, checked_tenor, gathered

_VOL, _FX, _RATE = FactorKind.VOL, FactorKind.FX, FactorKind.RATE
_WILDEST_RATE = 0.1  # a deviation over a year: a larger one must be in percent
_TENOR_IN_DAYS = 20  # from here on, a bare number is more likely an option's days than its years


def _items(name: str, given: Any, example: str) -> list[tuple[Any, Any]]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{name} must give each by name, as in {example}.")
    return [] if given is None else list(given.items())


def _in_currency(
    assets: Sequence[str], currency: object, currencies: object, curves: Sequence[str], fx: object
) -> FurtherFactors:
    """Check the currencies. A lone curve names that of results."""
    by_asset = {
        asset: checked_code(f"currencies[{asset!r}]", code)
        for asset, code in _items("currencies", currencies, "{'DAX': 'EUR'}")
    }
    if unknown := by_asset.keys() - set(assets):
        raise InputError(f"currencies names {listing(sorted(map(str, unknown)))}, with no price.")
    if currency is not None:
        return FurtherFactors(checked_code("currency", currency), by_asset)
    if fx is not None or by_asset or len(curves) > 1:
        raise InputError(
            "A market in several currencies needs that of its results: pass currency='USD' "
            "(--currency USD), or another."
        )
    return FurtherFactors(next(iter(curves), None))


def _vol_factor(name: str, label: object) -> Factor:
    """Read an asset, or an asset and a tenor."""
    match label:
        case (asset, None | ""):
            return _vol_factor(name, asset)
        case (asset, float(blank)) if np.isnan(blank):  # as a MultiIndex has None
            return _vol_factor(name, asset)
        case (str(asset), tenor):
            years = checked_tenor(f"{name}[{asset!r}]", tenor)
            if years >= _TENOR_IN_DAYS and not str(tenor).strip()[-1].isalpha():
                raise InputError(
                    f"{name}[{asset!r}] has the tenor {tenor}, which means years: write "
                    f"'{years:g}d' for days, or '{years:g}y' if years are meant."
                )
            return Factor(_VOL, asset, tenor=years)
    return Factor(_VOL, checks.label(f"Each asset in {name}", label))


def _rate_factor(currency: str, tenor: object) -> Factor:
    years = None if tenor is None else checked_tenor(f"curves[{currency!r}]", tenor)
    return Factor(_RATE, currency, in_logs=False, tenor=years)


def _with_levels(further: FurtherFactors, levels: Mapping[Factor, float]) -> FurtherFactors:
    vols, pairs, curves = (
        gathered(levels, [*Factors(levels).of_kind(k)]) for k in (_VOL, _FX, _RATE)
    )
    return replace(further, vols=vols, fx={p[:3]: each for p, each in pairs.items()}, curves=curves)


def _require_distinct(factors: Sequence[Factor]) -> None:
    if len(set(factors)) < len(factors):
        twice = next(factor for factor in factors if factors.count(factor) > 1)
        raise InputError(f"The market is given {twice.title} twice: give it once.")


def from_histories(
    prices: History | None,
    *,
    vols: Any,
    vol_proxy: Any,
    fx: Any,
    currency: object,
    currencies: object,
    curves: object,
) -> FurtherFactors:
    """Check the arguments of `Market.from_prices`. What is later than the prices is left out."""
    assets = () if prices is None else prices.names
    by_currency = _items("curves", curves, "{'USD': zero_rates}")
    codes = [checked_code("Each name in curves", code) for code, _ in by_currency]
    further = _in_currency(assets, currency, currencies, codes, fx)
    parts = [_curve(code, table) for code, (_, table) in zip(codes, by_currency, strict=True)]
    if fx is not None:
        parts.insert(0, _exchange_rates(fx, str(further.currency)))
    implied = [] if vols is None else [_implied(vols, assets)]
    proxies, proxied = ([], {}) if vol_proxy is None else _proxies(vol_proxy, assets, implied)
    if not (parts := [*implied, *proxies, *parts]):
        return further
    _require_distinct([factor for part in parts for factor in part.factors])
    history = History.together(parts, until=prices)
    history = history.select(sorted(history.factors, key=_order))
    further = _with_levels(further, history.latest)
    shared = {
        asset: TermStructure(Factor(_VOL, asset), (proxy,), (1.0,))
        for asset, proxy in proxied.items()
    }
    own = {asset: each for asset, each in further.vols.items() if asset in assets}
    return replace(further, vols={**own, **shared}, proxied=frozenset(proxied), history=history)


def _table(name: str, table: Any, factor_of: Callable[[Any], Factor]) -> History:
    """Check a table by date, whose columns may have any labels."""
    if getattr(table, "ndim", 0) == 1 and hasattr(table, "to_frame"):
        table = table.to_frame(table.name or "")
    if not hasattr(table, "columns") or not hasattr(table, "set_axis"):
        raise InputError(f"{name} must be a DataFrame with a row for each date.")
    history = past.dated(name, table.set_axis([repr(label) for label in table.columns], axis=1))
    return replace(history, factors=Factors(map(factor_of, table.columns)))


def _implied(vols: Any, assets: Sequence[str]) -> History:
    history = _table("vols", vols, lambda label: _vol_factor("vols", label or "(no name)"))
    return past.in_fractions("vols", _of_assets("vols", history, assets), remedy=past.DIVIDE)


def _of_assets(name: str, history: History, assets: Sequence[str]) -> History:
    """Keep the volatilities of some assets."""
    known = set(assets)
    unknown = list(dict.fromkeys(each.name for each in history.factors if each.name not in known))
    own = history.select(each for each in history.factors if each.name in known)
    if not own.factors:
        raise InputError(
            f"{name} has the columns {listing(unknown)}, and the prices have {listing(assets)}: "
            "name each column after its asset (NAME=FILE)."
        )
    if unknown and known - {each.name for each in own.factors}:
        warn(f"{name} has {listing(unknown)}, with no price: check the names.")
    return own


def _proxies(
    table: Any, assets: Sequence[str], implied: Sequence[History]
) -> tuple[list[History], dict[str, Factor]]:
    """Return their history, and the factor of each asset. A lone stranger serves all the assets."""
    history = _table("vol_proxy", table, lambda label: Factor(_VOL, str(label or "proxy")))
    if len(history.factors) == 1 and history.factors[0].name not in assets:
        own = {factor.name for each in implied for factor in each.factors}
        return [history], {asset: history.factors[0] for asset in assets if asset not in own}
    history = _of_assets("vol_proxy", history, assets)
    return [history], {factor.name: factor for factor in history.factors}


def _exchange_rates(fx: Any, base: str) -> History:
    history = _table("fx", fx, lambda label: Factor(_FX, str(label)))
    _require_distinct([*history.factors])
    quotes: dict[object, FloatArray] = {
        factor.name: levels
        for factor, levels in zip(history.factors, history.levels.T, strict=True)
    }
    prices = in_one_currency(quotes, base)
    factors = Factors(fx_factor(currency, base) for currency in prices)
    return replace(history, factors=factors, levels=np.column_stack([*prices.values()]))


def _curve(currency: str, table: Any) -> History:
    name, flat = f"curves[{currency!r}]", getattr(table, "ndim", 0) == 1
    history = _table(name, table, lambda tenor: _rate_factor(currency, None if flat else tenor))
    return past.in_fractions(name, history, remedy=past.DIVIDE)


def from_levels(
    assets: Sequence[str],
    *,
    implied_vols: object,
    fx: object,
    currency: object,
    currencies: object,
    curves: object,
    factor_vols: object,
    factor_correlation: Any,
) -> FurtherFactors:
    """Check the arguments of `Market`."""
    by_currency = _items("curves", curves, "{'USD': {1: 0.03, 10: 0.04}}")
    codes = [checked_code("Each name in curves", code) for code, _ in by_currency]
    further = _in_currency(assets, currency, currencies, codes, fx)
    levels = [
        (_vol_factor("implied_vols", label if tenor is None else (label, tenor)), level)
        for label, given in _items("implied_vols", implied_vols, "{'A': 0.2}")
        for tenor, level in _by_tenor(f"implied_vols[{label!r}]", given, _positive_vol)
    ]
    if unknown := {factor.name for factor, _ in levels} - set(assets):
        raise InputError(f"implied_vols names {listing(sorted(unknown))}, which has no price.")
    quotes = {
        p: np.array([checks.positive(f"fx[{p!r}]", x)])
        for p, x in _items("fx", fx, "{'EURUSD': 1.1}")
    }
    prices = in_one_currency(quotes, str(further.currency))
    levels += [(fx_factor(code, further.currency), price.item()) for code, price in prices.items()]
    levels += [
        (_rate_factor(code, tenor), level)
        for code, (_, given) in zip(codes, by_currency, strict=True)
        for tenor, level in _by_tenor(f"curves[{code!r}]", given, checks.rate)
    ]
    _require_distinct([factor for factor, _ in levels])
    further, named = _with_levels(further, dict(levels)), _Named(assets, [f for f, _ in levels])
    deviations = _deviations(factor_vols, named)
    ordered = {f: deviations[f] for f in sorted(deviations, key=_order)}
    return replace(
        further, deviations=ordered, correlations=_correlations(factor_correlation, named, ordered)
    )


def _order(factor: Factor) -> tuple[int, str, float]:
    return list(FactorKind).index(factor.kind), factor.name, factor.tenor or 0.0


def _positive_vol(name: str, value: object) -> float:
    return checks.positive(name, checks.volatility(name, value))


def _by_tenor(name: str, given: Any, check: checks.Check) -> Iterator[tuple[object, float]]:
    for tenor, level in given.items() if hasattr(given, "items") else [(None, given)]:
        yield tenor, check(name, level)


class _Named:
    """The factors that each label means, with −1 for a pair that is named the other way round."""

    def __init__(self, assets: Sequence[str], factors: Sequence[Factor]) -> None:
        self._factors = {asset: [Factor(FactorKind.PRICE, asset)] for asset in assets}
        for factor in factors:
            for label in {factor.label, replace(factor, tenor=None).label}:
                self._factors.setdefault(label, []).append(factor)

    def __call__(self, name: str, label: object) -> tuple[list[Factor], float]:
        if label in self._factors:
            return self._factors[label], 1.0
        if pair := pair_of(str(label).removesuffix(" (fx)")):
            for sign, way in ((1.0, pair), (-1.0, pair[::-1])):
                if found := self._factors.get(fx_factor(*way).label):
                    return found, sign
        further = [
            label for label, found in self._factors.items() if found[0].label != found[0].name
        ]
        raise InputError(
            f"{name} names {label!r}, which is no factor of the market. Beyond its assets it has "
            f"{listing(further, most=12) or 'none'}.{checks.suggestion(label, self._factors)}"
        )


def _deviations(given: object, named: _Named) -> dict[Factor, float]:
    found: dict[Factor, float] = {}
    for label, value in _items("factor_vols", given, "{'A (vol)': 0.8, 'USD (rate)': 0.01}"):
        name, (factors, _) = f"factor_vols[{label!r}]", named("factor_vols", label)
        deviation = checks.volatility(name, value)
        if factors[0].kind is FactorKind.PRICE:
            raise InputError(f"{name} is that of a price: give it in vol, or name '{label} (vol)'.")
        if factors[0].kind is _RATE and deviation > _WILDEST_RATE:
            raise InputError(
                f"{name} is {deviation:g}, but rates move by differences: give 0.01 for "
                "a deviation of 100 basis points a year."
            )
        found |= dict.fromkeys(factors, deviation)
    return {factor: deviation for factor, deviation in found.items() if deviation}


def _correlations(
    given: Any, named: _Named, moving: Mapping[Factor, float]
) -> dict[tuple[Factor, Factor], float]:
    """Return those that are given. The tenors of one curve otherwise move in parallel."""
    parallel = [(a, b) for a, b in combinations(moving, 2) if (a.kind, a.name) == (b.kind, b.name)]
    found = dict.fromkeys([*parallel, *(pair[::-1] for pair in parallel)], 1.0)
    pairs = given.stack() if getattr(given, "ndim", 0) == 2 and hasattr(given, "stack") else given
    stated: dict[tuple[Factor, Factor], float] = {}
    for labels, value in _items("factor_correlation", pairs, "{('A', 'A (vol)'): -0.7}"):
        name = f"factor_correlation[{labels!r}]"
        if not (isinstance(labels, tuple) and len(labels) == 2):
            raise InputError(f"{name} must name two factors, as in ('A', 'A (vol)').")
        (ones, sign), (others, other_sign) = (named("factor_correlation", each) for each in labels)
        correlation = sign * other_sign * checks.within(name, value, -1 - 1e-9, 1 + 1e-9)
        for a, b in product(ones, others):
            if abs(stated.setdefault((a, b), correlation) - correlation) > 1e-6:
                raise InputError(f"{name} differs from what was given for the same two factors.")
            stated[b, a] = correlation
    return found | {(a, b): value for (a, b), value in stated.items() if a != b}
