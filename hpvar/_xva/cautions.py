"""Warnings of what may move a figure, and is not in its error."""

import math
from dataclasses import replace

import numpy as np

from hpvar._base.errors import listing, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.outer import ByPlan
from hpvar._compute.inputs.paths import Payoff
from hpvar._finance.book import naming
from hpvar._xva.adjustments import Adjustments, Estimates, by_span
from hpvar._xva.contracts import InnerPaths, Nodes, priced
from hpvar._xva.netting import NettingSet, SimulatedExposures
from hpvar._xva.simulated import NestedContract

_LARGE_BIAS = 0.04  # of the figure, beyond which what is left of it may matter
_MATERIAL = 0.02  # of the mean exposure
_SHORT_LIFE = 0.25  # of the years to expiry
_SURE = 1.05  # times the years to the first date; with a shorter mean life, exercise then is sure
_ENOUGH_PATHS = 2**12  # to tell whether something is material
_DEVIATIONS = np.linspace(-2, 2, 5)  # of the prices at which a user's pricer is tried


def of_nesting(adjustments: Estimates, exposure: Estimates) -> None:
    """Warn if the bias of the inner paths is too large to be sure that it is all taken off."""
    # FVA and TVA may be small by cancelling, and so are set against the largest figure.
    figures = np.abs(adjustments.value)
    figures[2:] = figures.max()
    for sizes, (_, error, bias) in ((figures, adjustments), (exposure.value.max(), exposure)):
        if (np.abs(bias) > np.maximum(_LARGE_BIAS * sizes, 3 * error)).any():
            warn("The bias from the inner paths is large, and some of it may be left: raise inner.")
            return


def own_vol_drifts(netting: NettingSet, engine: Engine) -> FloatArray:
    """Return what each position's expected value gains by expiry, for its own volatility."""
    drifts = np.zeros(len(netting.positions))
    for place, (name, quantity, contract, _, price) in enumerate(netting.positions):
        today = contract.today
        vol = np.array([[today.market.vol[asset] for asset in today.assets]])
        if (vol != today.vol).any():
            with naming(name):
                at_market = priced(contract.product, replace(today, vol=vol), engine).item()
            drifts[place] = quantity * (at_market - price)
    return drifts


def of_fitted_rules(netting: NettingSet, engine: Engine) -> None:
    """Warn of baskets that start near their boundary of exercise, which is only fitted.

    Its error moves the mean life by about 2% of the years to expiry, however short that life is.
    """
    near = []
    for position in netting.positions:
        rule = position.contract.rule
        if position.quantity and isinstance(rule, ByPlan) and rule.plan.payoff == Payoff.EXERCISE:
            life = netting.mean_life(position, engine)
            if _SURE * rule.times[0] < life < _SHORT_LIFE * rule.times[-1]:
                near.append(position.name)
    if near:
        warn(
            f"Exercise of {listing(near)} is likely soon, and its timing rests on a fitted rule. "
            "Its share of the exposure and of the adjustments may be off by 5 to 15%."
        )


def _shortfalls(netting: NettingSet, today: FloatArray) -> FloatArray:
    """Return by how much, beyond doubt, a node's regressions undervalue each position today."""
    found = np.zeros(len(today))
    for place, (_, quantity, contract, _, price) in enumerate(netting.positions):
        regresses = isinstance(contract, NestedContract) and contract.plan.payoff == Payoff.EXERCISE
        if regresses and (values := np.abs(today[place])).any():
            most = values.mean() + 3 * values.std() / math.sqrt(len(values))
            found[place] = max(abs(quantity) * price - most, 0)
    return found


def of_values(
    netting: NettingSet, run: SimulatedExposures, terms: Adjustments, drifts: FloatArray
) -> None:
    """Warn of the positions whose values at the nodes stray from their prices, if that matters."""
    if names := _material(netting, run, terms, drifts):
        warn(
            f"The volatility of {names} is not the market's, with which the outer paths move. The "
            "expected value drifts from today's, and the exposure and the adjustments with it: "
            "give the option and the market the same volatility."
        )
    if names := _material(netting, run, terms, _shortfalls(netting, run.today)):
        warn(
            f"The regressions at the nodes undervalue {names}, since they exercise on the payoff "
            "alone. The exposure and the adjustments are off by more than their errors."
        )


def _material(
    netting: NettingSet, run: SimulatedExposures, terms: Adjustments, gaps: FloatArray
) -> str:
    """List the positions with gaps in their values, if those would move the mean exposure.

    A gap opens or closes over a position's life, so half of it counts.
    """
    if not (sizes := np.abs(gaps)).any():
        return ""
    ends = np.array([position.contract.end for position in netting.positions])
    shifts = (np.cumsum(terms.lengths) - terms.lengths / 2 < ends[:, np.newaxis]).T @ sizes / 2
    owed = by_span(run.exposures.values[..., :_ENOUGH_PATHS])
    for side in (owed, -owed):
        moved = terms.lengths @ (shifts * (side > 0).mean(axis=1))
        if moved > _MATERIAL * terms.lengths @ np.maximum(side, 0).mean(axis=1):
            places = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
            return listing(netting.positions[place].name for place in places)
    return ""


def of_unknown_lives(
    netting: NettingSet, times: FloatArray, engine: Engine, *, is_spaced: bool
) -> None:
    """Warn of users' contracts whose ageing shows that they end, but not on the last date."""
    expired: list[str] = []
    lasting: list[str] = []
    for name, quantity, contract, _, _ in netting.positions:
        if not (quantity and contract.product.is_black_box):
            continue
        logs = np.outer(contract.today.vol[0] * math.sqrt(times[-1]), _DEVIATIONS)
        ages = 0.0, *np.append(0.0, times)[-2:].tolist()
        nodes = (Nodes.stateless(age, range(len(_DEVIATIONS)), logs) for age in ages)
        with naming(name):
            first, late, last = (contract.value(engine, each, InnerPaths(0, 0)) for each in nodes)
        if last.any() and (first != last).any():
            (expired if (late == last).all() else lasting).append(name)
    if expired:
        warn(
            f"The value of {listing(expired)} stops ageing before the last date, yet still counts "
            "as exposure, since a Custom never settles: have its pricer give zero after expiry."
        )
    if lasting and is_spaced:
        warn(
            f"The dates end with the other positions, at {times[-1]:g} years, and "
            f"{listing(lasting)} may last longer: give the times themselves, up to its end."
        )
