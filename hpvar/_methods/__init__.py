"""Methods: ways to estimate the tail of a loss."""

from hpvar import _checks
from hpvar._methods.analytic import Analytic
from hpvar._methods.approximation import StochasticApproximation
from hpvar._methods.base import Method
from hpvar._methods.historical import Historical
from hpvar._methods.importance import Importance
from hpvar._methods.monte_carlo import MonteCarlo
from hpvar._methods.splitting import Splitting

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        MonteCarlo("sobol"),
        MonteCarlo("random"),
        Historical(),
        Importance(),
        Splitting(),
        StochasticApproximation(),
        Analytic("exact", "exact", "exact"),
        Analytic("saddlepoint", "saddlepoint", "saddlepoint"),
        Analytic("cornish-fisher", "cornish_fisher", "cornish_fisher"),
        Analytic("delta-normal", "normal", "delta_normal"),
        Analytic("moment-normal", "normal", "moment_normal"),
    )
}


def resolve(method: str | Method) -> Method:
    """Turn the ``method`` argument of a public call into a method."""
    if isinstance(method, Method):
        return method
    return METHODS[_checks.choice("method", method, METHODS)]
