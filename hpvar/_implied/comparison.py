"""Fits side by side."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError, once_each
from hpvar._base.formatting import percent
from hpvar._implied.fit import CONFIDENCES, Fit


def compare_fits(
    fits: Iterable[Fit],
    confidence: float | Sequence[float] = CONFIDENCES,
    horizon_days: float | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Set the risk of several models, underlyings or dates side by side.

    Parameters
    ----------
    fits : iterable of Fit
    confidence, horizon_days, **settings
        As for `Fit.risk`. Give a horizon to compare fits whose times to expiry differ.

    Returns
    -------
    DataFrame
        A row for each fit, indexed by underlying, date, expiry and model. Its columns are
        ``rmse``, the four moments, and figures named like ``"long var 99%"``.
    """
    listed = list(fits) if checks.is_several(fits) else [fits]
    if not (checked := [checks.instance("A fit", fit, Fit, "hv.calibrate") for fit in listed]):
        raise InputError("fits is empty: give at least one.")
    rows = []
    with once_each():
        for fit in checked:
            risk = fit.risk(confidence, horizon_days, **settings).drop(columns="model_free_var")
            row = {name: getattr(fit, name) for name in ("underlying", "date", "expiry")}
            row |= {"model": fit.model.name, "rmse": fit.rmse}
            figures = {
                f"{side} {name} {percent(level)}": value
                for name in risk
                for (side, level), value in zip(risk.index, risk[name], strict=True)
            }
            rows.append(row | fit.moments(horizon_days)._asdict() | figures)
    return pd.DataFrame(rows).set_index(["underlying", "date", "expiry", "model"])
