"""The valuations that can be named."""

from hpvar import _checks
from hpvar._valuations.settings import ByGreeks, Full, Nested, Settings
from hpvar._valuations.smart import Smart

VALUATIONS: dict[str, type[Settings]] = {
    kind.name: kind for kind in (Full, ByGreeks, Nested, Smart)
}


def resolve(valuation: str | Settings) -> Settings:
    """Turn the ``valuation`` argument of a public call into its settings."""
    if isinstance(valuation, Settings):
        return valuation
    return VALUATIONS[_checks.choice("valuation", valuation, VALUATIONS)]()
