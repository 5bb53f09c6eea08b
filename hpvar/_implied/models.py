"""Models of stochastic volatility."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.volatility import Scheme
from hpvar._implied import black, riccati
from hpvar._implied.dynamics import Dynamics, SquareRootProcess
from hpvar._implied.fourier import LogReturn, Moments
from hpvar._implied.loss import ImpliedLoss


class VolatilityModel(Dynamics):
    """What users can ask of a model: prices, the distribution of its log return, and a loss."""

    def _otm_prices(
        self, strike: ArrayLike, years: float, forward: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return log-moneyness, and the prices out of the money for a forward of one."""
        strikes = black.checked_array("strike", strike, checks.number)
        ratios = strikes / checks.positive("forward", forward)
        if (wrong := ~((ratios > 1e-9) & (ratios < 1e9))).any():
            raise InputError(
                f"strike holds {strikes[wrong][0]:g}: give strikes above zero, in the units of the "
                "forward."
            )
        k = np.log(ratios)
        return k, LogReturn(self, years).otm_prices(k.ravel()).reshape(k.shape)

    def price(
        self, right: str, strike: ArrayLike, years: float, forward: float, discount: float = 1.0
    ) -> FloatArray:
        """Value a European "call" or "put" at each strike, by Fourier inversion."""
        sign = 1 if checks.choice("right", right, ("call", "put")) == "call" else -1
        k, prices = self._otm_prices(strike, years, forward)
        scale = float(forward) * checks.positive("discount", discount)
        return np.asarray(scale * (prices + np.maximum(-sign * np.expm1(k), 0)))[()]

    def implied_volatility(self, strike: ArrayLike, years: float, forward: float) -> FloatArray:
        """Return the model's smile. It is 0 or infinite where a price rounds to a bound."""
        k, prices = self._otm_prices(strike, years, forward)
        return np.asarray(black.total_volatility(prices, k) / np.sqrt(float(years)))[()]

    def density(self, log_return: ArrayLike, years: float) -> FloatArray:
        """Return the density of log(S / forward)."""
        x = black.checked_array("log_return", log_return, checks.number)
        return LogReturn(self, years).density(x.ravel()).reshape(x.shape)[()]

    def moments(self, *, years: float) -> Moments:
        """Return the ``mean``, ``std``, ``skewness`` and ``kurtosis`` of log(S / forward)."""
        return LogReturn(self, years).moments

    def loss(
        self,
        *,
        years: float,
        side: str = "long",
        scheme: str | None = None,
        steps: int | None = None,
    ) -> ImpliedLoss:
        """Return the loss −log(S / forward), or its opposite for the side "short".

        The method "exact" inverts its transform. Those that simulate take `steps` steps of
        `scheme`, which is by default the first that the model lists. The steps are by default
        256, or 32 · kappa · years if that is more.
        """
        return ImpliedLoss(self, years, side, scheme, steps)


@public
class Heston(VolatilityModel):
    """Heston's model: dS/S = √v dW₁ and dv = kappa (theta − v) dt + sigma √v dW₂.

    Its schemes are "qe" (Andersen's) and "euler". See ``docs/implied-risk.md``.

    Parameters
    ----------
    v0, theta : float
        The *variance* today, and in the long run.
    kappa, sigma : float
        Its speed of reversion, and its volatility.
    rho : float
        The correlation of W₁ and W₂.

    Examples
    --------
    >>> model = hv.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
    >>> model.price("call", [70, 100, 140], years=10, forward=100).round(6)
    array([35.84977 , 13.08467 ,  0.295774])
    """

    name = "heston"
    _cgf = staticmethod(riccati.heston)
    _schemes: ClassVar = {"qe": Scheme.HESTON_QE, "euler": Scheme.HESTON_EULER}
    _power = 2
    _bounds = (1e-4, 9.0), (0.01, 100.0), (1e-4, 9.0), (0.01, 20.0), (-0.99, 0.99)

    @property
    def _variance(self) -> SquareRootProcess:
        return SquareRootProcess(self.v0, self.kappa * self.theta, self.kappa, self.sigma)


@public
class OUVolatility(VolatilityModel):
    """Schöbel and Zhu's model: dS/S = V dW₁ and dV = kappa (theta − V) dt + sigma dW₂.

    Its schemes are "euler" and "absolute", in which the volatility is ``|V|`` as in Zhao's paper.
    All else here lets V keep its sign. See ``docs/implied-risk.md``.

    Parameters
    ----------
    v0, theta : float
        The *volatility* today, and in the long run.
    kappa, sigma : float
        Its speed of reversion, and its volatility.
    rho : float
        The correlation of W₁ and W₂.

    Examples
    --------
    >>> model = hv.OUVolatility(v0=0.2, kappa=4, theta=0.2, sigma=0.1, rho=-0.7)
    >>> print(model.price("call", 100, years=1, forward=110, discount=1 / 1.1).round(4))
    13.2149
    """

    name = "ou"
    _cgf = staticmethod(riccati.ornstein_uhlenbeck)
    _schemes: ClassVar = {"euler": Scheme.OU_EULER, "absolute": Scheme.OU_ABSOLUTE}
    _power = 1
    _bounds = (0.01, 3.0), (0.01, 50.0), (0.01, 3.0), (0.005, 10.0), (-0.99, 0.99)

    @property
    def _variance(self) -> SquareRootProcess:
        return SquareRootProcess(self.v0**2, self.sigma**2, 2 * self.kappa, 2 * self.sigma)

    def _steepest_slope(self, years: float) -> float:
        # Before the far slope is reached, the pull towards theta adds to it.
        pull = self.kappa * self.theta * max(self.theta, self.v0) * years / self.sigma
        return super()._steepest_slope(years) + self.rho * pull


MODELS: dict[str, type[VolatilityModel]] = {model.name: model for model in (Heston, OUVolatility)}
