"""Build the real, unpatched PyCUDA on a machine with no driver, and install it."""

import importlib.metadata
import importlib.util
import os
import platform
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from .toolchain import CXX, LIBRARY, cuda_include, cuda_version, run

VERSION = "2026.1"
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
FLAGS = ("-O0", "-g0", "-w")
# What PyCUDA's build gives to the sources that use its copy of Boost.
BOOST_FLAGS = (
    *("-DNDEBUG", "-fwrapv", "-fPIC", "-Dboost=pycudaboost", "-DBOOST_PYTHON_SOURCE=1"),
    *("-DBOOST_ALL_NO_LIB=1", "-DBOOST_MULTI_INDEX_DISABLE_SERIALIZATION=1"),
)


def installed():
    return importlib.util.find_spec("pycuda") is not None


def cache_folder():
    # The ABI of NumPy changes only with its major version.
    numpy_abi = importlib.metadata.version("numpy").partition(".")[0]
    python = sysconfig.get_config_var("SOABI")
    libc = "".join(platform.libc_ver())
    key = f"pycuda-{VERSION}-{python}-{libc}-numpy{numpy_abi}-cuda{cuda_version()}"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hpvar" / key


def precompile_boost(source):
    """Return flags that save parsing Boost for each file. A mismatch costs only time."""
    header = source / "precompiled.h"
    header.write_text("#ifdef BOOST_PYTHON_SOURCE\n#include <boost/python.hpp>\n#endif\n")
    subset = source / "bpl-subset" / "bpl_subset"
    (subset / "pycudaboost").symlink_to("boost")  # as the build itself would
    folders = ("-I", subset, "-I", sysconfig.get_path("include"))
    run(CXX, *FLAGS, *BOOST_FLAGS, *folders, "-x", "c++-header", header)
    return "-include", str(header)


def build(folder):
    """Build the wheel into a folder, where it appears only once it is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        scratch = Path(scratch)
        alone = ("--no-deps", "--no-build-isolation")
        run(*PIP, "download", *alone, "--dest", scratch, "--no-binary=pycuda", f"pycuda=={VERSION}")
        (archive,) = scratch.glob("*.tar.gz")
        run("tar", "--no-same-owner", "-xf", archive, "-C", scratch)
        source = scratch / f"pycuda-{VERSION}"

        # The linker records the SONAME and no path, so the wheel takes whichever driver is there.
        shutil.copy(LIBRARY, scratch / "libcuda.so")
        settings = {
            "CUDA_ROOT": str(cuda_include().parent),
            "CUDA_INC_DIR": [str(cuda_include())],
            "CUDA_ENABLE_CURAND": False,
            "CUDADRV_LIB_DIR": [str(scratch)],
            "CXXFLAGS": [*FLAGS, *precompile_boost(source)],
        }
        lines = [f"{name} = {value!r}\n" for name, value in settings.items()]
        (source / "siteconf.py").write_text("".join(lines))
        run(*PIP, "wheel", *alone, "--wheel-dir", scratch, source)
        (wheel,) = scratch.glob("*.whl")
        return wheel.replace(folder / wheel.name)


def install():
    folder = cache_folder()
    wheel = next(folder.glob("*.whl"), None)
    if wheel is None:
        print(f"Building PyCUDA {VERSION} into {folder}; this takes a minute or two.", flush=True)
        wheel = build(folder)
    run(*PIP, "install", wheel)
