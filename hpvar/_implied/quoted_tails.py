"""Sets a fitted model's figures against the strikes that were fitted, and those that were not."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hpvar._base.errors import warn
from hpvar._base.formatting import percent
from hpvar._base.materiality import MATERIAL, miss
from hpvar._implied.smile import Smile

_CONFIRMED = MATERIAL / 2  # beyond the fitted strikes, the quotes must agree more closely
_GRID = 20  # a moneyness is advised in twentieths
_EQUAL_WEIGHTS = "method=hv.LeastSquares(weights='equal') (--weights equal)"


class _Quantile(NamedTuple):
    """A loss, where it lies as strike / forward, and the same by the quotes alone if they tell."""

    confidence: float
    loss: float
    moneyness: float
    quoted_loss: float | None
    quoted_moneyness: float


@dataclass(frozen=True, eq=False)
class QuotedTails:
    """All the quotes of the expiry nearest a horizon, and the range of them that was fitted."""

    smile: Smile
    moneyness: tuple[float, float]
    years: float
    sign: int

    def quoted_var(self, confidence: float) -> float | None:
        """Return the model-free VaR, if the horizon is the expiry and the strikes reach."""
        if self.years != self.smile.years or not 1e-12 < confidence < 1 - 1e-12:
            return None
        quantile = self.smile.quantile(confidence if self.sign > 0 else 1 - confidence)
        return None if quantile is None else self.sign * quantile

    def warn_if_unsupported(self, confidences: list[float], losses: list[float]) -> None:
        """Warn of a loss that the quotes contradict, or else of one that they cannot confirm."""
        fitted = self.smile.within(*self.moneyness)
        low, high = fitted.strike[[0, -1]] / fitted.forward
        floor = float(fitted.vol.min()) * math.sqrt(self.years)
        doubtful = []
        for point in map(self._quantile, confidences, losses):
            inside = low <= point.moneyness <= high
            if point.quoted_loss is None:
                doubtful += [point] * (not inside)
            elif miss(point.loss, point.quoted_loss, floor) > (MATERIAL if inside else _CONFIRMED):
                doubtful.append(point)
        if not doubtful:
            return
        point = max(doubtful, key=lambda p: (p.quoted_loss is not None, abs(p.loss)))
        clauses = []
        if not low <= point.moneyness <= high:
            clauses.append(
                f"lies at {point.moneyness:.0%} of the forward, beyond the fitted strikes "
                f"({low:.0%} to {high:.0%})"
            )
        if point.quoted_loss is not None:
            clauses.append(f"contradicts the quotes, which give {point.quoted_loss:.3g}")
        level = percent(round(point.confidence, 8))
        warn(
            f"The model's {level} loss of {point.loss:.3g} {', and '.join(clauses)}. "
            f"{self._remedy(doubtful, point)}"
        )

    def _quantile(self, confidence: float, loss: float) -> _Quantile:
        def moneyness(x: float) -> float:  # a return grows as the root of time
            return math.exp(min(self.sign * x * math.sqrt(self.smile.years / self.years), 9.0))

        quoted = self.quoted_var(confidence)
        return _Quantile(
            confidence, loss, moneyness(loss), quoted, moneyness(loss if quoted is None else quoted)
        )

    def _remedy(self, doubtful: list[_Quantile], named: _Quantile) -> str:
        """Name the range that takes in every doubtful loss, as far as there are quotes."""
        first, last = (self.smile.strike[[0, -1]] / self.smile.forward).tolist()
        wanted = [x for point in doubtful for x in (point.moneyness, point.quoted_moneyness)]
        # The wider fit moves the loss further out, so leave it room.
        low, high = self.moneyness
        if low > first and (least := min(wanted)) < 1:
            low = min(low, math.floor(max(least**1.2, first) * _GRID) / _GRID)
        if high < last and (most := max(wanted)) > 1:
            high = max(high, math.ceil(min(most**1.2, last) * _GRID) / _GRID)
        if len(self.smile.within(low, high).strike) > len(
            self.smile.within(*self.moneyness).strike
        ):
            reach = "" if first <= named.moneyness <= last else " No quote reaches that far."
            return (
                f"Fit more of the strikes, with moneyness=({low:g}, {high:g}) (--moneyness {low:g} "
                f"{high:g}), and let their wide spreads count with {_EQUAL_WEIGHTS}.{reach}"
            )
        if named.quoted_loss is None:
            return (
                "No wider moneyness has quotes, so it is the model's guess: use a lower confidence."
            )
        return (
            f"No wider moneyness would help: fit with {_EQUAL_WEIGHTS}, or take model_free_var "
            "from Fit.risk."
        )
