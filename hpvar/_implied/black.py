"""Black's formula and its inverse.

Here ``k = log(strike / forward)`` and ``s = vol * sqrt(years)``, the total volatility. Prices are
those of the option that is out of the money, undiscounted and over the forward. By symmetry, each
is a multiple of the call at ``x = |k|``. Prices are computed as vega times Mills' ratios, which do
not underflow in the wings.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpvar._base import checks
from hpvar._base.arrays import entry
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray

_ROOT_2, _ROOT_2PI = np.sqrt(2.0), np.sqrt(2 * np.pi)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SMALL_TOTAL_VOL = 0.05  # below it, four nodes integrate the slope of Mills' ratio to rounding
_TINY = np.finfo(np.float64).tiny
_MOST_STEPS = 30


def upper_bound(k: ArrayLike) -> FloatArray:
    """Return the limit of `otm_price` as the volatility grows."""
    return np.asarray(np.exp(np.minimum(k, 0.0)))


def otm_price(k: ArrayLike, s: ArrayLike) -> FloatArray:
    """Price the put where ``k < 0``, and the call elsewhere, keeping accuracy in the wings."""
    x, s = np.broadcast_arrays(np.abs(k), np.maximum(s, _TINY))
    with np.errstate(all="ignore"):
        d = _d1(x, s)
        density = np.exp(_log_density(d))
        call = np.where(d < 1, density * _price_over_vega(d, s), 1 - density * _gap_over_vega(d, s))
        call = np.where(density > 0, call, d > 0)  # where vega underflows, the call is 0 or 1
    return np.asarray(upper_bound(k) * np.where(s == _TINY, 0.0, call))


def vega(k: ArrayLike, s: ArrayLike) -> FloatArray:
    """Return the derivative of `otm_price` in `s`."""
    with np.errstate(all="ignore"):
        d = _d1(np.abs(k), np.maximum(s, _TINY))
        return np.asarray(upper_bound(k) * np.exp(_log_density(d)))


def total_volatility(price: ArrayLike, k: ArrayLike) -> FloatArray:
    """Invert `otm_price`. The result is 0 for no price, and infinite from the upper bound on."""
    with np.errstate(all="ignore"):
        call, x = np.broadcast_arrays(np.divide(price, upper_bound(k)), np.abs(k))
        s = np.where(call >= 1, np.inf, 0.0)
        inside = (call > 0) & (call < 1)
        s[inside] = _solve(call[inside], x[inside])
    return s


def implied_volatility(
    price: ArrayLike,
    right: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    forward: ArrayLike,
    discount: ArrayLike = 1.0,
    *,
    errors: Literal["raise", "mark"] = "raise",
) -> float | FloatArray:
    """Find the volatility at which Black's formula gives the price of a European option.

    Parameters
    ----------
    price : array_like
        The option's price today.
    right : {"call", "put"} or array_like of them
    strike : array_like
    years : array_like
        The time to expiry.
    forward : array_like
        The forward price of the underlying, for delivery at the expiry.
    discount : array_like, default 1.0
        Today's value of 1 paid at the expiry.
    errors : {"raise", "mark"}, default "raise"
        With ``"mark"``, a price that is too low gives ``-inf``, and one that is too high ``inf``.

    Returns
    -------
    float or ndarray
        Yearly, as a fraction, in the shape to which the arguments broadcast. It is 0 for a price
        equal to the discounted intrinsic value, and never NaN.

    Raises
    ------
    InputError
        If a price is below the discounted intrinsic value, or is not below the discounted
        forward (for a call) or strike (for a put).

    Examples
    --------
    >>> round(hv.implied_volatility(7.965567, "call", strike=100, years=1, forward=100), 6)
    0.2
    >>> hv.implied_volatility([5, 120], "call", strike=90, years=1, forward=100, errors="mark")
    array([-inf,  inf])
    """
    checks.choice("errors", errors, ("raise", "mark"))
    terms = {"strike": strike, "years": years, "forward": forward, "discount": discount}
    arrays = [_signs(right), checked_array("price", price, checks.number)]
    arrays += [checked_array(name, value, checks.positive) for name, value in terms.items()]
    try:
        sign, price, strike, years, forward, discount = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = zip(("right", "price", *terms), arrays, strict=True)
        described = ", ".join(f"{name} {array.shape}" for name, array in shapes if array.ndim)
        raise InputError(f"the shapes {described} do not broadcast: give equal lengths.") from None

    floor = discount * np.maximum(sign * (forward - strike), 0.0)
    ceiling = discount * np.where(sign > 0, forward, strike)
    s = total_volatility((price - floor) / (discount * forward), np.log(strike / forward))
    # The intrinsic value is a difference, so it is known only to the rounding of its terms.
    low = price < floor - 4 * np.spacing(ceiling) * (floor > 0)
    high = (price >= ceiling) | np.isinf(s)
    if errors == "raise" and (low | high).any():
        at = tuple(np.argwhere(low | high)[0])
        cause = (
            f"too low: the option is worth at least its discounted intrinsic value, {floor[at]:.9g}"
            if low[at]
            else f"too high: the option is worth less than {ceiling[at]:.9g} at any volatility"
        )
        raise InputError(
            f"{entry('price', at)} is {price[at]:.9g}, which is {cause}. "
            "Check the forward and the discount, or give errors='mark'."
        )
    vol = np.where(low, -np.inf, np.where(high, np.inf, s / np.sqrt(years)))
    return vol if vol.ndim else float(vol)


def _d1(x: FloatArray, s: FloatArray) -> FloatArray:
    return s / 2 - x / s


def _log_density(d: FloatArray) -> FloatArray:
    return np.asarray(-d * d / 2 - np.log(_ROOT_2PI))


def _mills(d: FloatArray) -> FloatArray:
    """Return the normal distribution function over the normal density."""
    return np.asarray(_ROOT_2PI / 2 * special.erfcx(-d / _ROOT_2))


def _price_over_vega(d: FloatArray, s: FloatArray) -> FloatArray:
    """Return a call's price over its vega."""
    ratio = np.asarray(_mills(d) - _mills(d - s))
    if (
        close := s < _SMALL_TOTAL_VOL
    ).any():  # The difference cancels, so integrate the derivative.
        half = s[close] / 2
        points = d[close][:, None] + half[:, None] * (_NODES - 1)
        ratio[close] = half * ((1 + points * _mills(points)) @ _WEIGHTS)
    return ratio


def _gap_over_vega(d: FloatArray, s: FloatArray) -> FloatArray:
    """Return the gap between a call's price and its upper bound, over its vega."""
    return _mills(-d) + _mills(d - s)


def _solve(call: FloatArray, x: FloatArray) -> FloatArray:
    """Apply Halley's method to the log of the price, or above 1/2 to that of its gap to 1."""
    high = call > 0.5
    target = np.where(high, np.log1p(-call), np.log(call))
    # Two lower bounds: a call is worth less than N(d1), and less than it would be at the money.
    d = special.ndtri(call)
    s = np.maximum(d + np.sqrt(d * d + 2 * x), 2 * _ROOT_2 * special.erfinv(call))
    for _ in range(_MOST_STEPS):
        d = _d1(x, s)
        ratio = _price_over_vega(d, s)
        if high.any():
            ratio[high] = -_gap_over_vega(d[high], s[high])
        miss = _log_density(d) + np.log(np.abs(ratio)) - target
        bend = ratio * d * (d - s) / s - 1  # f″ / f′² of that log, whose slope f′ is 1 / ratio
        step = miss * ratio / np.maximum(1 - miss * bend / 2, 0.5)
        s = np.maximum(s - step, s / 2)
        if (np.abs(step) <= 1e-6 * s).all():  # The error left is about the cube of the step.
            break
    return np.asarray(s)


def checked_array(name: str, value: ArrayLike, check: checks.Check) -> FloatArray:
    """Convert to floats, and apply `check` to the elements that could fail it."""
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None
    for at in map(tuple, np.argwhere(~np.isfinite(array) | (array <= 0))):
        check(entry(name, at), array[at])
    return array


def _signs(right: ArrayLike) -> FloatArray:
    rights = np.asarray(right, dtype=object)
    calls = np.asarray(rights == "call")
    for at in map(tuple, np.argwhere(~calls & (rights != "put"))):
        checks.choice(entry("right", at), rights[at], ("call", "put"))
    return np.where(calls, 1.0, -1.0)
