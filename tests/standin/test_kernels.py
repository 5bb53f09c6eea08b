"""Correct kernels give the right answers."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import standin

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("order", ["forward", "reverse", "shuffle"])
@pytest.mark.parametrize(("name", "dtype"), [("sum_float", "f4"), ("sum_double", "f8")])
def test_reduction(device, name, dtype, order):
    values, total = np.arange(6 * 128, dtype=dtype), np.zeros(1, dtype)
    with standin.configured(order=order):
        device.launch(name, "PP", values, total, grid=(6,), block=(128, 1, 1))
    assert total[0] == values.sum()


def test_struct_by_value(device):
    x, y = np.arange(100, dtype="f4"), np.zeros(100)
    on_device = device.cuda.to_device(x)
    line = struct.pack("Pdi4x", int(on_device), 2.0, 100)
    device.launch("affine", "P24sf", y, line, 0.5, grid=(3,), block=(48, 1, 1))
    assert_array_equal(y, 2 * x + 0.5)


def test_dynamic_shared_memory_in_the_largest_block(device):
    values = np.arange(2048, dtype="i4")
    device.launch("mirror", "Pi", values, 2, grid=(2,), block=(1024, 1, 1), shared=4096)
    assert_array_equal(values, np.arange(2048).reshape(2, -1)[:, ::-1].ravel())


def test_shuffle(device):
    out, lane = np.zeros(32, "i8"), np.arange(32)
    device.launch("shuffle", "P", out)
    assert_array_equal(out, np.where(lane < 27, lane + 5, lane) * 0x100000001)


def test_shared_header(device):
    words = np.zeros(4, "u4")
    device.launch("random_words", "P", words, block=(1, 1, 1))
    assert_array_equal(words, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8])


def arrivals(device, **settings):
    """The order in which the threads of a three-dimensional launch run."""
    out, clock = np.zeros(12 * 60, "u4"), np.zeros(1, "u4")
    with standin.configured(**settings):
        device.launch("arrive", "PP", out, clock, grid=(2, 3, 2), block=(5, 4, 3))
    assert_array_equal(np.sort(out), np.arange(out.size))
    return tuple(out)


def test_orders(device):
    assert arrivals(device, order="forward") == tuple(range(720))
    assert arrivals(device, order="reverse") == tuple(reversed(range(720)))
    first, again, other = (arrivals(device, order="shuffle", seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_order_varies_by_default(device):
    assert len({arrivals(device) for _ in range(4)}) == 4
