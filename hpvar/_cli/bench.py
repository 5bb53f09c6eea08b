"""``hpvar bench``."""

import argparse
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import hpvar as hv
from hpvar._base.destination import Destination
from hpvar._base.errors import InputError, listing
from hpvar._cli import options, terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import SEVERAL, given, refuse, whole_number
from hpvar._compute import backends as _backends
from hpvar._io.source import Source
from hpvar._risk.results import SCHEMA

HELP = "Time fixed workloads on this machine, or compare such results."

_USAGE = """\
%(prog)s [--quick] [--out DIR] [options]
       %(prog)s compare A.json B.json... [options]"""
_RUNNING = ("quick", "out", "backend", "repeats", "threads", "device", "precision")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = _USAGE
    text = "with compare: the results to set side by side, or their folders"
    parser.add_argument("compared", nargs="*", metavar="compare FILE", help=text)
    text = "use small sizes, and not the papers'"
    parser.add_argument("--quick", action="store_const", const=True, help=text)
    text = "the folder for results.json, results.csv and report.html"
    parser.add_argument("--out", metavar="DIR", help=text)
    text = "only these workloads and studies (default: all)"
    parser.add_argument("--workload", metavar="NAME", help=text, **SEVERAL)
    text = "the warm runs of each stage (default: 5)"
    parser.add_argument("--repeats", type=whole_number, metavar="N", help=text)
    group = parser.add_argument_group("backend")
    names = [name for name in _backends.BACKENDS if name != "auto"]
    group.add_argument("--backend", choices=names, help="(default: all that can run)", **SEVERAL)
    options.add_settings(group)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> int:
    """Measure or compare. The exit code is 1 if an answer was wrong, or a stage failed."""
    if args.compared:
        _compare(args, console)
        return 0
    refuse(args, ["report"], "a run, whose report goes to --out DIR")
    settings = given(args, "quick", "out", "repeats")
    try:
        result = hv.bench(args.workload, backends=_chosen(args), **settings)
    except KeyboardInterrupt:
        if args.out is not None:
            terminal.notify(f"Interrupted. Any workloads that were finished are in {args.out!r}.")
        raise
    if args.json:
        console.show_json(result.to_dict())
    else:
        console.show(_lines(result))
    return int(
        any(m.status in ("void", "failed") for w in result.workloads for m in w.measurements)
    )


def _chosen(args: argparse.Namespace) -> list[Any]:
    """Give each backend those of the settings that it has."""
    from hpvar._bench.api import present

    backends = [_backends.resolve(name) for name in dict.fromkeys(args.backend or present())]
    known = [[field.name for field in fields(backend)] for backend in backends]
    unused = [name for name in options.SETTINGS if not any(name in own for own in known)]
    refuse(args, unused, "the backends of this run")
    return [replace(b, **given(args, *own)) for b, own in zip(backends, known, strict=True)]


def _lines(result: "hv.BenchResult") -> Iterator[str]:
    from hpvar._bench import tables

    for workload in result.workloads:
        rows = list(tables.rows(workload))
        yield f"{workload.name}, version {workload.version}"
        yield from terminal.table([tables.HEADER, *rows], left=2)
        if any(" *" in "".join(row[2:]) for row in rows):
            yield "* scaled: by throughput, from fewer items"
        yield from (f"{label}: {text}" for label, text in tables.further_figures(workload))
        yield from [*tables.notes(workload), ""]
    load = max(workload.other_load for workload in result.workloads)
    facts = [
        (name, ", ".join(map(" ".join, lines)))
        for name, lines in tables.disclosure(result).items()
        if name.startswith(("run", "arithmetic"))
    ]
    facts = [
        ("processor", tables.processor(result)),
        *facts,
        ("other load", f"at most {load:.2f} CPUs"),
    ]
    yield from terminal.labelled(facts)


def _compare(args: argparse.Namespace, console: Console) -> None:
    from hpvar._bench import comparison

    word, *names = args.compared
    if word != "compare" or len(names) < 2:
        raise InputError(
            f"hpvar bench cannot use {listing(args.compared)}: give `compare` and two or more "
            "files, or choose workloads with --workload."
        )
    refuse(args, _RUNNING, "a comparison")
    results = list(map(hv.read_bench, names))
    if args.workload:
        known = {workload.name for result in results for workload in result.workloads}
        if absent := [name for name in args.workload if name not in known]:
            raise InputError(f"No file has the workload {listing(absent)}: check --workload.")
        results = [
            replace(r, workloads=[w for w in r.workloads if w.name in args.workload])
            for r in results
        ]
    lines = comparison.lines(results, names)
    if args.report is not None:
        from hpvar._bench.report import render_comparison

        paths = [Source.of(name).path for name in names]
        destination = Destination(args.report, [*paths, *(path / "results.json" for path in paths)])
        destination.write(render_comparison(results, lines))
    if args.json:
        console.show_json({"schema": SCHEMA, "files": names, "rows": [x.to_dict() for x in lines]})
        return
    shown = terminal.labelled((comparison.letter(i), name) for i, name in enumerate(names))
    shown += ["", *terminal.table(comparison.machines(results), left=1 + len(names))]
    for name, table in comparison.by_workload(lines).items():
        shown += ["", name, *terminal.table(table, left=2)]
    console.show([*shown, "", comparison.NOTE])
