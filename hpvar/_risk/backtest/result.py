"""The result of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpvar._base.formatting import aligned, percent
from hpvar._base.public import public
from hpvar._base.typing import Precision
from hpvar._base.version import __version__
from hpvar._risk.backtest import coverage
from hpvar._risk.backtest.coverage import Verdict
from hpvar._risk.results import SCHEMA

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TESTS = {
    "kupiec": "Kupiec: frequency",
    "independence": "Christoffersen: independence",
    "conditional_coverage": "Christoffersen: both",
}


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestResult:
    """Rolling VaR against the losses that followed.

    Attributes
    ----------
    table : DataFrame
        A row for the last date of each period: ``as_of`` (the date of the forecast), ``var``,
        ``es``, ``loss``, ``exception`` (whether the loss exceeded VaR), and ``zone`` (the traffic
        light of the 250 periods up to then).
    confidence : float
    method, backend, precision : str
    seed : int or None
    timings, details, version
        As for `VaRResult`.
    """

    table: pd.DataFrame = field(repr=False)
    confidence: float
    method: str
    backend: str
    precision: Precision
    seed: int | None
    timings: Mapping[str, float] = field(repr=False)
    details: Mapping[str, object] = field(repr=False)
    version: str = field(default=__version__, repr=False)

    @property
    def _hits(self) -> NDArray[np.bool_]:
        return self.table["exception"].to_numpy(dtype=bool)

    @property
    def observations(self) -> int:
        """The number of periods."""
        return len(self.table)

    @property
    def exceptions(self) -> int:
        """The number of losses that exceeded VaR."""
        return int(self._hits.sum())

    @property
    def expected(self) -> float:
        """The mean number of exceptions of a model that is right."""
        return self.observations * (1 - self.confidence)

    @property
    def kupiec(self) -> Verdict:
        """Kupiec's test of their frequency: its `statistic` and `p_value`."""
        return coverage.kupiec(self._hits, self.confidence)

    @property
    def independence(self) -> Verdict:
        """Christoffersen's test that they do not follow each other."""
        return coverage.independence(self._hits)

    @property
    def conditional_coverage(self) -> Verdict:
        """Christoffersen's joint test of frequency and independence."""
        return coverage.conditional_coverage(self._hits, self.confidence)

    @property
    def zone(self) -> str:
        """The Basel traffic light of all the periods: "green", "yellow" or "red"."""
        return str(coverage.zones(self.exceptions, self.observations, self.confidence))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the losses and VaR with the exceptions marked, by default in a new pyplot figure."""
        from hpvar._base import drawing

        axes, table, hits = drawing.given_or_new(axes), self.table, self._hits
        unit = drawing.Unit.fitting(table["loss"].min(), table[["loss", "var"]].to_numpy().max())
        dates = table.index.to_numpy()
        losses, var = (table[name].to_numpy() / unit.size for name in ("loss", "var"))
        drawing.style(axes, ylabel=f"Loss{unit.suffix}")
        width = min(max(400 / len(table), 0.3), 4.0)  # in points: the bars share about 400
        axes.vlines(dates, 0, losses, drawing.PALE_BLUE, linewidth=width, label="Realised loss")
        label = f"{percent(self.confidence)} VaR"
        axes.step(dates, var, where="mid", color=drawing.BLUE, linewidth=1.3, label=label)
        label = f"Exceptions ({self.exceptions:,})"
        axes.plot(dates[hits], losses[hits], "o", color=drawing.RED, markersize=4, label=label)
        drawing.date_axis(axes)
        drawing.legend(axes)
        return axes

    @property
    def currency(self) -> str | None:
        """That of the figures, if it is named."""
        return cast("str | None", self.details.get("currency"))

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types, as ``hpvar backtest --json`` prints it."""
        periods = self.table.reset_index()
        for name in ("date", "as_of"):
            periods[name] = periods[name].dt.strftime("%Y-%m-%d")
        plain = ("confidence", "observations", "exceptions", "expected", "zone")
        return {
            "schema": SCHEMA,
            **{name: getattr(self, name) for name in plain},
            **{name: getattr(self, name)._asdict() for name in _TESTS},
            **{name: getattr(self, name) for name in ("method", "backend", "precision", "seed")},
            "timings": dict(self.timings),
            "details": dict(self.details),
            "version": self.version,
            "periods": periods.to_dict("records"),
        }

    def _summary(self) -> list[tuple[str, str]]:
        """Return labelled lines on the exceptions."""
        first, last = (f"{date:%Y-%m-%d}" for date in self.table.index[[0, -1]])
        count = f"{self.exceptions:,} beyond the {percent(self.confidence)} VaR"
        return [
            ("periods", f"{self.observations:,}, from {first} to {last}"),
            ("exceptions", f"{count}, against {self.expected:,.1f} expected"),
            ("traffic light", self.zone),
        ]

    def _table(self) -> list[list[str]]:
        """Return a header and one row of text for each test."""
        verdicts = {title: getattr(self, name) for name, title in _TESTS.items()}
        rows = [[title, f"{v.statistic:.2f}", f"{v.p_value:.2g}"] for title, v in verdicts.items()]
        return [["test", "statistic", "p-value"], *rows]

    def __str__(self) -> str:
        return f"{aligned(self._summary(), left=2)}\n\n{aligned(self._table())}"
