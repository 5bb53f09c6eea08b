"""Put the stand-in in place of the driver, in this process or another."""

import ctypes
import functools
import importlib.util
import os

from . import toolchain
from .library import build


def missing():
    """Return the reason why the stand-in cannot be used, or None."""
    if reason := toolchain.unavailable():
        return reason
    if importlib.util.find_spec("pycuda") is None:
        return "PyCUDA is not installed: run `python -m standin` with tests/ on PYTHONPATH"
    return None


def require():
    """Skip the calling test if the stand-in cannot be used, or fail it if CI is set."""
    import pytest  # too slow to import for every run of the wrapper

    if reason := missing():
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason, allow_module_level=True)


def prepare():
    if reason := missing():
        raise RuntimeError(reason)
    build()


def prepended(variable, folder):
    rest = os.environ.get(variable, "").split(os.pathsep)
    return os.pathsep.join([str(folder), *(name for name in rest if name not in ("", str(folder)))])


def search_paths():
    return {
        "PATH": prepended("PATH", toolchain.wrapper().parent),
        "LD_LIBRARY_PATH": prepended("LD_LIBRARY_PATH", toolchain.LIBRARY.parent),
        "PYTHONPATH": prepended("PYTHONPATH", toolchain.PACKAGE.parent),
    }


@functools.cache
def handle():
    """The library, loaded into this process."""
    try:
        loaded = ctypes.CDLL(toolchain.LIBRARY.name, mode=os.RTLD_NOLOAD)
    except OSError:
        prepare()
        return ctypes.CDLL(str(toolchain.LIBRARY))
    if not hasattr(loaded, "standin_clear_error"):
        raise RuntimeError("a real CUDA driver is already loaded: use a subprocess")
    return loaded


def activate():
    """Load the stand-in, and put its nvcc first on PATH. Call this before importing PyCUDA."""
    handle()
    os.environ["PATH"] = search_paths()["PATH"]
