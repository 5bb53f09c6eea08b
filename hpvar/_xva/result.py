"""The result of `hpvar.xva`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hpvar._base.formatting import aligned, decimals, money, percent
from hpvar._base.public import public
from hpvar._risk.results import SCHEMA, _Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ADJUSTMENTS, PROFILES = ("cva", "dva", "fva", "tva"), ("epe", "ene", "pfe")
SUFFIXES = ("", "_error", "_bias")


@public
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class XVAResult(_Result):
    """The adjustments of a netting set. With them, it is worth ``value − tva``.

    Attributes
    ----------
    value : float
        Today's, without default or funding.
    cva, dva : float
        What the counterparty's default costs us, and what our own saves us. Neither is negative.
    fva : float
        The cost of funding. A negative one is a gain.
    tva : float
        ``cva − dva + fva``.
    cva_error, dva_error, fva_error, tva_error : float
        One standard error of sampling, with that of the bias and that of the integral in time.
    cva_bias, dva_bias, fva_bias, tva_bias : float
        What the inner paths added to each figure. It has been taken off.
    exposure : DataFrame
        By years: ``epe`` and ``ene`` (the expected positive and negative exposure, both as positive
        amounts) and ``pfe`` (a quantile of the positive one), each with its ``_error`` and
        ``_bias``. They are not discounted, and ``discount`` has the factors.
    confidence : float
        That of ``pfe``.
    trials : int
        The outer paths.
    method, backend, precision, seed, timings, details, version
        As for `VaRResult`. The method is "random", and the details list any ``inner_paths``.
    """

    value: float
    cva: float
    dva: float
    fva: float
    tva: float
    cva_error: float
    dva_error: float
    fva_error: float
    tva_error: float
    cva_bias: float
    dva_bias: float
    fva_bias: float
    tva_bias: float
    exposure: pd.DataFrame
    confidence: float

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the exposure through time, by default in a new pyplot figure.

        Each profile lies in a band of two standard errors. What we owe is below the axis.
        """
        from hpvar._base import drawing

        axes, table = drawing.given_or_new(axes), self.exposure
        years = np.append(0, table.index)
        unit = drawing.Unit.fitting(table["ene"].max(), table[["epe", "pfe"]].to_numpy().max())
        drawing.style(axes, "Years", f"Exposure{unit.suffix}")
        lines = {
            "pfe": (f"Potential future exposure, {percent(self.confidence)}", 1, drawing.RED),
            "epe": ("Expected positive", 1, drawing.BLUE),
            "ene": ("Expected negative", -1, drawing.ORANGE),
        }
        for name, (label, side, colour) in lines.items():
            line = side * np.append(max(side * self.value, 0), table[name]) / unit.size
            band = 2 * np.append(0, table[f"{name}_error"]) / unit.size
            axes.fill_between(years, line - band, line + band, color=colour, alpha=0.2, linewidth=0)
            axes.plot(years, line, ".-", color=colour, linewidth=1.3, label=label)
        drawing.legend(axes)
        return axes

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types, as ``hpvar xva --json`` prints it."""
        names = ["value", *(name + end for name in ADJUSTMENTS for end in SUFFIXES), "confidence"]
        return {
            "schema": SCHEMA,
            **{name: getattr(self, name) for name in names},
            "exposure": self.exposure.reset_index().to_dict("records"),
            **self._provenance(),
        }

    def _table(self) -> list[list[str]]:
        """Return a header and a row of text for each adjustment."""
        shown = SUFFIXES if "inner_paths" in self.details else SUFFIXES[:2]
        places = decimals(max(getattr(self, name + "_error") for name in ADJUSTMENTS), digits=2)
        rows = [
            [name.upper(), *(money(getattr(self, name + end), places) for end in shown)]
            for name in ADJUSTMENTS
        ]
        return [["", "amount", "± error", "bias removed"][: 1 + len(shown)], *rows]

    def _profile(self) -> list[list[str]]:
        """Return a header and a row of text for each date."""
        table = self.exposure[[name + end for name in PROFILES for end in SUFFIXES[:2]]]
        places, error = decimals(table.to_numpy().max()), "± error"
        rows = [[f"{t:.3f}", *(money(x, places) for x in row)] for t, *row in table.itertuples()]
        return [
            ["years", "EPE", error, "ENE", error, f"PFE {percent(self.confidence)}", error],
            *rows,
        ]

    def __str__(self) -> str:
        return aligned(self._table())

    def __repr__(self) -> str:
        return self._repr(["cva", "cva_error", "dva", "fva", "tva", "tva_error"])
