"""``hpvar stress``."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._cli import markets, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import default, flag, fraction, given
from hpvar._io.source import Source
from hpvar._report import summary

HELP = "Revalue a book under shocks, on a grid of them, or on the moves of past dates."

_MOST_PARTS = 12


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s --book FILE --prices FILE... [scenarios] [options]"
    markets.add(parser, hv.Market.from_prices)
    group = parser.add_argument_group("scenarios", "With none of these, the grid.")
    flag(group, "--shocks FILE", str, "a table of name, spot, vol, fx, rate and target, or date")
    text = "one, as in: crash spot=-0.2 vol=0.15 spot:DAX=-0.3; may be repeated"
    group.add_argument(
        "--shock", nargs="+", action="append", metavar=("NAME", "KIND=SIZE"), help=text
    )
    flag(group, "--replay DATE ...", str, "past days, or START:END from close to close")
    flag(group, "--grid", bool, "every pair of a move of prices and one of volatilities")
    for name, text in (("spot", "relative moves of prices"), ("vol", "additions to volatilities")):
        usual = " ".join(f"{size:g}" for size in default(hv.Shock.grid, name))
        flag(group, f"--{name} SIZE ...", fraction, f"the grid's {text}", usual)
    flag(group, "--by BY", str, "position, factor, kind, or a column of the book", "position")
    options.add_backend(parser)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, revalue and report."""
    from hpvar._report.stress import StressFigures, render

    if args.book is None:
        raise InputError("There is nothing to stress: give --book FILE with --prices FILE.")
    markets.check(args)
    named = [*map(_shock, args.shock or ()), *map(_replay, args.replay or ())]
    has_grid = given(args, "grid", "spot", "vol") or not (named or args.shocks)
    grid = hv.Shock.grid(**given(args, "spot", "vol")) if has_grid else {}
    backend, invocation, by = (
        options.backend(args),
        Invocation(args, console),
        args.by or "position",
    )

    with invocation.stage("read"):
        if args.shocks is not None:
            named = [*hv.read_shocks(args.shocks, **options.reading(args)).items(), *named]
        scenarios = _distinct(named)
        inputs = markets.read(args)
        book, market = inputs.book, inputs.market()
        with Source.of(args.book).blamed():
            date = market._for_book(book).date
    with invocation.stage("stress"):
        own = {name: _without(each, inputs.unheld) for name, each in scenarios.items()}
        batches: list[Mapping[Any, Any]] = [own, grid]
        table, grid_table = (
            hv.stress(book, market, each, by=by, backend=backend) if each else None
            for each in batches
        )
    with invocation.stage("greeks"):
        try:
            greeks = hv.greeks(book, market, backend=backend)
        except InputError as error:
            warn(f"The Greeks are left out. {error}")
            greeks = None
    facts = {"positions": len(book), "date": str(date)}
    result = StressFigures(scenarios, table, grid_table, greeks, by, facts, invocation.timings)

    if invocation.report is not None:
        console.stage("report")
        invocation.report.write(render(result, invocation.inputs()))
    blocks = (
        [title, *terminal.table(cells, left)]
        for title, cells, left, _ in result.tables(_MOST_PARTS)
    )
    invocation.show(result, blocks, summary.of_loss(result.details))


def _shock(words: list[str]) -> tuple[str, Any]:
    """Parse a name, and then sizes that are each written as KIND=SIZE or KIND:TARGET=SIZE."""
    from hpvar._io.shocks import KINDS, Sizes, add_size, shock_of

    (name, *parts), sizes = words, Sizes()
    if not parts or "=" in name or not all("=" in part for part in parts):
        raise InputError(
            f"--shock cannot be {' '.join(words)!r}: give a name and its sizes, as in "
            "--shock crash spot=-0.2 vol=0.15."
        )
    for part in parts:
        what, _, size = part.rpartition("=")
        kind, _, target = what.partition(":")
        try:
            add_size(sizes, checks.choice("The kind", kind, KINDS), target, fraction(size))
        except (InputError, argparse.ArgumentTypeError) as error:
            raise InputError(f"--shock {name!r}: {error}") from None
    return name, shock_of(sizes)


def _replay(text: str) -> tuple[str, Any]:
    days = [checks.date("Each date in --replay", day) for day in text.split(":", 1)]
    return " to ".join(map(str, days)), tuple(days) if len(days) > 1 else days[0]


def _distinct(named: list[tuple[str, Any]]) -> dict[str, Any]:
    scenarios: dict[str, Any] = {}
    for name, scenario in named:
        if name in scenarios:
            raise InputError(f"Two scenarios are named {name!r}: rename one, or leave it out.")
        scenarios[name] = scenario
    return scenarios


def _without(scenario: Any, unheld: set[str]) -> Any:
    """Leave out a shock's moves of the assets that have prices, but are not in the book."""
    if not isinstance(scenario, hv.Shock):
        return scenario
    kept = {
        kind: {asset: size for asset, size in sizes.items() if asset not in unheld}
        for kind in ("spot", "vol")
        if isinstance(sizes := getattr(scenario, kind), Mapping)
    }
    return replace(scenario, **kept)
