import math

import mpmath as mp
import numpy as np
import pytest

from hpvar._risk.methods.analytic.cgf import CGF

# A reachable vertex, a remote one, no vertex, no linear part, a zero term and rounding noise.
LINEAR = [3.0, 2.0, 1.0, 0.0, 0.0, 0.5]
QUADRATIC = [1.5, -1e-3, 0.0, -4.0, 0.0, 1e-17]


@pytest.fixture
def cgf(form):
    return CGF(form(LINEAR, QUADRATIC, 7.0))


@pytest.fixture
def definition(cgf):
    def function(s):
        s /= mp.mpf(cgf.scale)
        return (7 - mp.mpf(cgf.origin)) * s + sum(
            (b * s) ** 2 / (2 - 4 * q * s) - mp.log(1 - 2 * q * s) / 2
            for b, q in zip(LINEAR, QUADRATIC, strict=True)
        )

    with mp.workdps(50):
        yield function


@pytest.mark.parametrize("s", [0.3, 4e-4j, 0.2 + 0.9j, -30 + 80j, 4e5 + 1e6j])
def test_value(cgf, definition, s):
    assert cgf(np.array([s], dtype=complex))[0] == pytest.approx(
        complex(definition(s)), rel=1e-13, abs=1e-15
    )


@pytest.mark.parametrize("s", [0.0, -0.4, 1.2])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_cumulants(cgf, definition, order, s):
    assert cgf.cumulant(order, s) == pytest.approx(float(mp.diff(definition, s, order)), rel=1e-13)


@pytest.mark.parametrize("s", [1e-9, -1e-4, 0.049, 0.051, 1.2])
def test_differences_do_not_cancel(cgf, definition, s):
    slope = mp.diff(definition, s)
    assert cgf.rate(s) == pytest.approx(float(s * slope - definition(s)), rel=1e-13, abs=0)
    shift = float(slope - mp.diff(definition, 0))
    assert cgf.mean_shift(s) == pytest.approx(shift, rel=1e-13, abs=0)


@pytest.mark.parametrize("y", [1.5, 10.0, 1e4])
def test_saddle_point_of_chi_square(form, y):
    assert CGF(form(0, 1)).saddle_point(y) == pytest.approx((1 - 1 / y) / 2, rel=1e-13)


@pytest.mark.parametrize(
    ("linear", "quadratic", "expected"),
    [
        ([2, 0], [1, 0], (4, math.inf)),
        ([2, 1], [-1, -1e-3], (-math.inf, 256)),
        ([0, 1], [1, 0], (-math.inf, math.inf)),
        ([0, 0], [1, -1], (-math.inf, math.inf)),
        ([], [], (5, 5)),
    ],
)
def test_support(form, linear, quadratic, expected):
    cgf = CGF(form(linear, quadratic, 5.0))
    assert [cgf.origin + cgf.scale * y for y in cgf.support] == pytest.approx(expected)
