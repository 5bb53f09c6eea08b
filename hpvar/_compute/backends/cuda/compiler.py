"""Compiles the ``.cu`` files through PyCUDA, and keeps the results on disk.

PyCUDA has a cache of its own, but it runs nvcc's preprocessor on every look-up, and writes entries
in place, where another process can read half of one.
"""

import hashlib
import os
import re
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from hpvar._base.errors import BackendError
from hpvar._compute.declarations import SOURCES

OPTIONS = ("-std=c++17", "-Wno-deprecated-gpu-targets")
_DIGEST_BYTES = hashlib.sha256().digest_size


def modules() -> list[str]:
    """Return the names of the ``.cu`` files."""
    return sorted(file.stem for file in SOURCES.glob("*.cu"))


def source(module: str) -> str:
    """Return a module with our own headers written into it, so that it is its own cache key."""
    seen: set[Path] = set()

    def expand(file: Path) -> str:
        if file in seen:
            return ""
        seen.add(file)

        def include(match: re.Match[str]) -> str:
            beside = file.parent / match[1]
            return expand(beside if beside.exists() else SOURCES / match[1])

        text = file.read_text(encoding="ascii").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', include, text, flags=re.MULTILINE)

    return expand(SOURCES / f"{module}.cu")


@cache
def _ask(nvcc: str, flag: str) -> str:
    try:
        return subprocess.run([nvcc, flag], capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise BackendError(
            f"nvcc does not run ({error}): install CUDA Toolkit 12 or later."
        ) from None


def version(nvcc: str) -> str:
    """Return the compiler's version."""
    found = re.search(r"V(\d[\d.]+)", _ask(nvcc, "--version"))
    return found[1] if found else "unknown"


def target(nvcc: str, capability: tuple[int, int]) -> tuple[str, str]:
    """Return the architecture and the kind of image to build for a device.

    A device newer than the compiler gets PTX, which its driver finishes compiling.
    """
    wanted = 10 * capability[0] + capability[1]
    known = [int(number) for number in re.findall(r"_(\d+)\b", _ask(nvcc, "--list-gpu-arch"))]
    if wanted in known:
        return f"sm_{wanted}", "cubin"
    if older := [number for number in known if number < wanted]:
        return f"compute_{max(older)}", "ptx"
    raise BackendError(
        f"nvcc {version(nvcc)} does not support this GPU's compute capability, "
        f"{capability[0]}.{capability[1]}: install an older CUDA Toolkit."
    )


def _cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("HPVAR_CACHE_DIR") or platformdirs.user_cache_dir("hpvar")) / "cuda"


def image(module: str, nvcc: str, capability: tuple[int, int]) -> bytes:
    """Return a module's compiled image, from the cache if a sound copy is there."""
    code, (arch, kind) = source(module), target(nvcc, capability)
    key = hashlib.sha256(repr((code, OPTIONS, arch, nvcc, version(nvcc))).encode()).hexdigest()
    file = _cache_folder() / f"{module}-{arch}-{key[:32]}"
    with suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]

    compiled = _compile(code, nvcc, arch, kind)
    with suppress(OSError):  # a cache that cannot be written only costs time
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            draft = Path(folder, file.name)
            draft.write_bytes(hashlib.sha256(compiled).digest() + compiled)
            draft.replace(file)
    return compiled


def _compile(code: str, nvcc: str, arch: str, kind: str) -> bytes:
    from pycuda import compiler, driver

    try:
        compiled: bytes = compiler.compile(
            code, nvcc, list(OPTIONS), no_extern_c=True, arch=arch, cache_dir=False, target=kind
        )
    except driver.CompileError as error:
        raise BackendError(
            f"nvcc {version(nvcc)} could not compile the kernels for {arch}. It needs a host C++ "
            f"compiler that it supports; NVCC_CCBIN names one. It said: {error.stderr}"
        ) from None
    return compiled + b"\0" if kind == "ptx" else compiled  # the driver reads PTX as a C string
