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

from hpvar._base import optional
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


def cache_folder() -> Path:
    """Return the folder of what has been built for CUDA."""
    if not (folder := os.environ.get("HPVAR_CACHE_DIR")):
        platformdirs = optional.load("platformdirs", "run `pip install platformdirs`")
        folder = platformdirs.user_cache_dir("hpvar")
    return Path(folder, "cuda")


def _prefix(module: str) -> str:
    """Return how a module's files begin, whichever compiler and device they are for."""
    return f"{module}-{_digest(source(module), OPTIONS)}-"


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _file(module: str, nvcc: str, capability: tuple[int, int]) -> Path:
    arch, _ = target(nvcc, capability)
    return cache_folder() / f"{_prefix(module)}{arch}-{_digest(nvcc, version(nvcc))}"


def has_cached_any() -> bool:
    """Tell whether any of this version's modules has been compiled. It does not run nvcc."""
    try:
        names = [file.name for file in cache_folder().iterdir()]
    except (OSError, BackendError):
        return False
    stored = {name.partition("-")[0] for name in names}.intersection(modules())
    return any(name.startswith(prefix) for prefix in map(_prefix, stored) for name in names)


def cached(module: str, nvcc: str, capability: tuple[int, int]) -> bytes | None:
    """Return a module's compiled image, if a sound copy is in the cache."""
    with suppress(OSError):
        stored = _file(module, nvcc, capability).read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    return None


def image(module: str, nvcc: str, capability: tuple[int, int]) -> bytes:
    """Return a module's compiled image, from the cache if it is there."""
    if (stored := cached(module, nvcc, capability)) is not None:
        return stored
    file = _file(module, nvcc, capability)
    compiled = _compile(source(module), nvcc, *target(nvcc, capability))
    with suppress(OSError):  # a cache that cannot be written only costs time
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            draft = Path(folder, file.name)
            draft.write_bytes(hashlib.sha256(compiled).digest() + compiled)
            draft.replace(file)
    return compiled


def _compile(code: str, nvcc: str, arch: str, kind: str) -> bytes:
    pycuda = optional.load("PyCUDA", "run `hpvar install-cuda --force`", "compiler")
    try:
        compiled: bytes = pycuda.compile(
            code, nvcc, list(OPTIONS), no_extern_c=True, arch=arch, cache_dir=False, target=kind
        )
    except Exception as error:  # nvcc's own, or that of a full disk or of one of PyCUDA's imports
        cause = (
            f"It needs a host C++ compiler that it supports; NVCC_CCBIN names one. It said: {said}"
            if (said := getattr(error, "stderr", None))
            else f"{type(error).__name__}: {error}"
        )
        raise BackendError(
            f"nvcc {version(nvcc)} could not compile the kernels for {arch}. {cause}"
        ) from None
    return compiled + b"\0" if kind == "ptx" else compiled  # the driver reads PTX as a C string
