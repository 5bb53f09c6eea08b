from ._api import delta_gamma_var, simulate, var
from ._backends.cpu import CPU
from ._backends.cuda import CUDA
from ._book import Book
from ._errors import BackendError, HpvarWarning, InputError
from ._greeks.api import Greeks, greeks
from ._greeks.bumps import Bumps
from ._greeks.malliavin import Malliavin
from ._instruments.autocallable import Autocallable
from ._instruments.baskets import (
    ArithmeticBasket,
    BermudanBasket,
    BestOf,
    GeometricBasket,
    Spread,
    WorstOf,
)
from ._instruments.custom import Custom
from ._instruments.linear import Forward, Spot
from ._instruments.lookback import Lookback
from ._instruments.options import American, Barrier, Bermudan, European
from ._io.book import read_book
from ._io.prices import read_prices
from ._io.sensitivities import read_delta_gamma
from ._losses.book import BookLoss
from ._losses.delta_gamma import DeltaGamma
from ._market.market import Market
from ._market.scenarios import Scenarios
from ._pricers.early import Binomial, FiniteDifference
from ._pricers.longstaff_schwartz import LongstaffSchwartz
from ._pricers.monte_carlo import MonteCarlo
from ._pricers.picazo import Picazo
from ._pricing import PriceResult, price
from ._results import VaRResult
from ._version import __version__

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
