"""``hpvar info``. Its output is meant for bug reports, so it names no host, user or folder."""

import argparse
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hpvar import _backends, _linalg, _resources, _self_test
from hpvar._backends import threads
from hpvar._backends.cuda import CUDA
from hpvar._cli import options, terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import given, refuse
from hpvar._errors import BackendError
from hpvar._kernels import runtime, simulation
from hpvar._linalg import mkl
from hpvar._report import summary
from hpvar._results import SCHEMA
from hpvar._version import __version__

HELP = "Describe this installation and the machine."

_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "openpyxl", "defusedxml"),
    *("matplotlib", "jinja2", "tqdm", "psutil", "threadpoolctl"),
)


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
    yield Fact("backends", [name for name in _backends.BACKENDS if name != "auto"])


def _machine() -> Iterator[Fact]:
    import psutil

    yield Fact("system", f"{platform.system()} {platform.machine()}")
    yield Fact("processor", _processor())
    total, available = psutil.virtual_memory().total, _resources.available_memory()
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


def _cuda() -> Iterator[Fact]:
    from hpvar._backends.cuda import requirements

    parts = requirements.survey()
    problems = [part.problem for part in parts if part.problem]
    yield Fact("usable", not problems)
    for part in parts:
        yield Fact(part.name.lower(), part.found, part.name, part.problem)
    yield Fact("problems", problems, text="")


def _lapack() -> Iterator[Fact]:
    try:
        yield Fact("library", _linalg.load().name, "in use")
    except BackendError as error:
        yield Fact("library", None, "in use", f"none. {error}")
    if found := mkl.load():
        yield Fact("mkl", found.version, "MKL")
    else:
        yield Fact("mkl", None, "MKL", "not found: run `pip install mkl` (x86-64 Linux only)")


def _libraries() -> Iterator[Fact]:
    from importlib import metadata

    for name in _LIBRARIES:
        try:
            yield Fact(name, metadata.version(name))
        except metadata.PackageNotFoundError:
            yield Fact(name, None, text="not installed")


SECTIONS: dict[str, Callable[[], Iterator[Fact]]] = {
    "hpvar": _hpvar,
    "machine": _machine,
    "cpu": _cpu,
    "cuda": _cuda,
    "lapack": _lapack,
    "libraries": _libraries,
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("--self-test", action="store_true", help="check a GPU against the CPU")
    options.add_device(parser)
    options.add_output(parser, report=False)


def run(args: argparse.Namespace, console: Console) -> int:
    """Print each section. The exit code is 1 if the self-test finds a difference."""
    checks = []
    if args.self_test:
        console.stage("self-test")
        gpu = CUDA(**given(args, "device"))
        checks = list(_self_test.run(lambda precision: replace(gpu, precision=precision)))
    else:
        refuse(args, ["device"], "info without --self-test")
    sections = {name: list(gather()) for name, gather in SECTIONS.items()}
    if checks:
        sections["self_test"] = list(_outcomes(checks))
    if args.json:
        values = {name: {f.key: f.value for f in facts} for name, facts in sections.items()}
        console.show_json({"schema": SCHEMA, **values})
    else:
        console.show(_lines(sections))
    return int(not all(check.passed for check in checks))


def _outcomes(checks: list[_self_test.Check]) -> Iterator[Fact]:
    for check in checks:
        verdict = "ok" if check.passed else f"FAILED: more than {check.tolerance:g}"
        yield Fact(
            check.name, check.difference, text=f"differs by {check.difference:.0e}, {verdict}"
        )
    yield Fact("passed", all(check.passed for check in checks))


def _lines(sections: dict[str, list[Fact]]) -> Iterator[str]:
    for number, (name, facts) in enumerate(sections.items()):
        shown = [fact for fact in facts if fact.text != ""]
        pairs = [(f"  {f.label or f.key}", f.text or summary.text(f.value)) for f in shown]
        yield from [""] * (number > 0)
        yield name.replace("_", "-")
        yield from terminal.labelled(pairs)
