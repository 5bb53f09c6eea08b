"""Builds PyCUDA against the toolkit that nvcc belongs to, and installs it.

Left to itself, PyCUDA's build takes the folder above the ``nvcc`` on PATH for the toolkit, even if
that is a link or a script. It also wants cuRAND, which hpvar does not use, and a driver to link to.
Its settings are a file among its sources, so no option of pip's can correct any of that.
"""

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from importlib import util
from pathlib import Path

import numpy as np

from hpvar._base import optional
from hpvar._base.errors import BackendError
from hpvar._compute.backends.cuda import compiler, requirements

VERSION = "2026.1"

_HEADERS = ("cuda.h", "cudaProfiler.h")
_LAST_LINES = 25  # of a failed command's output
# PyCUDA only passes calls on to the driver, and optimising it would take minutes.
_FLAGS = ("-O0", "-g0", "-w")
# What PyCUDA's build gives to the sources that use its copy of Boost.
_BOOST_FLAGS = (
    *("-DNDEBUG", "-fwrapv", "-fPIC", "-Dboost=pycudaboost", "-DBOOST_PYTHON_SOURCE=1"),
    *("-DBOOST_ALL_NO_LIB=1", "-DBOOST_MULTI_INDEX_DISABLE_SERIALIZATION=1"),
)


def install(tell: Callable[[str], None], *, force: bool = False) -> None:
    """Install PyCUDA, unless it is there. The wheel is kept, for other environments to use."""
    optional.refuse_hidden("PyCUDA")
    if not force and (present := requirements.pycuda().found):
        tell(f"PyCUDA {present} is already installed. To build it again, add --force.")
        return
    if util.find_spec("pip") is None:
        raise BackendError("This Python has no pip: run `python -m ensurepip` first.")
    nvcc = requirements.require_nvcc()
    folder = compiler.cache_folder() / _build_name(nvcc)
    if force or (wheel := next(folder.glob("*.whl"), None)) is None:
        headers = headers_of(nvcc)
        tell(f"Building PyCUDA {VERSION} against {headers}. This takes a few minutes.")
        wheel = _build(headers, folder)
    _pip("install", wheel)  # for what it depends on
    _pip("install", "--force-reinstall", "--no-deps", wheel)
    tell(f"Installed PyCUDA {VERSION}. Check the GPU with `hpvar info --self-test`.")


def headers_of(nvcc: str) -> Path:
    """Return the folder of the toolkit's headers. Only nvcc itself knows it for certain."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "headers.cu")
        source.write_text("".join(f"#include <{name}>\n" for name in _HEADERS))
        rule = _run(
            [nvcc, "-M", source],
            "nvcc cannot read the headers that PyCUDA needs: install the whole CUDA Toolkit, and "
            "a C++ compiler that it supports",
        )
    if not (found := re.search(r"((?:\\ |\S)+)/cuda\.h\s", rule)):
        raise BackendError(f"{nvcc} does not say where cuda.h is: is it NVIDIA's compiler?")
    return Path(found[1].replace("\\ ", " ")).resolve()


def _build_name(nvcc: str) -> str:
    """Name all that a wheel depends on. NumPy's ABI changes only with its major version."""
    python, libc = sysconfig.get_config_var("SOABI"), "".join(platform.libc_ver())
    numpy = np.__version__.partition(".")[0]
    return f"pycuda-{VERSION}-{python}-{libc}-numpy{numpy}-cuda{compiler.version(nvcc)}"


def _build(headers: Path, folder: Path) -> Path:
    """Build the wheel into a folder, where it appears only once it is whole."""
    import tarfile

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        _pip("download", "--no-deps", "--no-binary=pycuda", "-d", scratch, f"pycuda=={VERSION}")
        with tarfile.open(next(scratch.glob("*.tar.gz"))) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(scratch)
        source = scratch / f"pycuda-{VERSION}"
        settings: dict[str, object] = {
            "CUDA_ROOT": str(headers.parent),
            "CUDA_INC_DIR": [str(headers)],
            "CUDA_ENABLE_CURAND": False,
        }
        if sys.platform == "linux":
            settings["CXXFLAGS"] = [*_FLAGS, *_precompiled_boost(source)]
            settings["CUDADRV_LIBNAME"] = settings["CUDADRV_LIB_DIR"] = []
            settings["LDFLAGS"] = ["-Wl,--no-as-needed", str(_empty_driver(scratch))]
        lines = (f"{key} = {value!a}\n" for key, value in settings.items())
        (source / "siteconf.py").write_text("".join(lines))
        _pip("wheel", "--no-deps", "--wheel-dir", scratch, source)
        wheel = next(scratch.glob("*.whl"))
        return wheel.replace(folder / wheel.name)


def _empty_driver(folder: Path) -> Path:
    """Make a library that has only the driver's name, which is all that the linker records."""
    library = folder / requirements.DRIVER
    _cxx("-shared", f"-Wl,-soname,{library.name}", "-o", library, "-x", "c++", os.devnull)
    return library


def _precompiled_boost(source: Path) -> list[str]:
    """Return flags that save parsing Boost for each file. A mismatch costs only time."""
    header, subset = source / "precompiled.h", source / "bpl-subset" / "bpl_subset"
    header.write_text("#ifdef BOOST_PYTHON_SOURCE\n#include <boost/python.hpp>\n#endif\n")
    (subset / "pycudaboost").symlink_to("boost")  # as the build itself would
    folders = "-I", subset, "-I", sysconfig.get_path("include")
    _cxx(*_FLAGS, *_BOOST_FLAGS, *folders, "-x", "c++-header", header)
    return ["-include", str(header)]


def _cxx(*arguments: object) -> None:
    program = os.environ.get("CXX") or sysconfig.get_config_var("CXX") or "c++"
    failure = "PyCUDA needs a C++ compiler and Python's headers (on Debian, g++ and python3-dev)"
    _run([*shlex.split(program), *arguments], failure)


def _pip(verb: str, *arguments: object) -> None:
    pip = sys.executable, "-P", "-m", "pip", "--disable-pip-version-check", "--no-input"
    _run([*pip, verb, *arguments], f"`pip {verb}` failed for PyCUDA")


def _run(command: list[object], failure: str) -> str:
    """Return a command's output, or raise an error whose notes are the last lines of it."""
    words = list(map(str, command))
    try:
        return subprocess.check_output(words, stderr=subprocess.STDOUT, text=True, errors="replace")
    except OSError as error:
        raise BackendError(f"{failure}. {error}.") from None
    except subprocess.CalledProcessError as error:
        refusal = BackendError(f"{failure}.")
        for line in error.output.splitlines()[-_LAST_LINES:]:
            refusal.add_note(line)
        raise refusal from None
