"""What a call found, in one form for VaR and for tail probabilities."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from hpvar._risk.figures import RiskFigures, TailProbability
from hpvar._risk.methods.base import Method


class Findings(NamedTuple):
    """Points of a distribution: a loss is at most each of `losses`, with that confidence.

    `figures` are what the method gave: with `has_es` VaR and ES, and otherwise probabilities.
    """

    method: Method
    confidences: list[float]
    losses: list[float]
    figures: Sequence[RiskFigures | TailProbability]
    has_es: bool

    @classmethod
    def of_var(cls, method: Method, confidences: list[float], figures: list[RiskFigures]) -> Self:
        """Return those of `var`."""
        return cls(method, confidences, [each.var for each in figures], figures, has_es=True)

    @classmethod
    def of_probabilities(
        cls, method: Method, thresholds: list[float], figures: list[TailProbability]
    ) -> Self:
        """Return those of `tail_probability`."""
        return cls(method, [1 - each.value for each in figures], thresholds, figures, has_es=False)

    @property
    def deepest(self) -> tuple[float, float]:
        """The highest confidence, kept clear of 0 and 1, and its loss."""
        confidence, loss = max(zip(self.confidences, self.losses, strict=True))
        return min(max(confidence, 1e-12), 1 - 1e-12), loss
