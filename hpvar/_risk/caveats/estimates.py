"""Volatilities and correlations that the history behind them does not bear out."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from hpvar._base.errors import warn
from hpvar._base.materiality import MATERIAL, miss
from hpvar._compute.backends import host_engine
from hpvar._finance.estimators import EWMA, Estimator, LedoitWolf
from hpvar._finance.factors import FactorKind
from hpvar._finance.history import History
from hpvar._risk.caveats.findings import Findings
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.methods.historical import Historical

_TURBULENT = 2.0  # times the window's volatility: one day in 75 for the S&P 500 and a year's window


def warn_if_unreliable(loss: BookLoss, found: Findings) -> None:
    """Warn of too few returns, of a window far calmer than today, and of hedges shrunk away."""
    if (history := loss._history) is None:
        return
    if isinstance(method := found.method, Historical):
        if method.rescale is None and not (method.start or method._is_stressed):
            history = replace(history, window=method.window) if method.window else history
            _warn_if_turbulent(history, "hv.Historical(rescale=0.94) (--rescale 0.94)")
        return
    if (error := _sampling_error(history)) > MATERIAL:
        warn(
            f"Volatilities from only {len(history.returns):,} daily returns have a standard error "
            f"of {error:.0%}, and so have VaR and ES, beyond the errors shown: use a longer "
            "history or window."
        )
    if not isinstance(history.estimator, EWMA):
        _warn_if_turbulent(history, "estimator='ewma' (--estimator ewma)")
    if isinstance(history.estimator, LedoitWolf):
        _warn_if_shrunk(loss, history, found)


def _sampling_error(history: History) -> float:
    """Return the relative standard error of a volatility, from normal returns."""
    return 1 / math.sqrt(2 * (len(history.returns) - 1))


def _warn_if_turbulent(history: History, remedy: str) -> None:
    usual, recent = (each._deviations(history.returns) for each in (Estimator(), EWMA()))
    moving = usual > 1e-6 + np.abs(history.returns.mean(axis=0))  # unlike cash that accrues
    moving &= [factor.kind is FactorKind.PRICE for factor in history.factors]
    if moving.any() and (ratio := np.median(recent[moving] / usual[moving])) > _TURBULENT:
        warn(
            f"Prices have lately been {ratio:.1f} times as volatile as over the "
            f"{len(history.returns):,} returns behind these figures, which understate today's "
            f"risk: use {remedy}."
        )


def _warn_if_shrunk(loss: BookLoss, history: History, found: Findings) -> None:
    """Compare the volatility that the model gives the book's deltas with the one that they had."""
    covariance = loss._moments()[1]
    with host_engine(work=0) as engine:
        delta = loss._quick_valuation.slopes(engine, np.sqrt(covariance.diagonal()))
    modelled = math.sqrt(max(float(delta @ (covariance @ delta)), 0.0))
    realised = float(np.std(history.returns @ delta, ddof=1)) * math.sqrt(loss._horizon_days)
    confidence, var = found.deepest
    matters = abs(NormalDist().inv_cdf(confidence) * (modelled - realised)) > MATERIAL * abs(var)
    if matters and miss(modelled, realised) > max(MATERIAL, 3 * _sampling_error(history)):
        warn(
            f"Shrinking the correlations gives the book's deltas a volatility of {modelled:,.4g} "
            f"over the horizon, where the history itself gives {realised:,.4g}, as happens to "
            "close hedges: use estimator='sample' (--estimator sample)."
        )
