"""PTX written by hand: what the stand-in counts, and what it refuses to translate."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import standin
from standin import ptx
from standin.controls import Launch
from standin.cubin import Kernel

# Thread t goes t + 1 times round a loop that doubles a number. Thread 0 alone stores the result.
COUNTED = """
.version 8.0
.target sm_80
.address_size 64
.visible .entry counted(.param .u64 values)
{
    .local .align 8 .b8 depot[8];
    .reg .pred %p<2>;
    .reg .b32 %r<1>;
    .reg .f32 %f<1>;
    .reg .f64 %fd<2>;
    .reg .b64 %rd<1>;
    ld.param.u64 %rd0, [values];
    mov.u32 %r0, %tid.x;
    setp.eq.u32 %p0, %r0, 0;
    ld.global.v2.f64 {%fd0, %fd1}, [%rd0];
$again:
    add.f64 %fd0, %fd0, %fd0;
    sub.s32 %r0, %r0, 1;
    setp.ge.s32 %p1, %r0, 0;
    @%p1 bra $again;
    st.local.f64 [depot], %fd0;
    selp.f64 %fd0, %fd0, %fd1, %p0;
    cvt.rn.f32.f64 %f0, %fd0;
    @%p0 st.global.f32 [%rd0+16], %f0;
    ret;
}
"""


def assemble(text):
    """Return what the stand-in's nvcc says of some PTX, and the cubin if it makes one."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "given.ptx").write_text(text)
        command = ["nvcc", "-cubin", "-arch=sm_80", "given.ptx"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        cubin = Path(folder, "given.cubin")
        assert cubin.exists() == (done.returncode == 0)
        return done.stderr, cubin.read_bytes() if cubin.exists() else None


@pytest.mark.slow
def test_counts(device):
    device.module = device.cuda.module_from_buffer(assemble(COUNTED)[1])
    values = np.array([3.0, 0, 0])
    with standin.launches() as both:
        device.launch("counted", "P", values, block=(1, 1, 1))
        with standin.launches() as last:
            device.launch("counted", "P", values, grid=(3, 2), block=(40, 1, 1))
    assert values.view("f4")[4] == 6
    threads, turns = 6 * 40, 6 * sum(range(1, 41))
    assert both == [
        Launch("counted", 1, 1, 13, 2, 16, 4, 1),
        Launch("counted", 6, 40, 9 * threads + 4 * turns, threads + turns, 16 * threads, 24, 240),
    ]
    assert last == both[1:]


@pytest.mark.slow
def test_launches_that_are_checked_and_recorded_but_not_run(device):
    values = np.zeros(1, "i4")
    with standin.configured(execute=False), standin.launches() as seen:
        device.launch("store", "Piq", values, 0, 1, grid=(10**9,))
        with pytest.raises(device.cuda.LogicError, match="takes 24 bytes"):
            device.launch("store", "P", values)
        assert_array_equal(device.cuda.from_device(device.cuda.mem_alloc(8), 2, "i4"), 0)
    assert seen == [Launch("store", 10**9, 32, 0, 0, 0, 0, 0)]
    assert values[0] == 0


@pytest.mark.slow
def test_an_unknown_opcode_fails_the_compilation(device):
    said, cubin = assemble(COUNTED.replace("sub.s32 %r0, %r0, 1", "sad.s32 %r0, %r0, 1, 2"))
    assert "cannot run the PTX of given.ptx: line 19: unknown opcode sad, in `sad.s32" in said
    assert cubin is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sub.sat.s32 %r0, %r0, 1", r"unknown modifier \.sat"),
        ("min.NaN.f32 %f0, %f0, %f0", r"unknown modifier \.NaN"),
        ("min.f32 %f0, %f0, %f0, %f0", "min is not known with these operands"),
        ("add.f16 %r0, %r0, %r0", "add is known only with one of"),
        ("mov.u32 %r0, %clock", "unknown operand %clock"),
        ("bar.sync 1, 64", "bar is not known with these operands"),
        ("call.uni malloc, ()", "the function is not one of this module's"),
        (".reg .f16 %h", "unknown declaration"),
    ],
)
def test_what_is_unknown_is_named(line, message):
    kernels = [Kernel("counted", [(0, 8)], 8, 0, 8, 1024)]
    with pytest.raises(ptx.UnsupportedError, match=f"line 19: {message}"):
        ptx.translate(COUNTED.replace("sub.s32 %r0, %r0, 1", line), 80, kernels)
