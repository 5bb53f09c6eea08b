"""Reads a saved fit."""

from typing import Any

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import File
from hpvar._implied.dynamics import PARAMETERS
from hpvar._implied.fit import FORMAT, SCHEMA, Fit
from hpvar._implied.models import MODELS
from hpvar._implied.smile import Smile
from hpvar._io.saved import read_document
from hpvar._io.source import Source

_SAME_RMSE = 1e-4  # a hundredth of a point of volatility


def read_fit(file: File) -> Fit:
    """Read the JSON that `Fit.save` wrote, with this or any earlier version of hpvar.

    It repeats the warnings of the calibration.
    """
    source = Source.of(file)
    document = read_document(
        source, FORMAT, SCHEMA, "a saved fit. Write one with Fit.save (--save)"
    )
    # What overflows leaves no quotes, or no finite error.
    with source.blamed(), np.errstate(all="ignore"):
        problems = (fit := _fit(document)).problems
        rmse = checks.number("the error of the model on these quotes", fit.rmse)
        if abs(rmse - checks.number("rmse", document.get("rmse"))) > _SAME_RMSE:
            problems.append(f"{source}: the fit's error is not the one saved. Was the file edited?")
    for message in problems:
        warn(message)
    return fit


def _field(document: dict[str, Any], name: str, kind: type) -> Any:
    if not isinstance(value := document.get(name), kind):
        raise InputError(f"the field {name!r} is missing or malformed. Save the fit again.")
    return value


def _fit(document: dict[str, Any]) -> Fit:
    kind = MODELS[checks.choice("model", document.get("model"), MODELS)]
    model = kind(*map(_field(document, "params", dict).get, PARAMETERS))
    smiles = tuple(map(Smile.from_dict, _field(document, "smiles", list)))
    ends = checks.numbers("moneyness", _field(document, "moneyness", list))
    if len(ends) != 2 or not smiles or not all(len(s.within(*ends).strike) for s in smiles):
        raise InputError("the fit has no quotes within its moneyness. Save it again.")
    bounded = _field(document, "at_bounds", list)
    at_bounds = tuple(checks.choice("at_bounds", name, PARAMETERS) for name in bounded)
    return Fit(model, smiles, (ends[0], ends[1]), _field(document, "method", str), at_bounds)
