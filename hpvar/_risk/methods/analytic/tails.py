"""VaR and ES at any confidence, from a method that handles upper tails only."""

from collections.abc import Callable

from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import CGF, negated

TailSolver = Callable[[CGF, float], tuple[float, float]]
"""Maps a probability p to the y with ``P(Y > y) = p``, and to ``E[Y − y | Y > y]``."""


def var_and_es(
    solve: TailSolver, form: DiagonalForm, confidence: float, *, upper: bool
) -> tuple[float, float]:
    """Solve for the mass above VaR, or for that below it, so that a low level keeps its digits."""
    if upper:
        return _tail(solve, CGF(form), 1 - confidence)
    gain = CGF(negated(form))
    quantile, tail_mean = _tail(solve, gain, confidence)
    # The means of the two tails, weighted by their masses, average to the mean of the loss.
    es = confidence / (1 - confidence) * (tail_mean - gain.loss_mean) - gain.loss_mean
    return -quantile, max(es, -quantile)


def _tail(solve: TailSolver, cgf: CGF, probability: float) -> tuple[float, float]:
    """Return the start and the mean of an upper tail, in the units and the support of the loss."""
    y, excess = solve(cgf, probability)
    bound = cgf.support[1]
    return (
        cgf.origin + cgf.scale * min(y, bound),
        cgf.origin + cgf.scale * min(y + max(excess, 0.0), bound),
    )
