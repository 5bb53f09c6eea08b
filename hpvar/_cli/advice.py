"""Tells the user of a method that would do far better than the one that ran."""

from typing import Any

import numpy as np

import hpvar as hv
from hpvar._base.errors import collected
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.fallback import restartable
from hpvar._risk import api
from hpvar._risk.losses.factor_loss import FactorLoss

_ROUGH = 0.01  # of VaR
_MUCH_BETTER = 3.0
_PILOT = 2**12


@restartable
def on_method(
    loss: FactorLoss, result: hv.VaRResult[FloatArray], backend: Any
) -> list[tuple[str, str]]:
    """Return a labelled line if the error is large, and a pilot of `importance` has far less."""
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.nan_to_num(result.var_error / np.abs(result.var), posinf=0.0)
    worst = int(errors.argmax())
    confidence = float(result.confidence[worst])
    is_plain = result.method in ("sobol", "random") and result.details.get("reduction") != "krylov"
    if not (is_plain and errors[worst] > _ROUGH and confidence >= 0.5 and loss._is_quick_to_twist):
        return []
    assert result.trials
    with collected():  # the call has given the same warnings
        job = api._job(loss, _PILOT, result.seed, backend)
    with collected() as doubts:
        (pilot,) = hv.Importance()._estimate(job, [confidence]).levels
    error = pilot.relative_error * (_PILOT / max(result.trials, _PILOT)) ** 0.5
    trials = f" --trials {_PILOT}" if result.trials < _PILOT else ""
    if doubts or error * _MUCH_BETTER > errors[worst]:
        return []
    remedy = f"--method importance{trials} would give about {100 * error:.2g}%"
    return [("advice", f"VaR has an error of {errors[worst]:.1%}: {remedy}")]
