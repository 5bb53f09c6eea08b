"""Where the CUDA toolkit, the host compiler and the build products are."""

import functools
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
BUILD = PACKAGE.parents[1] / "build" / "standin"
LIBRARY = BUILD / "lib" / "libcuda.so.1"
CXX = "g++"


def run(*command, **options):
    """Return the output of a command, or raise it if the command fails."""
    command = [str(word) for word in command]
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    if result.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout}")
    return result.stdout


def real_nvcc():
    """The first nvcc on PATH that is not the wrapper of any checkout, or None."""
    folders = [name for name in os.get_exec_path() if not Path(name).match("build/standin/bin*")]
    return shutil.which("nvcc", path=os.pathsep.join(folders))


def unavailable():
    """Why the stand-in cannot be built on this machine, or None."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        return "the CUDA stand-in needs Linux on x86-64"
    if not real_nvcc():
        return "the CUDA stand-in needs nvcc, which is not on PATH"
    if not shutil.which(CXX):
        return f"the CUDA stand-in needs {CXX}, which is not on PATH"
    return None


@functools.cache
def cuda_include():
    """The folder of cuda.h. Ask nvcc, since the one on PATH may be a script or a link."""
    rule = run(real_nvcc(), "-M", "-x", "cu", "-", input="#include <cuda.h>\n")
    return Path(re.search(r"\S+/cuda\.h\b", rule)[0]).parent.resolve()


@functools.cache
def has_fma():
    return "fma" in Path("/proc/cpuinfo").read_text().split()


@functools.cache
def fingerprint():
    """Sixteen characters that change with anything that shapes the host code of a module."""
    scripts = [PACKAGE / name for name in ("compiler.py", "cubin.py", "host.py")]
    digest = hashlib.sha256(bytes([has_fma()]))
    for path in scripts + sorted([*PACKAGE.glob("ptx/*.py"), *PACKAGE.glob("kernel/*.h")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def wrapper():
    """The wrapper's path, which holds the fingerprint, for caches that are keyed by it."""
    return BUILD / f"bin-{fingerprint()}" / "nvcc"
