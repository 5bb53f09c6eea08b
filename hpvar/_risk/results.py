"""Results, and the forms they are shown and stored in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np

from hpvar._base.formatting import aligned, decimals, money, percent
from hpvar._base.public import public
from hpvar._base.typing import Figure_co, Precision
from hpvar._base.version import __version__
from hpvar._finance.scenarios import Scenarios

if TYPE_CHECKING:
    import pandas as pd

SCHEMA = 1  # the version of the JSON that commands print
LEVEL_FIELDS = ("confidence", "var", "es", "var_error", "es_error")
INTERPOLATION = ("var_interpolation_error", "es_interpolation_error")
TITLES = {
    "var": "VaR",
    "var_error": "± error",
    "es": "ES",
    "es_error": "± error",
    "var_bias": "VaR bias removed",
    "es_bias": "ES bias removed",
    "var_interpolation_error": "VaR ± interpolation",
    "es_interpolation_error": "ES ± interpolation",
}
_CHANGES = {
    "var_before": "VaR before",
    "var_change": "change",
    "var_error": "± error",
    "es_before": "ES before",
    "es_change": "change",
    "es_error": "± error",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Result:
    """How the figures of a method were computed."""

    method: str
    backend: str
    precision: Precision
    trials: int | None
    seed: int | None
    effective_sample_size: float | None = None
    timings: Mapping[str, float]
    details: Mapping[str, object]
    version: str = __version__

    @property
    def currency(self) -> str | None:
        """That of the figures, if the market or the book names it."""
        return cast("str | None", self.details.get("currency"))

    def _levels(self, names: Sequence[str]) -> list[dict[str, float]]:
        rows = zip(*(np.atleast_1d(getattr(self, name)).tolist() for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _provenance(self) -> dict[str, Any]:
        facts = {each.name: getattr(self, each.name) for each in fields(_Result)}
        if self.effective_sample_size is None:
            del facts["effective_sample_size"]
        return facts | {"timings": dict(self.timings), "details": dict(self.details)}

    def _repr(self, figures: Sequence[str]) -> str:
        names = (*figures, "method", "backend", "precision", "trials", "seed")
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"


@public
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VaRResult(_Result, Generic[Figure_co]):
    """Value at Risk and expected shortfall, and how they were computed.

    The first nine attributes are floats, or arrays if a sequence of confidences was asked for.

    Attributes
    ----------
    confidence : float or ndarray
    var, es : float or ndarray
        Losses: positive is bad.
    var_error, es_error : float or ndarray
        One standard error of sampling, which is zero for a method without simulation. For the
        valuation "smart" it includes the interpolation error. It covers no other approximation.
    var_bias, es_bias : float or ndarray
        What the noise of inner paths added to each figure. It has been taken off. It is zero
        without inner paths.
    var_interpolation_error, es_interpolation_error : float or ndarray
        For the valuation "smart", an estimate of how far its interpolation moves each figure. It
        has been added, in squares, to `var_error` and `es_error`. It is zero otherwise.
    pricer_calls : mapping of str to int, or None
        For "smart", the calls to the pricer of each position that was interpolated.
    var_scenarios : Scenarios or None
        For "smart", a market that gives about each VaR. They make good scouts for the next day.
    attribution : DataFrame or None
        If it was asked for, a row for each part of the loss. See ``docs/attribution.md``.
    method, backend, precision : str
    trials, seed : int or None
        None for a method without simulation. For "historical", `trials` counts the scenarios.
    effective_sample_size : float or None
        For weighted draws: how many equally likely ones those beyond the highest VaR are worth.
    timings : mapping of str to float
        Seconds by stage. "prepare" and "simulate" are always among them. On a GPU, "host",
        "transfer" and "kernel" say where that time went, and do not add to it.
    details : mapping
        Further facts about the loss and the backend. For a book, "moved" and "held_still" list the
        kinds of risk factor that its positions depend on.
    version : str
        The version of hpvar.
    """

    confidence: Figure_co
    var: Figure_co
    es: Figure_co
    var_error: Figure_co
    es_error: Figure_co
    var_bias: Figure_co
    es_bias: Figure_co
    var_interpolation_error: Figure_co
    es_interpolation_error: Figure_co
    pricer_calls: Mapping[str, int] | None = None
    var_scenarios: Scenarios | None = None
    attribution: "pd.DataFrame | None" = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types, as ``hpvar var --json`` prints it."""
        names = [*LEVEL_FIELDS, *(("var_bias", "es_bias") if "inner_paths" in self.details else ())]
        names += INTERPOLATION if self.pricer_calls else ()
        shares = self.attribution
        return {
            "schema": SCHEMA,
            "levels": self._levels(names),
            **({} if shares is None else {"attribution": shares.reset_index().to_dict("records")}),
            **({"pricer_calls": dict(self.pricer_calls)} if self.pricer_calls else {}),
            **self._provenance(),
        }

    def _table(self) -> list[list[str]]:
        """Return a header and one row of text for each confidence."""
        levels = self.to_dict()["levels"]
        unsampled = () if self.trials else ("var_error", "es_error")
        shown = [name for name in TITLES if name in levels[0] and name not in unsampled]
        return _by_confidence(levels, {name: TITLES[name] for name in shown}, LEVEL_FIELDS)

    def __str__(self) -> str:
        return aligned(self._table())

    def __repr__(self) -> str:
        return self._repr(LEVEL_FIELDS)


@public
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ProbabilityResult(_Result, Generic[Figure_co]):
    """The probability of a loss beyond a threshold, and how it was computed.

    The first four attributes are floats, or arrays if a sequence of thresholds was asked for.

    Attributes
    ----------
    threshold, value : float or ndarray
    error : float or ndarray
        One standard error of sampling.
    bias : float or ndarray
        What the noise of inner paths added. It has been taken off.
    method, backend, precision, trials, seed, effective_sample_size, timings, details, version
        As for `VaRResult`.
    """

    threshold: Figure_co
    value: Figure_co
    error: Figure_co
    bias: Figure_co

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types."""
        levels = self._levels(["threshold", "value", "error", "bias"])
        return {"schema": SCHEMA, "levels": levels, **self._provenance()}

    def __repr__(self) -> str:
        return self._repr(["threshold", "value", "error"])


@public
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class IncrementalResult(_Result, Generic[Figure_co]):
    """What a trade adds to VaR and ES, and how that was computed.

    The first seven attributes are floats, or arrays if a sequence of confidences was asked for.

    Attributes
    ----------
    confidence : float or ndarray
    var_before, es_before : float or ndarray
        Of the book without the trade.
    var_change, es_change : float or ndarray
        Negative if the trade is a hedge.
    var_error, es_error : float or ndarray
        One standard error of each change.
    method, backend, precision, trials, seed, timings, details, version
        As for `VaRResult`. The details are those of the book with the trade.
    """

    confidence: Figure_co
    var_before: Figure_co
    es_before: Figure_co
    var_change: Figure_co
    es_change: Figure_co
    var_error: Figure_co
    es_error: Figure_co

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain types, as ``hpvar var --add --json`` prints it."""
        return {
            "schema": SCHEMA,
            "levels": self._levels(["confidence", *_CHANGES]),
            **self._provenance(),
        }

    def _table(self) -> list[list[str]]:
        """Return a header and one row of text for each confidence."""
        shown = [name for name in _CHANGES if self.trials or not name.endswith("error")]
        return _by_confidence(
            self.to_dict()["levels"], {name: _CHANGES[name] for name in shown}, shown
        )

    def __str__(self) -> str:
        return aligned(self._table())

    def __repr__(self) -> str:
        return self._repr(["confidence", *_CHANGES])


def _by_confidence(
    levels: list[dict[str, float]], titles: Mapping[str, str], leading: Sequence[str]
) -> list[list[str]]:
    """Lay figures out, with four digits of each `leading` one, or two if it is an error."""
    places = max(
        decimals(level[name], digits=2 if name.endswith("error") else 4)
        for level in levels
        for name in titles
        if name in leading
    )
    rows = (
        [percent(x["confidence"]), *(money(x[name], places) for name in titles)] for x in levels
    )
    return [["confidence", *titles.values()], *rows]
