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

from .toolchain import LIBRARY, cuda_include, cuda_version, run

VERSION = "2026.1"
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")


def installed():
    return importlib.util.find_spec("pycuda") is not None


def cache_folder():
    # The ABI of NumPy changes only with its major version.
    numpy_abi = importlib.metadata.version("numpy").partition(".")[0]
    python = sysconfig.get_config_var("SOABI")
    libc = "".join(platform.libc_ver())
    key = f"pycuda-{VERSION}-{python}-{libc}-numpy{numpy_abi}-cuda{cuda_version()}"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hpvar" / key


def build(folder):
    """Build the wheel into a folder, where it appears only once it is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        scratch = Path(scratch)
        sdist = ("--no-deps", "--no-binary=pycuda", f"pycuda=={VERSION}")
        run(*PIP, "download", "--dest", scratch, *sdist)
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
            "CXXFLAGS": ["-O0", "-g0", "-w"],
        }
        lines = [f"{name} = {value!r}\n" for name, value in settings.items()]
        (source / "siteconf.py").write_text("".join(lines))
        run(*PIP, "wheel", "--no-deps", "--wheel-dir", scratch, source)
        (wheel,) = scratch.glob("*.whl")
        return wheel.replace(folder / wheel.name)


def install():
    folder = cache_folder()
    wheel = next(folder.glob("*.whl"), None)
    if wheel is None:
        print(f"Building PyCUDA {VERSION} into {folder}; this takes a few minutes.", flush=True)
        wheel = build(folder)
    run(*PIP, "install", wheel)
