"""The one registry of instruments: what each kind can do is all that the rest of hpvar asks."""

from typing import NamedTuple

from hpvar._base.errors import InputError
from hpvar._finance.book import Book
from hpvar._finance.custom import Custom
from hpvar._finance.instruments.autocallable import Autocallable
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.baskets import (
    ArithmeticBasket,
    BermudanBasket,
    BestOf,
    GeometricBasket,
    Spread,
    WorstOf,
)
from hpvar._finance.instruments.fixed_income import Bond, Cash
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.lookback import Lookback
from hpvar._finance.instruments.options import American, Barrier, Bermudan, European
from hpvar._pricing.products import baskets, linear, vanilla
from hpvar._pricing.products.autocallable import AutocallableProduct
from hpvar._pricing.products.barrier import BarrierProduct
from hpvar._pricing.products.base import Product
from hpvar._pricing.products.custom import CustomProduct
from hpvar._pricing.products.lookback import LookbackProduct
from hpvar._pricing.products.payments import PaymentsProduct

PRODUCTS: dict[type[Instrument], type[Product]] = {
    Spot: linear.SpotProduct,
    Forward: linear.ForwardProduct,
    European: vanilla.EuropeanProduct,
    American: vanilla.ExercisableOption,
    Bermudan: vanilla.BermudanProduct,
    Barrier: BarrierProduct,
    ArithmeticBasket: baskets.ArithmeticProduct,
    GeometricBasket: baskets.GeometricProduct,
    Spread: baskets.BasketProduct,
    BestOf: baskets.BasketProduct,
    WorstOf: baskets.BasketProduct,
    BermudanBasket: baskets.BermudanBasketProduct,
    Lookback: LookbackProduct,
    Autocallable: AutocallableProduct,
    Cash: PaymentsProduct,
    Bond: PaymentsProduct,
    Custom: CustomProduct,
}


def product_of(instrument: Instrument) -> Product:
    """Return the product of an instrument's class, or of the nearest class that it extends."""
    for kind in type(instrument).__mro__:
        if kind in PRODUCTS:
            return PRODUCTS[kind](instrument)
    raise InputError(
        f"hpvar does not know how to value a {type(instrument).__name__}: use one of its own "
        "instruments, or give your pricer to hv.Custom."
    )


class Held(NamedTuple):
    """So many of a product, under the name of their position."""

    name: str
    quantity: float
    product: Product


def holdings(book: Book) -> list[Held]:
    """Return the positions of a book as products."""
    pairs = zip(book.ids, book, strict=True)
    return [Held(name, quantity, product_of(instrument)) for name, (quantity, instrument) in pairs]
