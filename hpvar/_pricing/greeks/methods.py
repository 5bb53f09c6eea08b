"""Chooses a method for the Greeks, and runs it."""

from typing import Any, TypeAlias

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.timings import Timings
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.api import valuer
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks import differences, malliavin
from hpvar._pricing.greeks.bumps import Bumps
from hpvar._pricing.greeks.malliavin import Malliavin
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.monte_carlo import MonteCarlo
from hpvar._pricing.products.base import HasGreeks, OnPaths, Product

GreeksMethod: TypeAlias = Bumps | Malliavin | None
"""The settings of a method. The closed form has none."""

_MOST_BUMPED = 10  # assets; for more, weights are far quicker than a valuation for each pair

METHODS: dict[str, GreeksMethod] = {
    "closed-form": None,
    "finite-difference": Bumps(),
    "malliavin": Malliavin(),
    "localised-malliavin": Malliavin(localised=True),
}


def usual(pricer: Pricer, product: Product, state: MarketState) -> GreeksMethod:
    """Return the method that "auto" stands for."""
    if isinstance(pricer, ClosedForm) and isinstance(product, HasGreeks):
        return None
    many = isinstance(pricer, MonteCarlo) and len(state.assets) > _MOST_BUMPED
    return Malliavin(localised=True) if many and not malliavin.obstacle(product, state) else Bumps()


def resolve(
    method: str | Bumps | Malliavin,
    pricer: str | Pricer,
    product: Product,
    state: MarketState,
) -> tuple[GreeksMethod, Pricer]:
    """Turn the arguments of a public call into a method and a pricer that suit each other."""
    chosen = pricers.resolve(pricer, product)
    settings: GreeksMethod
    if isinstance(method, Pricer):
        raise InputError(f"{method!r} is a pricer, not a method: pass it as pricer=...")
    if isinstance(method, Bumps | Malliavin):
        settings = method
    elif checks.choice("method", method, ["auto", *METHODS]) == "auto":
        settings = usual(chosen, product, state)
    else:
        settings = METHODS[method]

    if settings is None and usual(chosen, product, state) is not None:
        raise InputError(
            f"The pricer {chosen.name!r} has no closed form for the Greeks of this {product.name}: "
            "use method='finite-difference'."
        )
    if isinstance(settings, Malliavin):
        if need := malliavin.obstacle(product, state):
            raise InputError(f"Malliavin weights need {need}: use method='auto'.")
        chosen = MonteCarlo() if pricer == "auto" else chosen
        if not isinstance(chosen, MonteCarlo):
            raise InputError(
                f"Malliavin weights need paths, and the pricer {chosen.name!r} has none: "
                "use pricer=hv.MonteCarlo(...)."
            )
    return settings, chosen


def name_of(settings: GreeksMethod) -> str:
    """Return the name that a result records."""
    if isinstance(settings, Malliavin):
        return "localised-malliavin" if settings.localised else "malliavin"
    return "closed-form" if settings is None else "finite-difference"


def run(
    settings: GreeksMethod,
    product: Product,
    state: MarketState,
    pricer: Pricer,
    backend: str | Backend = "auto",
    *,
    vega_and_rho: bool = True,
) -> tuple[Derivatives, dict[str, Any]]:
    """Return the derivatives, and the fields of their `Provenance`."""
    timings = Timings()
    count = differences.scenarios(len(state.assets)) if isinstance(settings, Bumps) else 1
    with valuer(product, state, pricer, _precise(backend), timings, count) as ready:
        if isinstance(settings, Bumps):
            found = differences.derivatives(settings, ready, state, vega_and_rho=vega_and_rho)
        elif isinstance(settings, Malliavin):
            assert isinstance(pricer, MonteCarlo)
            assert isinstance(product, OnPaths)
            with np.errstate(over="ignore", invalid="ignore"):  # refused below
                found = malliavin.derivatives(settings, product, state, pricer, ready.engine)
        else:
            assert isinstance(product, HasGreeks)
            value = ready.values(state).stacked[0]  # to the last bit what `price` gives
            found = product.derivatives(state)._replace(value=value)
    return found.scaled(state.fx).checked(product.instrument), ready.provenance(timings)


def _precise(backend: str | Backend) -> Backend:
    """Run a backend that is given by name in float64, since differences magnify rounding."""
    settings = backends.resolve(backend)
    return settings._in_float64() if isinstance(backend, str) else settings
