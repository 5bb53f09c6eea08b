"""Value at Risk and expected shortfall on fast CPU and GPU kernels.

A *loss* (`DeltaGamma`, `BookLoss`) maps risk-factor moves to money lost. `var` estimates its tail
by a *method*, and a *backend* runs the hot stages. Only the names in ``__all__`` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hpvar._api import delta_gamma_var, simulate, var
from hpvar._backends.cpu import CPU
from hpvar._backends.cuda import CUDA
from hpvar._book import Book
from hpvar._errors import BackendError, HpvarWarning, InputError
from hpvar._greeks.api import Greeks, greeks
from hpvar._greeks.bumps import Bumps
from hpvar._greeks.malliavin import Malliavin
from hpvar._instruments.autocallable import Autocallable
from hpvar._instruments.baskets import (
    ArithmeticBasket,
    BermudanBasket,
    BestOf,
    GeometricBasket,
    Spread,
    WorstOf,
)
from hpvar._instruments.custom import Custom
from hpvar._instruments.linear import Forward, Spot
from hpvar._instruments.lookback import Lookback
from hpvar._instruments.options import American, Barrier, Bermudan, European
from hpvar._losses.book import BookLoss
from hpvar._losses.delta_gamma import DeltaGamma
from hpvar._market.market import Market
from hpvar._market.scenarios import Scenarios
from hpvar._pricers.early import Binomial, FiniteDifference
from hpvar._pricers.longstaff_schwartz import LongstaffSchwartz
from hpvar._pricers.monte_carlo import MonteCarlo
from hpvar._pricers.picazo import Picazo
from hpvar._pricing import PriceResult, price
from hpvar._results import VaRResult
from hpvar._version import __version__

__all__ = [
    "CPU",
    "CUDA",
    "American",
    "ArithmeticBasket",
    "Autocallable",
    "BackendError",
    "Barrier",
    "Bermudan",
    "BermudanBasket",
    "BestOf",
    "Binomial",
    "Book",
    "BookLoss",
    "Bumps",
    "Custom",
    "DeltaGamma",
    "European",
    "FiniteDifference",
    "Forward",
    "GeometricBasket",
    "Greeks",
    "HpvarWarning",
    "InputError",
    "LongstaffSchwartz",
    "Lookback",
    "Malliavin",
    "Market",
    "MonteCarlo",
    "Picazo",
    "PriceResult",
    "Scenarios",
    "Spot",
    "Spread",
    "VaRResult",
    "WorstOf",
    "__version__",
    "delta_gamma_var",
    "greeks",
    "price",
    "read_book",
    "read_delta_gamma",
    "read_prices",
    "simulate",
    "var",
]

# The readers need pandas, which takes longer to import than all the rest.
_ON_FIRST_USE = {
    "read_book": "hpvar._io.book",
    "read_delta_gamma": "hpvar._io.sensitivities",
    "read_prices": "hpvar._io.prices",
}

if TYPE_CHECKING:
    from hpvar._io.book import read_book
    from hpvar._io.prices import read_prices
    from hpvar._io.sensitivities import read_delta_gamma
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'hpvar' has no attribute {name!r}")
        return getattr(import_module(_ON_FIRST_USE[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
