"""The forward and the discount, from put-call parity: call - put = discount (forward - strike)."""

import math
from dataclasses import dataclass

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._finance import conventions

_FORWARD_STRIKES = 7  # those nearest the money
_DISCOUNT_STRIKES = 60  # at most, since every two of them give a slope
_PLAUSIBLE_RATES = (-0.03, 0.3)  # a slope that implies another rate is put down to bad quotes
_OUTLIER = 6  # median absolute deviations, or four standard deviations of a normal


@dataclass(frozen=True)
class ParityPairs:
    """The calls and puts that share a strike, ascending, and the sum of their bid-ask spreads."""

    strike: FloatArray
    call: FloatArray
    put: FloatArray
    spread: FloatArray

    def forward(self, discount: float) -> float:
        """Take the median forward near the money, which a few stale quotes cannot move."""
        forwards = self.strike + (self.call - self.put) / discount
        # Straddles are cheapest at the money.
        rough = np.median(forwards[np.argsort(self.call + self.put)[: 3 * _FORWARD_STRIKES]])
        return float(
            np.median(forwards[np.argsort(np.abs(self.strike - rough))[:_FORWARD_STRIKES]])
        )

    def discount(self, years: float) -> float | None:
        """Fit the slope in the strike, or return None if the quotes do not pin it down."""
        if len(self.strike) < 3:
            return None
        # Deep in the money, quotes are wide and often stale: take the nearer half, thinned out.
        near = np.argsort(self.call + self.put)[: max(len(self.strike) // 2, 3 * _FORWARD_STRIKES)]
        near = near[:: math.ceil(len(near) / _DISCOUNT_STRIKES)]
        x, y = self.strike[near], (self.put - self.call)[near]
        i, j = np.triu_indices(len(x), 1)
        miss = y - np.median((y[i] - y[j]) / (x[i] - x[j])) * x  # Theil and Sen's line
        miss = np.abs(miss - np.median(miss))
        noise = np.median(miss) + 1e-12 * x.max()
        if (good := miss <= _OUTLIER * noise).sum() < 3:
            return None
        # Weighted least squares on the rest, with the standard error of the slope.
        x, y, weight = x[good], y[good], 1 / (self.spread[near][good] + noise) ** 2
        x, y = x - np.average(x, weights=weight), y - np.average(y, weights=weight)
        slope = weight @ (x * y) / (weight @ x**2)
        error = np.sqrt(weight @ (y - slope * x) ** 2 / (weight @ x**2) / (len(x) - 2))
        pinned = error <= max(0.001, 0.005 * years)  # or half a percent in the rate
        return float(slope) if pinned and _plausible(slope, years) else None


def forward_and_discount(
    pairs: ParityPairs,
    years: float,
    *,
    forward: float,
    spot: float,
    rate: float | None,
    american: bool,
) -> tuple[float, float, list[str]]:
    """Return the forward, the discount, and notes on whatever did not come from parity.

    `forward` and `spot` are the file's, and NaN where it has none.
    """
    notes = []
    discount = None if rate is None else conventions.discount(rate, years)
    if discount is None and not american:  # Early exercise steepens the line.
        discount = pairs.discount(years)

    if len(pairs.strike):
        forward = pairs.forward(discount or 1.0)
    elif forward > 0:
        notes.append("No strike has prices for both a call and a put: the forward is the file's.")
    elif spot > 0:
        forward = spot / (discount or 1.0)
        notes.append(
            "No strike has prices for both a call and a put: the forward is the spot "
            f"grown at a rate of {rate or 0:.2%}, with no dividends."
        )
    else:
        raise InputError(
            "no strike has prices for both a call and a put, so parity cannot give the forward: "
            "give spot= (--spot), or add a column 'forward'."
        )
    if forward <= 0:
        raise InputError("parity gives a negative forward: check the units of strikes and prices.")

    if discount is None:
        carried = spot < forward and _plausible(spot / forward, years)
        discount = spot / forward if carried else 1.0
        taken = "spot / forward, as if there were no dividends" if carried else "1"
        notes.append(
            f"The quotes do not pin down the discount, so it is taken as {taken}. "
            "To set it, give rate= (--rate)."
        )
        if len(pairs.strike):
            forward = pairs.forward(discount)
    return forward, discount, notes


def _plausible(discount: float, years: float) -> bool:
    return (
        discount > 0 and _PLAUSIBLE_RATES[0] <= -math.log(discount) / years <= _PLAUSIBLE_RATES[1]
    )
