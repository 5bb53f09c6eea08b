from ._analytic.region import normal_probability
from ._api import delta_gamma_var, simulate, tail_probability, var
from ._backends.cluster import Cluster
from ._backends.cpu import CPU
from ._backends.cuda import CUDA
from ._backtest.result import BacktestResult
from ._backtest.rolling import backtest
from ._bench.api import bench
from ._bench.results import BenchResult
from ._bench.workload import BenchBaseline, BenchStage, BenchWorkload
from ._book import Book
from ._errors import BackendError, HpvarWarning, InputError
from ._greeks.api import Greeks, greeks
from ._greeks.bumps import Bumps
from ._greeks.malliavin import Malliavin
from ._implied.black import implied_volatility
from ._implied.calibration import calibrate
from ._implied.chain import Chain
from ._implied.comparison import compare_fits
from ._implied.fit import Fit
from ._implied.least_squares import LeastSquares
from ._implied.models import Heston, OUVolatility
from ._implied.nelder_mead import NelderMead
from ._implied.smile import Smile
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
from ._io.bench import read_bench
from ._io.book import read_book
from ._io.chain import read_chain
from ._io.fit import read_fit
from ._io.prices import read_prices
from ._io.sensitivities import read_delta_gamma
from ._losses.book import BookLoss
from ._losses.delta_gamma import DeltaGamma
from ._losses.distributions import StudentT
from ._market.estimators import EWMA
from ._market.market import Market
from ._market.scenarios import Scenarios
from ._methods.historical import Historical
from ._methods.importance import Importance
from ._methods.splitting import Splitting
from ._pricers.early import Binomial, FiniteDifference
from ._pricers.longstaff_schwartz import LongstaffSchwartz
from ._pricers.monte_carlo import MonteCarlo
from ._pricers.picazo import Picazo
from ._pricing import PriceResult, price
from ._results import ProbabilityResult, VaRResult
from ._valuations.settings import Full, Nested
from ._valuations.smart import Smart
from ._version import __version__
from ._xva.api import xva
from ._xva.result import XVAResult
from ._xva.solve import solve_batch
from ._xva.terms import Credit, Funding

__all__ = [
    "CPU",
    "CUDA",
    "EWMA",
    "American",
    "ArithmeticBasket",
    "Autocallable",
    "BackendError",
    "BacktestResult",
    "Barrier",
    "BenchBaseline",
    "BenchResult",
    "BenchStage",
    "BenchWorkload",
    "Bermudan",
    "BermudanBasket",
    "BestOf",
    "Binomial",
    "Book",
    "BookLoss",
    "Bumps",
    "Chain",
    "Cluster",
    "Credit",
    "Custom",
    "DeltaGamma",
    "European",
    "FiniteDifference",
    "Fit",
    "Forward",
    "Full",
    "Funding",
    "GeometricBasket",
    "Greeks",
    "Heston",
    "Historical",
    "HpvarWarning",
    "Importance",
    "InputError",
    "LeastSquares",
    "LongstaffSchwartz",
    "Lookback",
    "Malliavin",
    "Market",
    "MonteCarlo",
    "NelderMead",
    "Nested",
    "OUVolatility",
    "Picazo",
    "PriceResult",
    "ProbabilityResult",
    "Scenarios",
    "Smart",
    "Smile",
    "Splitting",
    "Spot",
    "Spread",
    "StudentT",
    "VaRResult",
    "WorstOf",
    "XVAResult",
    "__version__",
    "backtest",
    "bench",
    "calibrate",
    "compare_fits",
    "delta_gamma_var",
    "greeks",
    "implied_volatility",
    "normal_probability",
    "price",
    "read_bench",
    "read_book",
    "read_chain",
    "read_delta_gamma",
    "read_fit",
    "read_prices",
    "simulate",
    "solve_batch",
    "tail_probability",
    "var",
    "xva",
]
