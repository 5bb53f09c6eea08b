import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import hpvar as hv
from hpvar._implied.black import otm_price, total_volatility, vega


def exact(k, s):
    k, s, sign = mpmath.mpf(k), mpmath.mpf(s), -1 if k < 0 else 1
    d = s / 2 - k / s
    return sign * (mpmath.ncdf(sign * d) - mpmath.exp(k) * mpmath.ncdf(sign * (d - s)))


@pytest.mark.parametrize("s", [1e-7, 1e-3, 0.049, 0.051, 0.3, 2.0, 6.0])
@pytest.mark.parametrize("z", [-20, -5, -0.5, 0, 1e-3, 2, 30])
def test_against_many_digits(z, s):
    k = z * s
    with mpmath.workdps(60):
        price, slope = float(exact(k, s)), float(mpmath.diff(lambda t: exact(k, t), s))
    assert otm_price(k, s) == pytest.approx(price, rel=1e-12, abs=0)
    assert vega(k, s) == pytest.approx(slope, rel=1e-12, abs=0)
    assert total_volatility(price, k) == pytest.approx(s, rel=5e-14, abs=0)


@given(st.floats(-25, 25), st.floats(1e-6, 5))
def test_deviation_inverts_the_price(z, s):
    assert total_volatility(otm_price(z * s, s), z * s) == pytest.approx(s, rel=1e-13, abs=0)


def test_limits():
    assert total_volatility([-1, 0, 1, 2], 0.1).tolist() == [0, 0, np.inf, np.inf]
    assert total_volatility(np.exp(-0.1), -0.1) == np.inf
    assert otm_price([0, 0.1, 0.1], [0, 0, np.inf]).tolist() == [0, 0, 1]
    assert np.isfinite(total_volatility([5e-324, 1e-300, 1 - 1e-16], [[0], [1e-9], [3]])).all()


def test_implied_volatility_recovers_quantlib():
    strikes, kinds = [70.0, 100.0, 140.0], {"call": ql.Option.Call, "put": ql.Option.Put}
    prices = [
        [ql.blackFormula(w, k, 103, 0.3 * 2**0.5, 0.9) for k in strikes] for w in kinds.values()
    ]
    vol = hv.implied_volatility(prices, [["call"], ["put"]], strikes, 2, 103, 0.9)
    np.testing.assert_allclose(vol, np.full((2, 3), 0.3), rtol=1e-13)


def test_too_low_is_told_from_too_high():
    marked = hv.implied_volatility([-1, 9, 10, 110], "put", 110, 1, 100, errors="mark")
    assert marked.tolist() == [-np.inf, -np.inf, 0, np.inf]
    with pytest.raises(hv.InputError, match=r"price\[1\] is 9, which is too low.* 10\."):
        hv.implied_volatility([12, 9], "put", 110, 1, 100)
    with pytest.raises(hv.InputError, match=r"price is 101, which is too high.* 100 "):
        hv.implied_volatility(101, "call", 110, 1, 100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": [1, np.nan]}, r"price\[1\] is nan"),
        ({"price": "1"}, "price must be a number"),
        ({"right": "cal"}, "Did you mean 'call'"),
        ({"years": 0}, "years is 0"),
        ({"price": [1, 2], "strike": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_arguments(change, message):
    good = {"price": 5, "right": "call", "strike": 100, "years": 1, "forward": 100}
    with pytest.raises(hv.InputError, match=message):
        hv.implied_volatility(**good | change)
