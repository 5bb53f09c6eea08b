"""The joint distribution of the risk factors."""

from dataclasses import dataclass

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public

DISTRIBUTIONS = ("normal", "student-t")
_MOST_DOF = 1e4


@public
@dataclass(frozen=True)
class StudentT:
    """Multivariate Student t factors, scaled so that they keep their covariance.

    One random multiplier scales all the factors of a trial, so large moves come together.

    Parameters
    ----------
    dof : float
        The degrees of freedom: more than 2, and at most 10,000. Fewer give fatter tails.

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[1.0]], distribution=hv.StudentT(dof=4))
    >>> round(hv.var(loss, 0.99).var, 2)
    2.65
    """

    dof: float = 5.0

    def __post_init__(self) -> None:
        if not 2 < (dof := checks.number("dof", self.dof)) <= _MOST_DOF:
            raise InputError(
                f"dof is {dof:g}: give more than 2, so that the covariance exists, and at most "
                f"{_MOST_DOF:,.0f}, beyond which the distribution is as good as normal."
            )
        object.__setattr__(self, "dof", dof)


def dof_of(distribution: str | StudentT) -> float | None:
    """Return the degrees of freedom that a ``distribution`` argument means: None for normal."""
    if isinstance(distribution, StudentT):
        return distribution.dof
    normal = checks.choice("distribution", distribution, DISTRIBUTIONS) == "normal"
    return None if normal else StudentT.dof
