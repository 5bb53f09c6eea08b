"""Devices, contexts, modules and the controls."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import standin
from standin import host, library

pytestmark = pytest.mark.slow

SMALL = """
extern "C" __global__ void __launch_bounds__(64) small(int* out) {
    __shared__ int values[25];
    values[threadIdx.x] = VALUE;
    __syncthreads();
    *out = values[0];
}
"""


def python(code, **settings):
    environment = standin.environment(**settings)
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=60
    )


def test_description(device):
    first = device.cuda.Device(0)
    assert "stand-in" in first.name()
    assert first.compute_capability() == (8, 0)
    assert first.get_attributes()[device.cuda.device_attribute.MULTIPROCESSOR_COUNT] == 4
    with standin.configured(multiprocessors=108):
        assert first.multiprocessor_count == 108


def test_no_current_context(device):
    kernel = device.module.get_function("misbehave").prepare("i")
    calls = (lambda: device.cuda.mem_alloc(4), lambda: kernel.prepared_call((1,), (1, 1, 1), -1))
    with ThreadPoolExecutor(1) as thread:
        for call in calls:
            with pytest.raises(device.cuda.LogicError, match="no current context"):
                thread.submit(call).result()


def test_threads(device):
    def work(start):
        device.context.push()
        try:
            values = np.arange(start, start + 64, dtype="i4")
            device.launch("mirror", "Pi", values, 2, block=(64, 1, 1), shared=256)
            return values[0]
        finally:
            device.context.pop()

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(200))) == list(range(63, 263))


def test_memory_and_counters(device):
    before = standin.counters()
    with standin.configured(memory=before.allocated_bytes + 1000):
        memory = device.cuda.to_device(np.zeros(200, "i4"))
        assert device.cuda.mem_get_info()[0] == 200
        with pytest.raises(device.cuda.MemoryError):
            device.cuda.mem_alloc(201)
    device.cuda.memset_d32(memory, 7, 200)
    device.launch("store", "Piq", memory, 1, 5)
    assert_array_equal(device.cuda.from_device(memory, 3, "i4"), [7, 5, 7])
    device.cuda.module_from_buffer(device.image)
    changes = {name: n - getattr(before, name) for name, n in vars(standin.counters()).items()}
    assert changes == {
        "allocations": 1,
        "allocated_bytes": 800,
        "bytes_to_device": 800,
        "bytes_to_host": 12,
        "copies_to_device": 1,
        "copies_to_host": 1,
        "launches": 1,
        "modules_loaded": 1,
    }
    memory.free()
    assert standin.counters().allocations == before.allocations


@pytest.mark.parametrize("capability", [75, 90, 120])
def test_architecture_options_and_attributes(device, capability):
    image = device.compile(SMALL, f"sm_{capability}", options=["-DVALUE=6", "-std=c++17", "-O3"])
    with pytest.raises(device.cuda.Error, match=f"for sm_{capability} and the device is sm_80"):
        device.cuda.module_from_buffer(image)
    with standin.configured(capability=capability):
        module = device.cuda.module_from_buffer(image)
    kernel, out = module.get_function("small"), np.zeros(1, "i4")
    assert (kernel.shared_size_bytes, kernel.max_threads_per_block) == (100, 64)
    assert 0 < kernel.num_regs < 32
    kernel(device.cuda.Out(out), block=(25, 1, 1))
    assert out[0] == 6


def test_cubin_of_the_real_compiler(device):
    image = device.compile(SMALL, options=["-DVALUE=6", "-std=c++17"], nvcc=standin.real_nvcc())
    with pytest.raises(device.cuda.LogicError, match="not made by the stand-in's nvcc"):
        device.cuda.module_from_buffer(image)


def test_ptx_runs_on_any_later_device(device):
    image = device.compile(SMALL, "compute_90", options=["-DVALUE=6"], target="ptx") + b"\0"
    with pytest.raises(device.cuda.Error, match="for sm_90 and the device is sm_80"):
        device.cuda.module_from_buffer(image)
    with standin.configured(capability=990):
        kernel, out = device.cuda.module_from_buffer(image).get_function("small"), np.zeros(1, "i4")
    kernel(device.cuda.Out(out), block=(25, 1, 1))
    assert (out[0], kernel.shared_size_bytes) == (6, 100)
    with pytest.raises(device.cuda.Error, match="nor PTX that was made by the stand-in's nvcc"):
        device.cuda.module_from_buffer(b".version 8.0\0")


def test_unsupported_call(device):
    with pytest.raises(device.cuda.Error, match="not supported"):
        device.cuda.Stream()


def test_cached_module_in_another_process(cache):
    code = f"""
import subprocess, standin.worker
standin.worker.Device({cache!r})
class Checked(subprocess.Popen):
    def __init__(self, command, **options):
        assert "--cubin" not in command
        super().__init__(command, **options)
subprocess.Popen = Checked
with standin.worker.Device({cache!r}) as device:
    device.launch("greet", "d", 2.5, block=(1, 1, 1))
print(standin.counters().launches)
"""
    result = python(code)
    assert result.stdout == f"thread 0% 2.5 {2**40}\n1\n", result.stderr


def test_host_code_is_compiled_once_for_each_source(monkeypatch, tmp_path):
    standin.require()
    library.build()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with ThreadPoolExecutor(3) as threads:
        first, again, other = threads.map(host.build, ["int a = 1;", "int a = 1;", "int a = 2;"])
    assert first == again != other
    for file in tmp_path.rglob("*.so"):
        file.write_bytes(b"kept")
    assert host.build("int a = 1;") == b"kept"


def test_settings_from_the_environment():
    standin.require()
    code = (
        "import pycuda.driver as cuda; cuda.init(); last = cuda.Device(1);"
        "print(last.count(), last.total_memory(), last.compute_capability())"
    )
    assert python(code, devices=2, memory=99, capability=120).stdout == "2 99 (12, 0)\n"
    assert "cuInit failed: no device" in python(code, devices=0).stderr


def test_context_left_to_the_collector():
    standin.require()
    result = python("import pycuda.autoprimaryctx")
    assert (result.returncode, result.stderr) == (0, "")


def test_fork():
    standin.require()
    code = (
        "import os, pycuda.driver as cuda; cuda.init()\n"
        "if os.fork(): os.wait(); print(cuda.Device.count())\n"
        "else: cuda.init()"
    )
    result = python(code)
    assert result.stdout == "1\n"
    assert "initialized before this process was forked" in result.stderr


def test_pycuda_does_not_find_the_stand_in_unaided():
    standin.require()
    code = "import pycuda.driver; print(open('/proc/self/maps').read())"
    environment = {name: v for name, v in os.environ.items() if name != "LD_LIBRARY_PATH"}
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert "libcuda.so" in result.stdout + result.stderr
    assert "build/standin" not in result.stdout


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_require(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises(outcome, match="the CUDA stand-in needs"):
        standin.require()
