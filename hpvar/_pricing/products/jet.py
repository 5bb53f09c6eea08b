"""Forward differentiation of scalar formulas that are written with NumPy's functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Jet(NDArrayOperatorsMixin):
    """A real or complex number, its gradient, and its second derivative in the first variable.

    It supports the functions that the formula for barrier options uses, and no others. A result
    that is flat to rounding comes back as a plain number, so that it cancels a huge factor.
    """

    def __init__(self, value: Any, gradient: Any = 0.0, curvature: Any = 0.0) -> None:
        self.value, self.gradient, self.curvature = np.asarray(value)[()], gradient, curvature

    @classmethod
    def of(cls, number: Any) -> "Jet":
        """Take a plain number as a constant."""
        return number if isinstance(number, Jet) else cls(number)

    @property
    def real(self) -> "Jet":
        """The real part."""
        return Jet(np.real(self.value), np.real(self.gradient), np.real(self.curvature))

    @property
    def slope(self) -> Any:
        """The derivative in the first variable."""
        return self.gradient[0] if np.ndim(self.gradient) else self.gradient

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options:
            return NotImplemented
        if name in _BINARY:
            return _BINARY[name](*inputs)
        if name in _UNARY:
            result = ufunc(self.value)
            return self._through(result, *_UNARY[name](self.value, result))
        return NotImplemented

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            condition, if_true, if_false = inputs
            return if_true if condition else if_false
        if function is np.clip:
            number, low, high = inputs
            return low if number < low else high if high < number else number
        return NotImplemented

    def _through(self, result: Any, first: Any, second: Any) -> Any:
        """Apply the chain rule, given a function's value and two derivatives here."""
        if first == second == 0:
            return result
        return Jet(result, first * self.gradient, first * self.curvature + second * self.slope**2)


def _add(left: Any, right: Any) -> Jet:
    a, b = Jet.of(left), Jet.of(right)
    return Jet(a.value + b.value, a.gradient + b.gradient, a.curvature + b.curvature)


def _multiply(left: Any, right: Any) -> Any:
    if any(not isinstance(factor, Jet) and factor == 0 for factor in (left, right)):
        return np.float64(0.0)
    a, b = Jet.of(left), Jet.of(right)
    curvature = a.curvature * b.value + 2 * a.slope * b.slope + a.value * b.curvature
    return Jet(a.value * b.value, a.gradient * b.value + a.value * b.gradient, curvature)


def _divide(left: Any, right: Any) -> Jet:
    a, b = Jet.of(left), Jet.of(right)
    ratio = Jet(a.value / b.value)
    ratio.gradient = (a.gradient - ratio.value * b.gradient) / b.value
    rest = a.curvature - 2 * ratio.slope * b.slope - ratio.value * b.curvature
    return Jet(ratio.value, ratio.gradient, rest / b.value)


def _normal_integral(x: Any, _: Any) -> tuple[Any, Any]:
    density = np.exp(-x * x / 2) / math.sqrt(math.tau)
    return density, -x * density


def _scaled_tail(x: Any, result: Any) -> tuple[Any, Any]:
    first = 2 * x * result - 2 / math.sqrt(math.pi)
    return first, 2 * (result + x * first)


_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, -b),
    "multiply": _multiply,
    "divide": _divide,
    "power": lambda a, b: _multiply(a, a) if b == 2 else NotImplemented,
    "less": lambda a, b: Jet.of(a).value < Jet.of(b).value,
    "maximum": lambda a, b: b if a < b else a,
}

# The first two derivatives, from the argument and the result.
_UNARY: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "negative": lambda x, y: (-1.0, 0.0),
    "exp": lambda x, y: (y, y),
    "log": lambda x, y: (1 / x, -1 / x**2),
    "sqrt": lambda x, y: (0.5 / y, -0.25 / (x * y)),
    "ndtr": _normal_integral,
    "erfcx": _scaled_tail,
}
