"""Results, and the forms they are shown and stored in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from hpvar._formatting import aligned, decimals, money, percent
from hpvar._typing import FloatArray, Precision
from hpvar._version import __version__

if TYPE_CHECKING:
    import pandas as pd

SCHEMA = 1
LEVEL_FIELDS = ("confidence", "var", "es", "var_error", "es_error")
BIASES = ("var_bias", "es_bias")

Figure_co = TypeVar("Figure_co", bound=float | FloatArray, covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class VaRResult(Generic[Figure_co]):
    """Value at Risk and expected shortfall, and how they were computed.

    The first seven attributes are floats, or arrays if a sequence of confidences was asked for.

    Attributes
    ----------
    confidence : float or ndarray
    var, es : float or ndarray
        Losses: positive is bad.
    var_error, es_error : float or ndarray
        One standard error of sampling. It is zero for a method without simulation, and never
        covers the error of an approximation.
    var_bias, es_bias : float or ndarray
        What the noise of inner paths added to each figure. It has been taken off. It is zero
        without inner paths.
    attribution : DataFrame or None
        If it was asked for, a row for each part of the loss. See ``docs/attribution.md``.
    method, backend, precision : str
    trials, seed : int or None
        None for a method without simulation. For "historical", `trials` counts the scenarios.
    timings : mapping of str to float
        Seconds by stage. "prepare" and "simulate" are always among them. On a GPU, "host",
        "transfer" and "kernel" say where that time went, and do not add to it.
    details : mapping
        Further facts about the loss and the backend, for people to read.
    version : str
        The version of hpvar.
    """

    confidence: Figure_co
    var: Figure_co
    es: Figure_co
    var_error: Figure_co
    es_error: Figure_co
    var_bias: Figure_co = field(repr=False)
    es_bias: Figure_co = field(repr=False)
    attribution: "pd.DataFrame | None" = field(default=None, repr=False)
    method: str
    backend: str
    precision: Precision
    trials: int | None
    seed: int | None
    timings: Mapping[str, float] = field(repr=False)
    details: Mapping[str, object] = field(repr=False)
    version: str = field(default=__version__, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types, as ``hpvar var --json`` prints it."""
        names = [*LEVEL_FIELDS, *(BIASES if "inner_paths" in self.details else ())]
        rows = zip(*(np.atleast_1d(getattr(self, name)).tolist() for name in names), strict=True)
        shares = self.attribution
        return {
            "schema": SCHEMA,
            "levels": [dict(zip(names, row, strict=True)) for row in rows],
            **({} if shares is None else {"attribution": shares.reset_index().to_dict("records")}),
            "method": self.method,
            "backend": self.backend,
            "precision": self.precision,
            "trials": self.trials,
            "seed": self.seed,
            "timings": dict(self.timings),
            "details": dict(self.details),
            "version": self.version,
        }

    def _table(self) -> list[list[str]]:
        """Return a header and one row of text for each confidence."""
        titles = {"var": "VaR", "var_error": "± error", "es": "ES", "es_error": "± error"}
        titles |= {"var_bias": "VaR bias removed", "es_bias": "ES bias removed"}
        levels = self.to_dict()["levels"]
        shown = [name for name in titles if name in levels[0]] if self.trials else ["var", "es"]
        places = max(
            decimals(level[name], digits=2 if name.endswith("error") else 4)
            for level in levels
            for name in shown
            if name not in BIASES
        )
        return [
            ["confidence", *(titles[name] for name in shown)],
            *(
                [percent(level["confidence"]), *(money(level[name], places) for name in shown)]
                for level in levels
            ),
        ]

    def __str__(self) -> str:
        return aligned(self._table())
