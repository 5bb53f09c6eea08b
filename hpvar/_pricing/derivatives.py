"""What every method for the Greeks gives, and the identities that tie the figures together."""

from typing import Any, NamedTuple

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.state import MarketState


class Derivatives(NamedTuple):
    """The value of one unit and its derivatives, per relative move of each price.

    So `delta` is ``Sᵢ ∂V/∂Sᵢ`` and `gamma` is ``Sᵢ Sⱼ ∂²V/∂Sᵢ∂Sⱼ``. Each array has a further, last
    axis that holds the estimate and then any `Values.deviations`, so that a linear combination of
    figures carries its own error. `vega` and `rho` are empty if they were not asked for.
    """

    value: FloatArray
    delta: FloatArray
    gamma: FloatArray
    theta: FloatArray
    vega: FloatArray
    rho: FloatArray

    def scaled(self, factor: float | FloatArray) -> "Derivatives":
        """Return the same in another currency, of which one unit is worth `factor`."""
        return self if factor == 1 else Derivatives(*(factor * figure for figure in self))

    def checked(self, instrument: Instrument) -> "Derivatives":
        """Refuse figures that have overflowed."""
        if not np.isfinite(np.concatenate(self, axis=None)).all():
            raise InputError(
                f"The Greeks of this {type(instrument).__name__} are too large to compute: "
                "check the units of its terms, and of the prices and volatilities."
            )
        return self


def of_one_asset(
    value: float,
    delta: float = 0.0,
    gamma: float = 0.0,
    theta: float = 0.0,
    vega: float = 0.0,
    rho: float = 0.0,
) -> Derivatives:
    """Pack exact figures."""
    figures: list[Any] = [[value], [[delta]], [[[gamma]]], [theta], [[vega]], [rho]]
    return Derivatives(*map(np.array, figures))


def theta_of(
    value: FloatArray, delta: FloatArray, gamma: FloatArray, state: MarketState
) -> FloatArray:
    """Solve the pricing equation for theta. It holds wherever a contract is simply held."""
    rate, vol = state.rate[0], state.vol[0]
    convexity = vol @ _along_moves(gamma, state)
    return np.asarray(rate * value - (rate - state.dividend) @ delta - convexity / 2)


def paid_at_expiry(
    value: FloatArray, delta: FloatArray, gamma: FloatArray, years: float, state: MarketState
) -> Derivatives:
    """Complete the Greeks of a contract that depends on the final prices alone.

    A volatility acts only through the covariance of those prices, and the rate only through their
    forwards and the discount. So vega follows from gamma, and rho from delta.
    """
    vega, rho = years * _along_moves(gamma, state), years * (delta.sum(axis=0) - value)
    return Derivatives(value, delta, gamma, theta_of(value, delta, gamma, state), vega, rho)


def _along_moves(gamma: FloatArray, state: MarketState) -> FloatArray:
    """Return ``Σⱼ correlationᵢⱼ volⱼ gammaᵢⱼ``."""
    return np.asarray(np.einsum("ij,ijk->ik", state.correlation * state.vol[0], gamma))
