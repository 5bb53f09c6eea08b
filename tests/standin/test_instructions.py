"""Instructions mean what they do on a device, in the PTX of an older and of a newer one."""

import functools
import math
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfc

import standin
from standin.toolchain import PACKAGE

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("capability", [80, 120])]

SPECIAL = [0.0, -0.0, 1.0, -2.5, np.inf, -np.inf, np.nan]


@functools.cache
def image(device, capability):
    return device.compile((PACKAGE / "instructions.cu").read_text(), f"sm_{capability}")


def check(device, capability, name, inputs, columns, dtype, rtol=0):
    """Compare each thread's row with what is expected in each column."""
    with standin.configured(capability=capability):
        device.module = device.cuda.module_from_buffer(image(device, capability))
    expected = np.column_stack(np.broadcast_arrays(*columns)).astype(dtype)
    out, layout = np.zeros_like(expected, order="C"), "P" * (1 + len(inputs))
    device.launch(name, layout, out, *inputs, block=(len(inputs[0]), 1, 1))
    if rtol:
        assert_allclose(out, expected, rtol=rtol)
    else:
        assert_array_equal(out, expected)


def pairs(dtype):
    ordinary = np.random.default_rng(0).uniform(-6, 6, (100, 2))
    large = [[1e22, 0.5]]  # whose sine needs a table, and local memory
    return np.vstack([ordinary, large, list(product(SPECIAL, SPECIAL))]).T.astype(dtype, order="C")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_mathematical_library(device, capability, dtype):
    inputs = pairs(dtype)
    x, y = inputs.astype("f8")
    with np.errstate(all="ignore"):
        columns = [
            *(np.exp(x), np.log(x), np.log1p(x), np.expm1(x), np.sqrt(x), 1 / np.sqrt(x)),
            *(np.sin(x), np.tanh(x), erfc(x), x**y, x / y, 1 / x, np.fmin(x, y), np.fmax(x, y)),
            *(abs(x), np.copysign(x, y), np.floor(x), np.ceil(x), np.rint(x), np.trunc(x)),
        ]
    rtol = 16 * np.finfo(dtype).eps  # SciPy's erfc is itself out by several units
    check(device, capability, f"functions_{dtype}", inputs, columns, dtype, rtol)


def test_approximate_functions(device, capability):
    x, y = np.array([[0.25, 0.75, 2.0, 5.0], [3.0, -7.0, 2.0**127, 0.1]], "f4")
    quotient = np.where(y > 2.0**126, 0, x / y)
    columns = [np.exp(x), np.log(x), np.sin(x), np.cos(x), quotient, x.clip(0, 1)]
    check(device, capability, "quick_functions", (x, y), columns, "f4", 1e-6)


def test_comparisons(device, capability):
    x, y = pairs("f4")
    ordered = [x < y, x <= y, x > y, x >= y]
    columns = [x == y, x != y, *ordered, *(~c for c in ordered), np.isnan(x), (x < y) | (x > y)]
    check(device, capability, "comparisons", (x, y), columns, "i4")


def test_roundings_and_conversions(device, capability):
    x = np.array([0.1, -0.1, 2.5, 3.5, -7.7, 3e9 + 0.5, -3e9 - 0.5, 1e30])
    near = x.astype("f4")
    down = np.where(near > x, np.nextafter(near, np.float32(-np.inf)), near)
    up = np.where(near < x, np.nextafter(near, np.float32(np.inf)), near)
    columns = [
        *(down, up, np.where(x > 0, down, up), x, np.nextafter(x, np.inf), x),
        *(np.trunc(x).clip(-(2**31), 2**31 - 1), np.rint(x).clip(-(2**31), 2**31 - 1)),
        *(np.floor(x).clip(0, 2**32 - 1), np.ceil(x).clip(max=2.0**63)),
    ]
    check(device, capability, "roundings", [x], columns, "f8")


def integer_row(x, y):
    def signed(n, bits):
        return (n + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)

    u, v, wide, shift = x % 2**32, y % 2**32, x * y, y % 32
    both, quotient = v << 32 | u, math.trunc(x / y)
    chosen = bytes(both.to_bytes(8, "little")[i] for i in (7, 2, 5, 0))
    return [
        *(wide, wide >> 32, u * v >> 32, wide**2 >> 64, quotient, x - y * quotient, u // v),
        *(min(x, y), max(u, v), abs(x), x >> shift, u >> shift, u.bit_count()),
        *(32 - u.bit_length(), 64 - (wide % 2**64).bit_length(), (u & -u).bit_length()),
        *(int(f"{u:032b}"[::-1], 2), int.from_bytes(chosen, "little")),
        *((both << shift >> 32) % 2**32, (both >> shift) % 2**32, signed(x, 8)),
        *(signed(x >> 15, 12), [2, 3, -5, 7][x % 4]),
    ]


def test_integers(device, capability):
    rng = np.random.default_rng(0)
    x, y = rng.integers(-(2**31), 2**31, (2, 200), "i4") >> rng.integers(0, 20, (2, 200), "i4")
    x[:2] = 0, -1
    rows = np.array(list(map(integer_row, x.tolist(), y.tolist())))
    check(device, capability, "integers", (x, y), rows.T, "i8")


def test_shuffles_and_votes(device, capability):
    i = np.arange(64)
    x, lane = i.astype("u4"), i % 32
    same_warp = i[:, None] // 32 == i // 32

    def ballot(votes):
        return (same_warp & votes) @ 2**lane

    columns = [
        *(i - 3 * (lane >= 3), i - 3 * (i % 8 >= 3), i + 3 * (i % 8 < 5), i ^ 5),
        *(i - lane + 11, i - i % 8 + 3, ballot(i % 2 == 1), i >= 32, i >= 32),
        *(ballot(i[:, None] % 3 == i % 3), same_warp @ i, 32, 1, 0),
    ]
    check(device, capability, "lanes", [x], columns, "u4")


def test_atomics(device, capability):
    x = np.arange(-20, 23, dtype="i4") * 6
    bits = np.bitwise_or.reduce(x), np.bitwise_xor.reduce(x)
    totals = [x.sum(), x.min(), x.max(), *bits, 43 % 10, 42, 1, 42 * 5, 5]
    check(device, capability, "atomics", [x], totals, "i4")


def test_generic_addresses(device, capability):
    x = np.arange(32.0)
    with standin.launches() as seen:
        check(device, capability, "spaces", [x], [2 * x, 2 * x + 2, 2 * x + 4], "f8")
    assert (seen[0].bytes_loaded, seen[0].bytes_stored) == (32 * 2 * 8, 32 * 3 * 8)
    assert seen[0].local_accesses == 32 * 2
