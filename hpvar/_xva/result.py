"""The result of `hpvar.xva`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
        One standard error of sampling, with that of the bias.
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
        """Draw the exposure through time, by default in a new pyplot figure."""
        from hpvar._report import drawing, xva

        xva.draw(self, axes := drawing.given_or_new(axes))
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
        shown = SUFFIXES[: 2 + ("inner_paths" in self.details)]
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
