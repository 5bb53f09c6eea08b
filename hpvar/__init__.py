"""Value at Risk and expected shortfall on fast CPU and GPU kernels."""

from hpvar._book import Book
from hpvar._errors import BackendError, HpvarWarning, InputError
from hpvar._instruments.european import European
from hpvar._instruments.spot import Spot
from hpvar._version import __version__

__all__ = ["BackendError", "Book", "European", "HpvarWarning", "InputError", "Spot", "__version__"]
