"""What the CUDA backend needs, whether this machine has it, and how to get it."""

import ctypes
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

from hpvar._base import optional
from hpvar._base.errors import BackendError

DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_TOOLKIT_VARIABLES = ("CUDA_HOME", "CUDA_PATH", "CUDA_ROOT")
_USUAL_TOOLKIT = "/usr/local/cuda"

_started_in: int | None = None  # the process that initialised CUDA


class Part(NamedTuple):
    """One requirement: what was found, or else the problem and its remedy."""

    name: str
    found: str | None
    problem: str | None = None


def find_nvcc() -> str | None:
    """Return the compiler on PATH, or else the one in a toolkit's folder."""
    roots = [*filter(None, map(os.environ.get, _TOOLKIT_VARIABLES)), _USUAL_TOOLKIT]
    folders = os.pathsep.join(str(Path(root, "bin")) for root in roots)
    if (found := shutil.which("nvcc") or shutil.which("nvcc", path=folders)) is None:
        return None
    # Run through a link, nvcc does not find its own headers. A link to ccache must stay one.
    target = Path(found).resolve()
    return str(target) if target.stem == "nvcc" else found


def require_nvcc() -> str:
    """Return the compiler, or say how to get it."""
    if (nvcc := find_nvcc()) is None:
        remedy = "install NVIDIA's CUDA Toolkit, and put its bin folder on PATH or set CUDA_HOME"
        raise BackendError(f"The compiler nvcc was not found: {remedy}.")
    return nvcc


def pycuda() -> Part:
    """Look for PyCUDA, without importing it."""
    try:
        return Part("PyCUDA", optional.version("PyCUDA", "run `hpvar install-cuda`"))
    except BackendError as error:
        return Part("PyCUDA", None, str(error))


def _nvcc() -> Part:
    from hpvar._compute.backends.cuda import compiler

    try:
        return Part("nvcc", compiler.version(require_nvcc()))
    except BackendError as error:
        return Part("nvcc", None, str(error))


def _driver() -> Part:
    try:
        library, version = ctypes.CDLL(DRIVER), ctypes.c_int()
    except OSError:
        remedy = "install NVIDIA's driver, and in a container pass the GPU in (docker --gpus all)"
        return Part("driver", None, f"The NVIDIA driver ({DRIVER}) was not found: {remedy}.")
    library.cuDriverGetVersion(ctypes.byref(version))
    return Part("driver", f"CUDA {version.value // 1000}.{version.value % 1000 // 10}")


def driver_api() -> Any:
    """Return `pycuda.driver`, initialised."""
    global _started_in
    if _started_in not in (None, os.getpid()):
        raise BackendError(
            "CUDA cannot be used in a process that was forked after its parent had used it: start "
            "workers with multiprocessing's 'spawn' method, or use the backend 'cpu' in them."
        )
    remedy = "update the NVIDIA driver, or run `hpvar install-cuda --force`"
    driver = optional.load("PyCUDA", remedy, "driver")
    try:
        driver.init()
        _started_in = os.getpid()
        if driver.Device.count() == 0:
            raise driver.Error("none is visible")
    except driver.Error as error:
        raise BackendError(
            f"No CUDA device can be used ({error}): check that `nvidia-smi` lists a GPU, and that "
            "CUDA_VISIBLE_DEVICES does not hide it. A process forked after its parent used CUDA "
            "cannot use it either."
        ) from None
    return driver


def _devices() -> Part:
    try:
        driver = driver_api()
    except BackendError as error:
        return Part("devices", None, str(error))
    found = [driver.Device(number) for number in range(driver.Device.count())]
    descriptions = [
        "{}: {}, compute capability {}.{}, {:.1f} GB".format(
            number, device.name(), *device.compute_capability(), device.total_memory() / 1e9
        )
        for number, device in enumerate(found)
    ]
    return Part("devices", "; ".join(descriptions))


def _mismatch(nvcc: str, driver: str, device: int) -> Part:
    """Check that the compiler can build for a device, and that the driver can load the result."""
    from hpvar._compute.backends.cuda import compiler

    api = driver_api()
    if device >= (count := api.Device.count()):
        problem = f"There is no CUDA device {device}: choose from 0 to {count - 1}."
        return Part("target", None, problem)
    try:
        arch, kind = compiler.target(require_nvcc(), api.Device(device).compute_capability())
    except BackendError as error:
        return Part("target", None, str(error))
    # Machine code loads on any driver of its major release, and PTX only on one that is as new.
    built, loads = (list(map(int, re.findall(r"\d+", text))) for text in (nvcc, driver))
    if built[: 2 if kind == "ptx" else 1] > loads[: 2 if kind == "ptx" else 1]:
        remedy = "update the NVIDIA driver, or install an older CUDA Toolkit"
        return Part("target", None, f"nvcc {nvcc} is newer than the driver ({driver}): {remedy}.")
    return Part("target", arch)


def survey(device: int = 0) -> list[Part]:
    """Check each requirement, as far as those before it allow."""
    parts = [package := pycuda(), nvcc := _nvcc(), driver := _driver()]
    if package.found and driver.found:
        parts.append(devices := _devices())
        if devices.found and nvcc.found:
            parts.append(_mismatch(nvcc.found, driver.found, device))
    return parts


def require(device: int) -> Any:
    """Return `pycuda.driver`, or raise an error that names all that is missing."""
    if problems := [part.problem for part in survey(device) if part.problem]:
        raise BackendError(" ".join(["The backend 'cuda' cannot run.", *problems]))
    return driver_api()


def device_count() -> int:
    """Return the number of GPUs, or 0 if none can be used. `require` says why."""
    try:
        return int(driver_api().Device.count())
    except BackendError:
        return 0


def usable() -> bool:
    """Tell whether everything is in place. Without PyCUDA that costs next to nothing."""
    return bool(pycuda().found) and all(part.found for part in survey())
