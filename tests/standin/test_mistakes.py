"""What would go wrong on a device goes wrong on the stand-in."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import standin

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("order", ["forward", "reverse", "shuffle"])
@pytest.mark.parametrize(("threads", "wait"), [(32, 0), (64, 0), (64, 1)])
def test_missing_barrier(device, threads, wait, order):
    values = np.arange(threads, dtype="i4")
    with standin.configured(order=order):
        device.launch("mirror", "Pi", values, wait, block=(threads, 1, 1), shared=4 * threads)
    assert standin.POISON in values


@pytest.mark.parametrize(
    ("how", "message"),
    [
        (0, r"thread \(31, 0, 0\): it never reaches the barrier"),
        (1, "never reaches the barrier"),
        (2, "lanes ffff0000 never reach a shuffle"),
        (3, "not in the mask"),
        (4, "assertion failed.*lane != 3"),
        (5, "trap"),
    ],
)
def test_divergence_and_traps(device, how, message):
    with pytest.raises(device.cuda.Error, match=message):
        device.launch("misbehave", "i", how)


@pytest.mark.parametrize("count", [1, 7, 1024])
def test_overrun(device, count):
    values = np.zeros(count, "i4")
    device.launch("store", "Piq", values, count - 1, 1)
    message = f"illegal memory access.* offset {4 * count} of {4 * count} bytes of global"
    with pytest.raises(device.cuda.LogicError, match=message):
        device.launch("store", "Piq", values, count, 1)
    standin.clear_error()
    with pytest.raises(device.cuda.LogicError, match=message):
        device.launch("load", "PPi", np.zeros(1, "i4"), values, count)


@pytest.mark.parametrize("count", [7, 1024])
def test_underrun(device, count):
    with pytest.raises(device.cuda.LogicError, match="illegal memory access"):
        device.launch("store", "Piq", np.zeros(count, "i4"), -1, 1)


@pytest.mark.parametrize(
    ("index", "shared", "message"),
    [(5, 4, "20 bytes of shared"), (-1, 4, "before the start"), (0, 0, "0 bytes of dynamic")],
)
def test_outside_shared_memory(device, index, shared, message):
    with pytest.raises(device.cuda.LogicError, match=message):
        device.launch("peek", "Pi", np.zeros(2, "f4"), index, shared=shared)


def test_misaligned_access(device):
    out, values = np.zeros(4, "i4"), np.arange(9, dtype="i4")
    assert int(device.cuda.to_device(values)) % 256 == 0
    device.launch("load_four", "PPii", out, values, 4, False)
    assert_array_equal(out, values[4:8])
    for index, is_shared in [(1, False), (2, False), (0, True)]:
        with pytest.raises(device.cuda.Error, match=r"misaligned address.* of 16 bytes"):
            device.launch("load_four", "PPii", out, values, index, is_shared)
        standin.clear_error()


def test_division_by_zero(device):
    with pytest.raises(device.cuda.Error, match="invalid integer division"):
        device.launch("divide", "Pi", np.ones(1, "i4"), 0)


def test_shuffle_from_a_lane_outside_the_mask(device):
    out = np.zeros(16, "u4")
    device.launch("shuffle_from_outside", "P", out)
    assert_array_equal(out, [*range(1, 16), standin.POISON])


def test_pointer_to_the_host_in_a_struct(device):
    on_host = np.zeros(1, "f4")
    line = struct.pack("Pdi4x", on_host.ctypes.data, 2.0, 1)
    with pytest.raises(device.cuda.LogicError, match="illegal memory access"):
        device.launch("affine", "P24sf", np.zeros(1), line, 0.5)


def test_fault_comes_late_and_sticks(device):
    device.module.get_function("store").prepare("Piq").prepared_call((1,), (1, 1, 1), 0, 0, 1)
    for call in (device.context.synchronize, device.cuda.mem_get_info, device.cuda.Event):
        with pytest.raises(device.cuda.LogicError, match="illegal memory access"):
            call()
    standin.clear_error()
    device.launch("store", "Piq", np.zeros(1, "i4"), 0, 1)


@pytest.mark.parametrize(
    ("layout", "arguments", "message"),
    [
        ("Pii", (0, 1), "takes 24 bytes of arguments, not 16"),
        ("Piqi", (0, 1, 2), "takes 24 bytes of arguments, not 28"),
        ("Pdq", (1.0, 1), "argument 1 of store spills"),
    ],
)
def test_wrong_argument_type(device, layout, arguments, message):
    with pytest.raises(device.cuda.LogicError, match=message):
        device.launch("store", layout, np.zeros(1, "i4"), *arguments)


def test_pointer_to_no_allocation(device):
    on_host = np.zeros(1, "i4")
    allocation = device.cuda.mem_alloc(4)
    freed = int(allocation)
    allocation.free()
    for address in (on_host.ctypes.data, freed):
        with pytest.raises(device.cuda.LogicError, match="argument 0 of store points at no"):
            device.launch("store", "Piq", address, 0, 1)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"block": (1025, 1, 1)}, "a block of"),
        ({"block": (32, 32, 2)}, "a block of"),
        ({"block": (1, 1, 65)}, "a block of"),
        ({"block": (129, 1, 1)}, "launch bounds of sum_float allow 128"),
        ({"grid": (0,)}, "a grid of"),
        ({"grid": (1, 65536)}, "a grid of"),
        ({"shared": 48 * 1024}, "dynamic shared memory"),
    ],
)
def test_oversized_launch(device, shape, message):
    with pytest.raises(device.cuda.LogicError, match=message):
        device.launch("sum_float", "PP", 0, 0, **shape)
    device.context.synchronize()


def test_fresh_memory_is_poisoned(device):
    fresh = device.cuda.mem_alloc(8200)
    assert_array_equal(device.cuda.from_device(fresh, 2050, "u4"), standin.POISON)
    assert np.isnan(device.cuda.from_device(fresh, 1025, "f8")).all()


def test_shared_memory_is_poisoned_for_each_block(device):
    out = np.zeros(6, "f4")
    device.launch("peek", "Pi", out, 4, grid=(3,), block=(1, 1, 1), shared=4)
    assert np.isnan(out).all()


def test_copy_out_of_bounds(device):
    cuda, host = device.cuda, np.zeros(9, "u1")
    memory = cuda.mem_alloc(8)
    for call, *arguments in [
        (cuda.memcpy_htod, memory, host),
        (cuda.memcpy_dtoh, host, memory),
        (cuda.memset_d8, int(memory) - 1, 0, 2),
        (cuda.memset_d32, memory, 0, 3),
    ]:
        with pytest.raises(cuda.LogicError, match="not within one allocation"):
            call(*arguments)


def test_time_before_waiting(device):
    start, end = device.cuda.Event().record(), device.cuda.Event().record()
    with pytest.raises(device.cuda.Error, match="not ready"):
        end.time_since(start)
    assert end.synchronize().time_since(start) >= 0
