"""Nodes for Fourier inversion, on hyperbolas in the complex plane.

An expectation is (1 / 2πi) ∫ exp(K(z) − z·x) g(z) dz, where K is the cumulant generating function
of the log return. All singularities lie on the real axis, so the upright line of integration can be
bent towards the side where the integrand dies out, and no longer oscillates. The trapezoidal rule
in the hyperbola's parameter then converges exponentially (Boyarchenko and Levendorskiĭ,
"Sinh-acceleration: efficient evaluation of probability distributions, option pricing, and Monte
Carlo simulations").
"""

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.typing import ComplexArray

ANGLE = 0.3
"""From the upright. Twice this must stay below π/4, past which a normal's transform grows."""


def hyperbola(
    apex: ArrayLike, width: ArrayLike, bend: ArrayLike, reach: ArrayLike, longest: float
) -> tuple[ComplexArray, ComplexArray]:
    """Return nodes and weights along a last axis. The integral is Re Σ weight · integrand(node).

    The contour crosses the real axis at `apex`, at least `width` from any singularity. It leans
    right or left as `bend` is 1 or −1, and its upper half ends at a height of about `reach`. No
    step of its parameter exceeds `longest`.
    """
    a, b, side, top = (np.expand_dims(each, -1) for each in (apex, width, bend, reach))
    end = np.arcsinh(top / b)
    step = end / (count := int(end.max(initial=0) / longest) + 1)
    t, lean = step * (np.arange(count) + 0.5), side * ANGLE
    sinh, cosh, across, up = np.sinh(t), np.cosh(t), b * np.sin(lean), b * np.cos(lean)
    return a + across * (cosh - 1) + 1j * up * sinh, (up * cosh - 1j * across * sinh) * step / np.pi
