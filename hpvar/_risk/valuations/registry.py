"""The valuations that can be named."""

from hpvar._base import checks
from hpvar._risk.valuations.settings import DeltaGammaValuation, Full, Nested, ValuationSettings
from hpvar._risk.valuations.smart.settings import Smart

VALUATIONS: dict[str, type[ValuationSettings]] = {
    kind.name: kind for kind in (Full, DeltaGammaValuation, Nested, Smart)
}


def resolve(valuation: str | ValuationSettings) -> ValuationSettings:
    """Turn the ``valuation`` argument of a public call into its settings."""
    if isinstance(valuation, ValuationSettings):
        return valuation
    return VALUATIONS[checks.choice("valuation", valuation, VALUATIONS)]()
