"""The figures of a stress test, as tables, as JSON and as a report."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpvar._base import drawing
from hpvar._base.formatting import decimals, money
from hpvar._base.version import __version__
from hpvar._finance.factors import KIND_NAMES
from hpvar._finance.shock import REST, Shock
from hpvar._report import page, summary
from hpvar._report.page import Inputs
from hpvar._risk.results import SCHEMA
from hpvar._risk.stress import LOSS, heat_map

_ABREAST = 5  # scenarios in one table of parts
_MOST_LISTED = 100
_UNITS = {"spot": (100, "%"), "vol": (100, " points"), "fx": (100, "%"), "rate": (1e4, " bp")}
_GRID = "Losses on the grid"
_NOT_ADDITIVE = ("delta", "gamma")  # across assets


class TitledTable(NamedTuple):
    """Cells under a header, of which the first `left` columns are words."""

    title: str
    cells: list[list[str]]
    left: int
    note: str


@dataclass(frozen=True)
class StressFigures:
    """What `hpvar.stress` gave for named `scenarios` and for a `grid`, and the book's Greeks."""

    scenarios: Mapping[str, object]
    losses: pd.DataFrame | None
    grid: pd.DataFrame | None
    greeks: pd.DataFrame | None
    by: str
    facts: Mapping[str, object]
    timings: Mapping[str, float]

    @property
    def details(self) -> dict[str, Any]:
        """The facts about the book. A kind of factor was held still if no scenario moved it."""
        every = [table.attrs for table in (self.losses, self.grid) if table is not None]
        kinds = KIND_NAMES.values()
        return {
            "value": every[0]["value"],
            "currency": every[0]["currency"],
            **self.facts,
            "moved": [kind for kind in kinds if any(kind in each["moved"] for each in every)],
            "held_still": [k for k in kinds if all(k in each["held_still"] for each in every)],
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the figures in plain types, as ``hpvar stress --json`` prints them."""
        details = self.details
        return {
            "schema": SCHEMA,
            "value": details["value"],
            "currency": details["currency"],
            "by": self.by,
            "scenarios": [
                {"name": name, "moves": _described(self.scenarios[name]), **figures}
                for name, figures in _rows(self.losses)
            ],
            "grid": [{"spot": s, "vol": v, **figures} for (s, v), figures in _rows(self.grid)],
            "greeks": [] if self.greeks is None else self.greeks.reset_index().to_dict("records"),
            "timings": dict(self.timings),
            "details": details,
            "version": __version__,
        }

    def tables(self, most: int) -> Iterator[TitledTable]:
        """Yield the figures as text, with the `most` parts and assets that matter most."""
        split = [] if self.losses is None else [self.losses]
        if self.losses is not None:
            pairs = zip(self.scenarios.items(), self.losses[LOSS], strict=True)
            rows = [[name, _described(each), money(loss)] for (name, each), loss in pairs]
            note = "Each move is instant, and the book is valued in full. Positive is a loss."
            yield TitledTable("Losses", [["scenario", "moves", LOSS], *rows], 2, note)
        if self.grid is not None:
            yield _grid(self.grid)
            worst = self.grid.iloc[[int(self.grid[LOSS].argmax())]]
            split.append(worst.set_axis(["worst on the grid"]))
        parts = pd.concat(split).drop(columns=LOSS).fillna(0.0).T
        for first in range(0, parts.shape[1], _ABREAST):
            some = parts.iloc[:, first : first + _ABREAST]
            cells = _largest(self.by, some, some.abs().max(axis=1), most)
            yield TitledTable(f"Losses by {self.by}", cells, 1, "A negative loss is a gain.")
        if self.greeks is not None:
            yield _greeks(self.greeks, most)


def _rows(table: pd.DataFrame | None) -> Iterator[tuple[Any, dict[str, Any]]]:
    for name, row in () if table is None else table.iterrows():
        parts = [{"name": part, LOSS: loss} for part, loss in row.drop(LOSS).items()]
        yield name, {LOSS: row[LOSS], "parts": parts}


def _size(kind: str, size: float) -> str:
    scale, unit = _UNITS[kind]
    return f"{scale * size:+zg}{unit}"


def _described(scenario: object) -> str:
    if isinstance(scenario, tuple):
        return "as from {} to {}".format(*scenario)
    if not isinstance(scenario, Shock):
        return f"as on {scenario}"
    moves = [
        f"{kind}{'' if target == REST else f' of {target}'} {_size(kind, size)}"
        for kind, sizes in asdict(scenario).items()
        for target, size in (sizes if isinstance(sizes, dict) else {REST: sizes}).items()
        if size or target != REST
    ]
    return ", ".join(moves) or "none"


def _grid(table: pd.DataFrame) -> TitledTable:
    grid = table[LOSS].unstack("vol")
    places = decimals(table[LOSS].abs().max())
    rows = [
        [_size("spot", spot), *(money(loss, places) for loss in losses)]
        for spot, losses in zip(grid.index, grid.to_numpy(), strict=True)
    ]
    header = ["spot \\ vol", *(_size("vol", float(vol)) for vol in grid.columns)]
    return TitledTable(_GRID, [header, *rows], 1, "All prices and all volatilities move at once.")


def _largest(
    heading: str,
    figures: pd.DataFrame,
    sizes: "pd.Series[float]",
    most: int,
    unsummed: tuple[str, ...] = (),
) -> list[list[str]]:
    """List the rows of the largest `sizes`, in the order that they came, the rest and the total."""
    values = figures.to_numpy()
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:most])
    places = [decimals(largest) for largest in np.abs(values).max(axis=0)]
    rows = [[str(figures.index[i]), *map(money, values[i], places)] for i in kept]
    rest = np.delete(values, kept, axis=0)
    for label, block in [*[(f"{len(rest):,} more", rest)] * bool(len(rest)), ("total", values)]:
        sums = zip(figures.columns, map(money, block.sum(axis=0), places), strict=True)
        rows.append([label, *("" if name in unsummed else text for name, text in sums)])
    return [[heading, *figures.columns], *rows]


def _greeks(greeks: pd.DataFrame, most: int) -> TitledTable:
    sums = greeks.groupby("underlying").sum().rename(index={"": "(cash and bonds)"})
    cells = _largest("underlying", sums, sums["value"].abs(), most, _NOT_ADDITIVE)
    note = (
        "Delta and gamma are per unit of the asset's price, vega and rho per unit of volatility "
        "and of rate (100 points), and theta per year."
    )
    return TitledTable(
        "Value and Greeks (vega and rho per 100 points, theta per year)", cells, 1, note
    )


def render(result: StressFigures, inputs: Inputs) -> str:
    """Return the report as HTML."""
    sections = []
    for title, cells, left, note in result.tables(_MOST_LISTED):
        if title == _GRID and result.grid is not None:
            svg = drawing.inline(heat_map(result.grid), "grid", "Heat map of losses")
            caption = "Red is a loss, and blue a gain."
            sections.append(page.chart("Prices against volatilities", svg, caption))
        sections.append(page.table(title, cells, note, prose=left > 1))
    sections[1:1] = inputs.warned()
    sections += inputs.described(summary.of_loss(result.details))
    return page.render("Stress test", inputs.subtitle(result.details), sections, wide=True)
