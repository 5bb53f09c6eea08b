"""Build the stand-in for libcuda.so.1 and the wrapper of nvcc."""

import contextlib
import fcntl
import functools
import hashlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from .toolchain import BUILD, CXX, LIBRARY, PACKAGE, cuda_include, fingerprint, run, wrapper

FLAGS = (
    *("-std=c++17", "-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-fvisibility=hidden"),
    # Both protections take a switch of stacks for an attack.
    *("-U_FORTIFY_SOURCE", "-fcf-protection=none"),
    *("-pthread", f"-Wl,-soname,{LIBRARY.name}"),
)


@contextlib.contextmanager
def exclusive():
    """Keep other processes from building at the same time."""
    BUILD.mkdir(parents=True, exist_ok=True)
    with (BUILD / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def fallbacks():
    """Source that makes every function of the driver return "not supported", unless defined."""
    includes = "#include <cuda.h>\n#include <cudaProfiler.h>\n"
    header = run(CXX, "-E", "-P", "-I", cuda_include(), "-x", "c++", "-", input=includes)
    names = sorted(set(re.findall(r"\bCUresult\s+(cu\w+)\s*\(", header)))
    code = re.search(r"CUDA_ERROR_NOT_SUPPORTED\s*=\s*(\d+)", header)[1]
    prefix = 'extern "C" __attribute__((weak, visibility("default"))) int'
    return "".join(f"{prefix} {name}() {{ return {code}; }}\n" for name in names)


def wrapper_script():
    python = shlex.quote(str(Path(sys.executable).resolve()))
    folder = shlex.quote(str(PACKAGE.parent))
    return f'#!/bin/sh\nPYTHONPATH={folder} exec {python} -PS -m standin.compiler "$@"\n'


def compile_into(scratch):
    # One translation unit compiles several times faster than a dozen.
    sources = sorted(PACKAGE.glob("driver/*.cpp"))
    (scratch / "driver.cpp").write_text("".join(f'#include "{path}"\n' for path in sources))
    (scratch / "fallbacks.cpp").write_text(fallbacks())
    options = (f'-DSTANDIN_FINGERPRINT="{fingerprint()}"', "-isystem", cuda_include())
    files = ("driver.cpp", "fallbacks.cpp", "-o", LIBRARY.name)
    sys.stderr.write(run(CXX, *FLAGS, *options, *files, "-ldl", cwd=scratch))
    (scratch / "nvcc").write_text(wrapper_script())
    (scratch / "nvcc").chmod(0o755)


@functools.cache
def build():
    """Bring the library and the wrapper up to date."""
    digest = hashlib.sha256((fingerprint() + wrapper_script()).encode())
    for path in (Path(__file__), cuda_include() / "cuda.h", *sorted(PACKAGE.glob("driver/*"))):
        digest.update(path.read_bytes())
    stamp, products = BUILD / "stamp", (LIBRARY, wrapper())
    with exclusive():
        present = all(path.exists() for path in (stamp, *products))
        if present and stamp.read_text() == digest.hexdigest():
            return
        with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
            compile_into(Path(scratch))
            # Renaming leaves the old library whole for any process that has it loaded.
            for path in products:
                path.parent.mkdir(exist_ok=True)
                Path(scratch, path.name).replace(path)
        stamp.write_text(digest.hexdigest())
