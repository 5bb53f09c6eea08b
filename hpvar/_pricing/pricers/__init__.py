"""Pricers: stateless ways to value an instrument in a batch of scenarios."""

from hpvar._base import checks
from hpvar._base.errors import InputError, listing
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.custom import UsersFunction
from hpvar._pricing.pricers.early import Binomial, FiniteDifference, Quadrature
from hpvar._pricing.pricers.longstaff_schwartz import LongstaffSchwartz
from hpvar._pricing.pricers.monte_carlo import MonteCarlo
from hpvar._pricing.pricers.picazo import Picazo
from hpvar._pricing.products.base import Product

# Best first: an instrument's default is the first that can value it.
PRICERS: tuple[type[Pricer], ...] = (
    ClosedForm,
    Quadrature,
    FiniteDifference,
    Binomial,
    MonteCarlo,
    LongstaffSchwartz,
    Picazo,
    UsersFunction,
)


def resolve(pricer: str | Pricer, product: Product) -> Pricer:
    """Turn the ``pricer`` argument of a public call into one that can value the product."""
    able = {kind.name: kind for kind in PRICERS if isinstance(product, kind._needs)}
    if not able:
        raise InputError(f"No pricer can value a {product.name}: give your own to hv.Custom.")
    if isinstance(pricer, Pricer):
        name = pricer.name
    else:
        name = checks.choice("pricer", pricer, ["auto", *(kind.name for kind in PRICERS)])
        name = next(iter(able)) if name == "auto" else name
    if name not in able:
        raise InputError(
            f"The pricer {name!r} cannot value this {product.name}: choose from {listing(able)}."
        )
    return pricer if isinstance(pricer, Pricer) else able[name]()
