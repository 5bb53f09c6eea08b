"""The facts of this installation. They get passed on, so none names a host, user or folder."""

import platform
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpvar._base import resources
from hpvar._base.errors import BackendError
from hpvar._base.version import __version__
from hpvar._compute import backends, linalg
from hpvar._compute.backends import threads
from hpvar._compute.linalg import mkl
from hpvar._kernels import runtime, simulation
from hpvar._report import summary

_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "openpyxl", "defusedxml"),
    *(
        "matplotlib",
        "jinja2",
        "tqdm",
        "psutil",
        "threadpoolctl",
        "msgspec",
        "distributed",
        "QuantLib",
    ),
)
_PATH = re.compile(r"""'[^'\n]*/[^'\n]*'|"[^"\n]*/[^"\n]*"|[^\s(=]*/[^\s),]+""")


class Fact(NamedTuple):
    """A key and value for JSON, and the label and text for people where those differ.

    An empty text keeps the fact for JSON alone.
    """

    key: str
    value: object
    label: str | None = None
    text: str | None = None


def _hpvar() -> Iterator[Fact]:
    yield Fact("version", __version__)
    yield Fact("python", f"{platform.python_implementation()} {platform.python_version()}")
    yield Fact("backends", [name for name in backends.BACKENDS if name != "auto"])


def _machine() -> Iterator[Fact]:
    import psutil

    yield Fact(
        "system", f"{platform.system()} {platform.release().partition('-')[0]} {platform.machine()}"
    )
    yield Fact("processor", _processor())
    yield Fact("cores", psutil.cpu_count(logical=False))
    yield Fact("logical_cpus", psutil.cpu_count(), "logical CPUs")
    total, available = psutil.virtual_memory().total, resources.available_memory()
    yield Fact("memory_bytes", total, "memory", f"{total / 1e9:,.1f} GB")
    yield Fact("available_bytes", available, "available", f"{available / 1e9:,.1f} GB")


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(errors="replace").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _cpu() -> Iterator[Fact]:
    from threadpoolctl import threadpool_info

    sets = simulation.instruction_sets()
    runtimes = sorted(
        {pool["prefix"] for pool in threadpool_info() if pool["user_api"] == "openmp"}
    )
    yield Fact("threads", threads.default_count(), "usable threads")
    yield Fact("instruction_sets", list(sets), "instruction sets")
    yield Fact("isa", sets[0], "chosen")
    yield Fact("openmp", runtimes, "OpenMP", None if runtimes else "not identified")
    yield Fact("openmp_threads", runtime.max_threads(), "OpenMP's limit")
    yield Fact("openmp_binds", bool(runtime.binds_threads()), "OpenMP binds threads")


def _build() -> Iterator[Fact]:
    for place, isa in enumerate(simulation.instruction_sets()):
        text = Path(runtime.__file__).with_name("flags").joinpath(f"{isa}.txt").read_text()
        compiler, _, flags = text.replace("SHELL:", "").partition("\n")
        if not place:
            yield Fact("compiler", compiler)
        yield Fact(isa, " ".join(flags.split()))


def _cuda() -> Iterator[Fact]:
    from hpvar._compute.backends.cuda import compiler, requirements

    parts = requirements.survey()
    problems = [part.problem for part in parts if part.problem]
    yield Fact("usable", not problems)
    for part in parts:
        yield Fact(part.name.lower(), part.found, part.name, part.problem)
    with suppress(OSError):
        release = re.search(r"\d+\.[\d.]+", Path("/proc/driver/nvidia/version").read_text())
        yield Fact("driver_release", release and release[0], "driver's release")
    yield Fact("nvcc_flags", " ".join(compiler.OPTIONS), "nvcc's flags")
    yield Fact("problems", problems, text="")


def _lapack() -> Iterator[Fact]:
    try:
        yield Fact("library", linalg.load().name, "in use")
    except BackendError as error:
        yield Fact("library", None, "in use", f"none. {error}")
    if found := mkl.load():
        yield Fact("mkl", found.version, "MKL")
    else:
        yield Fact("mkl", None, "MKL", "not found: run `pip install mkl` (x86-64 Linux only)")
    yield Fact("scipy", scipy_blas(), "SciPy's")


def scipy_blas() -> str:
    """Return the name and the version of the library that SciPy was built with."""
    import scipy

    blas = scipy.show_config("dicts")["Build Dependencies"]["blas"]
    return f"{blas.get('name')} {blas.get('version')}"


def _libraries() -> Iterator[Fact]:
    from importlib import metadata

    for name in _LIBRARIES:
        try:
            yield Fact(name, metadata.version(name))
        except metadata.PackageNotFoundError:
            yield Fact(name, None, text="not installed")


_SECTIONS: dict[str, Callable[[], Iterator[Fact]]] = {
    "hpvar": _hpvar,
    "machine": _machine,
    "cpu": _cpu,
    "build": _build,
    "cuda": _cuda,
    "lapack": _lapack,
    "libraries": _libraries,
}


def gather() -> dict[str, list[Fact]]:
    """Return the facts of each section."""
    return {name: list(map(_scrubbed, facts())) for name, facts in _SECTIONS.items()}


def _scrubbed(fact: Fact) -> Fact:
    value = fact.value
    if isinstance(value, str | list):
        value = scrubbed(value) if isinstance(value, str) else list(map(scrubbed, value))
    return fact._replace(value=value, text=fact.text and scrubbed(fact.text))


def scrubbed(text: str) -> str:
    """Take the paths out of a text, quoted or not, and with them any user's name."""
    return _PATH.sub("(path)", text)


def worded(facts: list[Fact]) -> dict[str, str]:
    """Return the label and the text of each fact that is for people."""
    return {f.label or f.key: f.text or summary.text(f.value) for f in facts if f.text != ""}
