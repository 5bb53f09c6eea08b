"""Compile translated PTX for the host, and keep the result for every checkout to use."""

import fcntl
import hashlib
import os
from pathlib import Path

from .toolchain import CXX, LIBRARY, PACKAGE, has_fma, run

HEADERS = PACKAGE / "kernel"
FLAGS = (
    *("-std=c++17", "-O1", "-w", "-shared", "-fPIC", "-fvisibility=hidden", "-Wl,--no-undefined"),
    # Each instruction must mean what it does in PTX.
    *("-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"),
    # A module must unload, and a launch may be abandoned at any point.
    *("-fno-gnu-unique", "-fno-threadsafe-statics", "-fno-exceptions"),
)


def cache_folder():
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hpvar" / "standin"


def build(source):
    """Return the shared object for some source."""
    flags = [*FLAGS, "-mfma"] if has_fma() else FLAGS
    headers = [path.read_text() for path in sorted(HEADERS.glob("*.h"))]
    key = hashlib.sha256(repr((source, headers, flags, run(CXX, "--version"))).encode())
    module = cache_folder() / f"{key.hexdigest()[:32]}.so"
    module.parent.mkdir(parents=True, exist_ok=True)
    # A second process that wants the same module waits for the first.
    with module.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not module.exists():
            draft = module.with_suffix(".draft")
            files = ("-x", "c++", "-", "-x", "none", LIBRARY, "-o", draft)
            run(CXX, *flags, "-iquote", HEADERS, *files, input=source)
            draft.replace(module)
    return module.read_bytes()
