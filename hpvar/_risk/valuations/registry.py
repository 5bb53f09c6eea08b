"""The valuations that can be named."""

from hpvar._base import checks
from hpvar._risk.valuations.settings import ByGreeks, Full, Nested, Settings
from hpvar._risk.valuations.smart.settings import Smart

VALUATIONS: dict[str, type[Settings]] = {
    kind.name: kind for kind in (Full, ByGreeks, Nested, Smart)
}


def resolve(valuation: str | Settings) -> Settings:
    """Turn the ``valuation`` argument of a public call into its settings."""
    if isinstance(valuation, Settings):
        return valuation
    return VALUATIONS[checks.choice("valuation", valuation, VALUATIONS)]()
