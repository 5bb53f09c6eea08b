"""``hpvar info``."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

from hpvar._bench import disclosure, self_test
from hpvar._bench.disclosure import Fact
from hpvar._cli import options, terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import given, refuse
from hpvar._compute.backends.cuda import CUDA
from hpvar._risk.results import SCHEMA

HELP = "Describe this installation and the machine."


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
        checks = list(self_test.run(lambda precision: replace(gpu, precision=precision)))
    else:
        refuse(args, ["device"], "info without --self-test")
    sections = disclosure.gather()
    if checks:
        sections["self_test"] = list(_outcomes(checks))
    if args.json:
        values = {name: {f.key: f.value for f in facts} for name, facts in sections.items()}
        console.show_json({"schema": SCHEMA, **values})
    else:
        console.show(_lines(sections))
    return int(not all(check.passed for check in checks))


def _outcomes(checks: list[self_test.Check]) -> Iterator[Fact]:
    for check in checks:
        verdict = "ok" if check.passed else f"FAILED: more than {check.tolerance:g}"
        yield Fact(
            check.name, check.difference, text=f"differs by {check.difference:.0e}, {verdict}"
        )
    yield Fact("passed", all(check.passed for check in checks))


def _lines(sections: dict[str, list[Fact]]) -> Iterator[str]:
    for number, (name, facts) in enumerate(sections.items()):
        pairs = [(f"  {label}", text) for label, text in disclosure.worded(facts).items()]
        yield from [""] * (number > 0)
        yield name.replace("_", "-")
        yield from terminal.labelled(pairs)
