"""Fits a model to the smiles of a chain."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._implied.chain import Chain
from hpvar._implied.fit import Fit
from hpvar._implied.least_squares import LeastSquares
from hpvar._implied.models import MODELS
from hpvar._implied.nelder_mead import NelderMead
from hpvar._implied.objective import Fitter, SearchSpace
from hpvar._implied.smile import Smile

Date: TypeAlias = str | datetime.date

FITTERS: dict[str, type[Fitter]] = {kind.name: kind for kind in (LeastSquares, NelderMead)}


def calibrate(
    chain: Chain,
    expiry: Date | Sequence[Date] | None = None,
    model: str = "heston",
    *,
    method: str | Fitter = "least-squares",
    moneyness: tuple[float, float] = (0.9, 1.1),
    bounds: Mapping[str, float | tuple[float, float]] | None = None,
    earlier: Sequence[Chain] = (),
    underlying: str | None = None,
    root: str | None = None,
    rate: float | None = None,
) -> Fit:
    """Fit a model of stochastic volatility to option quotes.

    A parameter at its bound, or a poor fit, gives a warning. See ``docs/implied-risk.md``.

    Parameters
    ----------
    chain : Chain
    expiry : date, str or a sequence of them
        Several are fitted together. It may be left out if the chain has only one.
    model : {"heston", "ou"}
    method : {"least-squares", "nelder-mead"}, LeastSquares or NelderMead
    moneyness : (float, float)
        The range of strikes to fit, as fractions of the forward.
    bounds : mapping, optional
        From a parameter to ``(low, high)``, or to one number at which to fix it.
    earlier : sequence of Chain
        Those of the days before, whose volatilities are averaged with today's.
    underlying, root, rate
        As for `Chain.smile`.

    Returns
    -------
    Fit
    """
    space = SearchSpace(MODELS[checks.choice("model", model, MODELS)], bounds)
    if not isinstance(method, Fitter):
        method = FITTERS[checks.choice("method", method, FITTERS)]()
    ends = checks.numbers("moneyness", moneyness, checks.non_negative)
    if len(ends) != 2 or not ends[0] < 1 < ends[1]:
        raise InputError(
            f"moneyness cannot be {moneyness!r}: give fractions of the forward on either side of "
            "one, such as (0.9, 1.1)."
        )
    chains = [chain, *(earlier if checks.is_several(earlier) else [earlier])]
    smiles = _smiles(chains, expiry, underlying=underlying, root=root, rate=rate)
    fitted = [smile.within(*ends) for smile in smiles]
    # An expiry alone needs a quote for each free parameter. Several share them.
    needed = 3 if len(fitted) > 1 else max(space.free.sum(), 1)
    for smile in fitted:
        if len(smile.strike) < needed:
            raise InputError(
                f"The expiry {smile.expiry} has {len(smile.strike)} usable quotes from "
                f"{ends[0]:.0%} to {ends[1]:.0%} of its forward, and a fit needs {needed}: widen "
                "moneyness= (--moneyness), or choose another expiry."
            )
    best = method._solve(fitted, space) if space.free.any() else np.empty(0)
    fit = Fit(
        space.model(best), tuple(smiles), (ends[0], ends[1]), method.name, space.reached(best)
    )
    for message in fit.problems:
        warn(message)
    return fit


def _smiles(chains: Sequence[object], expiry: Any, **choice: Any) -> list[Smile]:
    """Return the first chain's smiles in order of expiry, each averaged with the others'."""
    today, *earlier = (checks.instance("chain", c, Chain, "hv.read_chain") for c in chains)
    if late := [chain.date for chain in earlier if chain.date > today.date]:
        raise InputError(f"earlier holds a chain of {late[0]}, which is after {today.date}.")
    dates = list(expiry) if checks.is_several(expiry) else [expiry]
    if not dates:
        raise InputError("expiry is empty: give at least one date.")
    smiles = {smile.expiry: smile for smile in (today.smile(date, **choice) for date in dates)}
    return [
        smile.averaged([chain.smile(date, **choice) for chain in earlier]) if earlier else smile
        for date, smile in sorted(smiles.items())
    ]
