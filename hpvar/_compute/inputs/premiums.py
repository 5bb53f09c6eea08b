"""Tables of the premium for early exercise, as ``include/hpvar/exotic_terms.h`` looks them up."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.packing import Fields

BLOCK, MOST_BLOCKS = CONSTANTS["STEP_BLOCK"], CONSTANTS["MOST_STEP_BLOCKS"]
_BEND, _REACH = CONSTANTS["SPOT_BEND"], CONSTANTS["SPOT_REACH"]
_BY_VOL, _BY_RATE, _BY_SPOT, _INNER, _PREMIUM = (
    CONSTANTS[name] for name in ("BY_VOL", "BY_RATE", "BY_SPOT", "INNER_SUM", "PREMIUM")
)
_SPAN = 2 + 2 * _BEND / _REACH
_LEAST_LEVEL = 1e-30


def widths_at(places: FloatArray) -> FloatArray:
    """Return how many widths beyond the boundary each value of the spot's variable lies."""
    share = (places + 1) / _SPAN
    return _BEND * share / (1 - share)


class Variables(NamedTuple):
    """For each option, how its volatility and its rate become variables from −1 to 1.

    One is ``(log(level) − centre)·scale``, held within those bounds. The level is the volatility
    over today's, or ``rate_level + rate_side·(the move of the rate)``. A scale of 0 means none.
    """

    vol_centre: FloatArray
    vol_scale: FloatArray
    rate_level: FloatArray
    rate_side: FloatArray
    rate_centre: FloatArray
    rate_scale: FloatArray


class PremiumTables(NamedTuple):
    """For each option, polynomials for its boundary, a width, and its premium over the strike.

    x is the log of the spot over the strike, with the opposite sign for a call. The first two are
    polynomials in the `variables`. The premium has a third: y / (y + `_BEND`), stretched to run
    from −1 to 1, where x lies y widths beyond the boundary and y is at most `_REACH`.

    Attributes
    ----------
    variables : Variables
    starts : ndarray, shape (options, 3)
        The first step of the boundary and the width, the first of the premium, and the stop.
    steps : ndarray, shape (steps, 5)
        The fields of ``PremiumStep``.
    coefficients : ndarray
    """

    variables: Variables
    starts: IntArray
    steps: IntArray
    coefficients: FloatArray

    @classmethod
    def of(cls, variables: Variables, edges: FloatArray, premiums: FloatArray) -> Self:
        """Take coefficients by ascending powers.

        `edges` is ``[option, (boundary, width), rate, vol]``, and `premiums` is
        ``[option, rate, vol, spot]``. Zeros at the end of any axis are not evaluated.
        """
        count, rates, vols, _ = premiums.shape
        length = -(-max(premiums.shape[2:]) // BLOCK) * BLOCK
        # Every step that an option may take, in order: rows of coefficients, and what they are for.
        table = np.zeros((count, 2 * rates + rates * (vols + 1), length))
        table[:, : 2 * rates, :vols] = edges[:, :, ::-1].reshape(count, -1, vols)
        sums = np.zeros((count, rates, vols + 1, length))
        sums[:, :, :vols, : premiums.shape[3]] = premiums[:, ::-1, ::-1]
        sums[:, :, vols, 1] = sums.any(axis=(2, 3))  # which adds the inner sum to the premium
        table[:, 2 * rates :] = sums.reshape(count, -1, length)
        inner = [(_INNER, _BY_VOL, _BY_SPOT)] * vols + [(_PREMIUM, _BY_RATE, _INNER)]
        kinds = np.array(
            [(row, _BY_RATE, _BY_VOL) for row in (_BY_SPOT, _INNER) for _ in range(rates)]
            + inner * rates
        )
        # A sum takes every step from its first that is not zero, and at least its last.
        sum_of = np.r_[
            np.repeat([0, 1], rates), [k for r in range(rates) for k in (*[3 + r] * vols, 2)]
        ]
        wanted = np.asarray(table.any(axis=2))
        wanted[:, [rates - 1, 2 * rates - 1, -2, -1]] = True
        taken, begins = (np.zeros(table.shape[:2], dtype=bool) for _ in range(2))
        for each in np.unique(sum_of):
            so_far = np.cumsum(np.cumsum(wanted[:, sum_of == each], axis=1) > 0, axis=1)
            taken[:, sum_of == each], begins[:, sum_of == each] = so_far > 0, so_far == 1
        if rates == 1:  # the inner sum is then the premium itself
            kinds[2:, 0], taken[:, -1] = _PREMIUM, False

        rows, (into, outer, variable) = table[taken], kinds[np.nonzero(taken)[1]].T
        blocks = np.maximum(_lengths(rows != 0) + BLOCK - 1, BLOCK) // BLOCK
        first = BLOCK * (np.cumsum(blocks) - blocks)
        steps = np.column_stack([into, np.where(begins[taken], -1, outer), variable, first, blocks])
        stops = np.cumsum(taken.sum(axis=1))
        starts = stops[:, np.newaxis] - np.column_stack(
            [taken.sum(axis=1), taken[:, 2 * rates :].sum(axis=1), 0 * stops]
        )
        kept = np.arange(length, 0, -1) <= BLOCK * blocks[:, np.newaxis]
        return cls(variables, starts, steps, rows[:, ::-1][kept])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the options of several together."""
        starts, steps, done, stored = [], [], 0, 0
        for part in parts:
            starts.append(part.starts + done)
            steps.append(part.steps + np.array([0, 0, 0, stored, 0]))
            done, stored = done + len(part.steps), stored + len(part.coefficients)
        variables = Variables._make(np.hstack([part.variables for part in parts]))
        coefficients = np.concatenate([part.coefficients for part in parts])
        return cls(variables, np.vstack(starts), np.vstack(steps), coefficients)

    @property
    def step_columns(self) -> Fields:
        """The columns of ``PremiumStep``."""
        return dict(
            zip(("into", "outer", "variable", "first", "blocks"), self.steps.T, strict=True)
        )

    def at(self, option: int, x: FloatArray, vol: FloatArray, rate: FloatArray) -> FloatArray:
        """Look one option up, given its volatility over today's and the move of its rate.

        The premium is given as zero where the option is exercised.
        """
        own = Variables._make(each[option] for each in self.variables)
        rows, (start, middle, stop) = np.zeros((_PREMIUM + 1, len(x))), self.starts[option]
        for row, level, centre, scale in (
            (_BY_VOL, vol, own.vol_centre, own.vol_scale),
            (_BY_RATE, own.rate_level + own.rate_side * rate, own.rate_centre, own.rate_scale),
        ):
            rows[row] = np.clip((np.log(np.maximum(level, _LEAST_LEVEL)) - centre) * scale, -1, 1)
        self._take_steps(rows, self.steps[start:middle], _BY_VOL)
        beyond = np.maximum(x - rows[_BY_SPOT], 0.0)
        rows[_BY_SPOT] = np.minimum(beyond / (beyond + _BEND * rows[_INNER]) * _SPAN - 1, 1.0)
        self._take_steps(rows, self.steps[middle:stop], _BY_SPOT)
        return np.where(beyond > 0, np.maximum(rows[_PREMIUM], 0.0), 0.0)

    def _take_steps(self, rows: FloatArray, steps: IntArray, usual: int) -> None:
        """Take some steps, most of which are polynomials in the `usual` row."""
        powers = np.polynomial.polynomial.polyvander(rows[usual], BLOCK * steps[:, 4].max() - 1).T
        for into, outer, variable, first, blocks in steps.tolist():
            own = self.coefficients[first : first + BLOCK * blocks]
            if variable == usual:
                value = np.einsum("k,ks->s", own[::-1], powers[: len(own)])
            else:
                value = np.polyval(own, rows[variable])
            rows[into] = value if outer < 0 else rows[into] * rows[outer] + value


def _lengths(used: NDArray[np.bool_]) -> IntArray:
    """Return the length of each row, up to its last entry that is used."""
    return np.asarray((used * np.arange(1, used.shape[1] + 1)).max(axis=1))
