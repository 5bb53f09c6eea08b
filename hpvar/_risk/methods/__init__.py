"""Methods: ways to estimate the tail of a loss."""

from hpvar._base import checks
from hpvar._risk.methods.analytic.method import Analytic
from hpvar._risk.methods.approximation import StochasticApproximation
from hpvar._risk.methods.base import Method
from hpvar._risk.methods.deep_tail.importance import Importance
from hpvar._risk.methods.deep_tail.splitting import Splitting
from hpvar._risk.methods.historical import Historical
from hpvar._risk.methods.monte_carlo import PlainMonteCarlo

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        PlainMonteCarlo("sobol"),
        PlainMonteCarlo("random"),
        Historical(),
        Importance(),
        Splitting(),
        StochasticApproximation(),
        Analytic("exact"),
        Analytic("saddlepoint"),
        Analytic("cornish-fisher"),
        Analytic("delta-normal"),
        Analytic("moment-normal"),
    )
}


def resolve(method: str | Method) -> Method:
    """Turn the ``method`` argument of a public call into a method."""
    if isinstance(method, Method):
        return method
    return METHODS[checks.choice("method", method, METHODS)]
