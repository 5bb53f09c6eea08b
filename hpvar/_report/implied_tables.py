"""The figures of fits, in the words that the terminal and the report share."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from hpvar._base.formatting import money, percent
from hpvar._implied.fit import Fit
from hpvar._implied.fourier import Moments
from hpvar._implied.loss import SIDES
from hpvar._report.summary import counted
from hpvar._risk.results import TITLES

MEANING = "Losses are log returns from the forward. They are risk-neutral, not a forecast."


class FitRisk(NamedTuple):
    """A fit, and its risk at one horizon."""

    fit: Fit
    horizon_days: float | None
    years: float
    risk: pd.DataFrame
    moments: Moments

    @classmethod
    def of(cls, fit: Fit, horizon_days: float | None = None, **settings: Any) -> Self:
        """Measure a fit. The settings are those of `Fit.risk`."""
        risk, years = fit.risk(horizon_days=horizon_days, **settings), fit._years(horizon_days)
        return cls(fit, horizon_days, years, risk, fit.model.moments(years=years))

    @property
    def confidences(self) -> list[float]:
        """The confidences that were asked for."""
        return list(self.risk.loc["long"].index)

    @property
    def title(self) -> str:
        """The underlying and the model."""
        return f"{self.fit.underlying} {self.fit.model.name}".strip()

    def table(self) -> list[list[str]]:
        """Return a header, and a row for each side and confidence."""
        titles = {name: title for name, title in TITLES.items() if name in self.risk}
        titles |= {} if self.horizon_days else {"model_free_var": "model-free VaR"}
        rows = [
            [row["side"], percent(row["confidence"]), *(_loss(row[name]) for name in titles)]
            for row in self.risk.reset_index().to_dict("records")
        ]
        return [["side", "confidence", *titles.values()], *rows]

    def facts(self) -> list[tuple[str, str]]:
        """Return labelled lines on the quotes, the fit and the distribution."""
        fit, (low, high) = self.fit, self.fit.moneyness
        left_out = sum((Counter(s.left_out) for s in fit._fitted), Counter[str]())
        expiries = [f"{s.expiry} (forward {money(s.forward)})" for s in fit.smiles]
        horizon = counted(self.horizon_days, "trading day") if self.horizon_days else "the expiry"
        how = ", ".join(f"{name} {value}" for name, value in self.risk.attrs.items())
        return [
            ("quotes", f"{fit.underlying} {fit.date}".strip()),
            ("expiry", ", ".join(expiries)),
            ("fitted", f"{counted(len(fit.quotes), 'quote')}, at {low:.0%} to {high:.0%}"),
            ("left out", ", ".join(f"{n:,} {why}" for why, n in left_out.most_common()) or "none"),
            ("model", f"{fit.model.name}: {_named(fit.params)}"),
            ("error", f"{100 * fit.rmse:.3f} points of volatility, by {fit.method}"),
            ("horizon", f"{horizon} ({self.years:.4g} years)"),
            ("log return", _named(self.moments._asdict())),
            *(("note", note) for note in dict.fromkeys(n for s in fit.smiles for n in s.notes)),
            *[("simulation", how)] * bool(self.risk.attrs["trials"]),
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the figures in plain types, with the fit but for its quotes."""
        fit, saved = self.fit, self.fit.to_dict()
        of_fit = "model", "params", "rmse", "method", "moneyness", "at_bounds"
        of_smile = "expiry", "years", "forward", "discount", "left_out", "notes"
        smiles = [smile.to_dict() for smile in fit._fitted]
        return {
            "underlying": fit.underlying,
            "date": fit.date.isoformat(),
            **{name: saved[name] for name in of_fit},
            "expiries": [{k: s[k] for k in of_smile} | {"quotes": len(s["vol"])} for s in smiles],
            "years": self.years,
            "measure": "risk-neutral",
            "moments": self.moments._asdict(),
            "levels": self.risk.reset_index().to_dict("records"),
        }


def side_by_side(measured: Sequence[FitRisk]) -> dict[str, list[list[str]]]:
    """Return titled tables, each with a header and a row for each fit."""
    levels = measured[0].confidences
    names = [[str(m.fit.date), m.title] for m in measured]
    shapes = [
        [*name, str(m.fit.expiry), f"{100 * m.fit.rmse:.3f}", *map(_loss, m.moments)]
        for name, m in zip(names, measured, strict=True)
    ]
    tables = {"Fits": [["date", "fit", "expiry", "error, points", *Moments._fields], *shapes]}
    figures = [(column, level) for column in ("var", "es") for level in levels]
    header = ["date", "fit", *(f"{TITLES[column]} {percent(level)}" for column, level in figures)]
    for side in SIDES:
        tables[f"The {side} side"] = [header] + [
            [*name, *(_loss(m.risk[column][side, level]) for column, level in figures)]
            for name, m in zip(names, measured, strict=True)
        ]
    return tables


def _loss(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}"


def _named(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in values.items())
