from ._base.errors import BackendError, HpvarWarning, InputError
from ._base.version import __version__
from ._bench.api import bench
from ._bench.results import BenchResult, read_bench
from ._bench.workload import BenchBaseline, BenchStage, BenchWorkload
from ._compute.backends.cluster import Cluster
from ._compute.backends.cpu import CPU
from ._compute.backends.cuda import CUDA
from ._finance.book import Book
from ._finance.custom import Custom
from ._finance.estimators import EWMA
from ._finance.factor_covariance import FactorCovariance
from ._finance.instruments.autocallable import Autocallable
from ._finance.instruments.baskets import (
    ArithmeticBasket,
    BermudanBasket,
    BestOf,
    GeometricBasket,
    Spread,
    WorstOf,
)
from ._finance.instruments.fixed_income import Bond, Cash
from ._finance.instruments.linear import Forward, Spot
from ._finance.instruments.lookback import Lookback
from ._finance.instruments.options import American, Barrier, Bermudan, European
from ._finance.market import Market
from ._finance.scenarios import Scenarios
from ._finance.shock import Shock
from ._implied.black import implied_volatility
from ._implied.calibration import calibrate
from ._implied.chain import Chain
from ._implied.comparison import compare_fits
from ._implied.fit import Fit
from ._implied.least_squares import LeastSquares
from ._implied.models import Heston, OUVolatility
from ._implied.nelder_mead import NelderMead
from ._implied.smile import Smile
from ._io.book import read_book
from ._io.chain import read_chain
from ._io.curves import read_curves
from ._io.fit import read_fit
from ._io.fx import read_fx
from ._io.prices import read_prices
from ._io.sensitivities import read_delta_gamma
from ._io.shocks import read_shocks
from ._io.vols import read_vols
from ._pricing.api import PriceResult, price
from ._pricing.greeks.api import Greeks, greeks
from ._pricing.greeks.bumps import Bumps
from ._pricing.greeks.malliavin import Malliavin
from ._pricing.pricers.early import Binomial, FiniteDifference
from ._pricing.pricers.longstaff_schwartz import LongstaffSchwartz
from ._pricing.pricers.monte_carlo import MonteCarlo
from ._pricing.pricers.picazo import Picazo
from ._risk.api import delta_gamma_var, simulate, tail_probability, var
from ._risk.backtest.result import BacktestResult
from ._risk.backtest.rolling import backtest
from ._risk.incremental import incremental_var
from ._risk.losses.book import BookLoss
from ._risk.losses.delta_gamma import DeltaGamma
from ._risk.losses.distributions import StudentT
from ._risk.methods.deep_tail.importance import Importance
from ._risk.methods.deep_tail.splitting import Splitting
from ._risk.methods.historical import Historical
from ._risk.normal_probability import normal_probability
from ._risk.results import IncrementalResult, ProbabilityResult, VaRResult
from ._risk.stress import heat_map, stress
from ._risk.valuations.settings import Full, Nested
from ._risk.valuations.smart.settings import Smart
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
    "Bond",
    "Book",
    "BookLoss",
    "Bumps",
    "Cash",
    "Chain",
    "Cluster",
    "Credit",
    "Custom",
    "DeltaGamma",
    "European",
    "FactorCovariance",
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
    "IncrementalResult",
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
    "Shock",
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
    "heat_map",
    "implied_volatility",
    "incremental_var",
    "normal_probability",
    "price",
    "read_bench",
    "read_book",
    "read_chain",
    "read_curves",
    "read_delta_gamma",
    "read_fit",
    "read_fx",
    "read_prices",
    "read_shocks",
    "read_vols",
    "simulate",
    "solve_batch",
    "stress",
    "tail_probability",
    "var",
    "xva",
]
