"""``hpvar xva``."""

import argparse

import hpvar as hv
from hpvar._base.errors import InputError
from hpvar._cli import markets, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import flag, given, number, refuse, whole_number
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._report import summary

HELP = "Compute CVA, DVA and FVA, and the exposure of a book as one netting set."

_SETTINGS = ("dates", "outer", "inner", "nested", "steps", "solver", "confidence", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s --book FILE --prices FILE... --hazard RATE [options]"
    markets.add(parser, hv.Market.from_prices, hidden=markets.BEYOND_XVA)
    group = parser.add_argument_group("credit and funding")
    for prefix, whose in (("--", "the counterparty's"), ("--own-", "our")):
        text = f"{whose} yearly rate of default, or rates until some years, as in 1=0.01 5=0.03"
        flag(group, f"{prefix}hazard RATE ...", str, text)
        flag(group, f"{prefix}recovery R", number, "", hv.Credit.recovery)
        text = "the rise in the log of that hazard for a deviation of debt"
        flag(group, f"{prefix}wrong-way B", number, text, hv.Credit.wrong_way)
    flag(group, "--borrowing S", number, "a spread over --rate", 0)
    flag(group, "--lending S", number, "a spread over --rate", 0)

    group = parser.add_argument_group("simulation")
    when = group.add_mutually_exclusive_group()
    text = "dates of exposure, a count, up to the last expiry"
    flag(when, "--dates N", whole_number, text, hv.xva)
    flag(when, "--times YEARS ...", number, "the dates themselves")
    flag(group, "--outer N", whole_number, "paths of the market", hv.xva)
    flag(group, "--inner N", whole_number, "inner paths on the first date", "the root of --outer")
    flag(group, "--steps N", whole_number, "pieces of an American's boundary of exercise", hv.xva)
    flag(group, "--seed N", whole_number, "of the simulation", hv.xva)
    flag(group, "--nested", bool, "use inner paths even where a formula exists")
    flag(group, "--solver", SOLVERS, "of the regressions", hv.xva)
    flag(group, "--confidence C", number, "of the potential future exposure", hv.xva)
    options.add_backend(parser, cluster=True)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, simulate and report."""
    refuse(
        args,
        markets.BEYOND_XVA,
        "xva, which takes one currency, one rate and constant volatilities",
    )
    if None in (args.book, args.prices, args.hazard):
        raise InputError("Give --book FILE, --prices FILE and the counterparty's --hazard RATE.")
    markets.check(args)
    settings = given(args, *_SETTINGS) | ({"dates": args.times} if args.times else {})
    settings |= {"counterparty": _credit(args, ""), "own": _credit(args, "own_")}
    if spreads := given(args, "borrowing", "lending"):
        settings["funding"] = hv.Funding(**({"borrowing": 0.0} | spreads))
    backend, invocation = options.backend(args), Invocation(args, console)

    with invocation.stage("read"):
        inputs = markets.read(args)
        book, market = inputs.book, inputs.market()
    console.stage("prepare")
    result = hv.xva(book, market, backend=backend, **settings)
    invocation.timings.update(result.timings)

    if invocation.report is not None:
        console.stage("report")
        from hpvar._report.xva import render

        invocation.report.write(render(result, invocation.inputs()))
    blocks = terminal.table(result._table()), terminal.table(result._profile())
    invocation.show(result, blocks, summary.of_xva(result))


def _credit(args: argparse.Namespace, prefix: str) -> "hv.Credit | None":
    names = [prefix + "recovery", prefix + "wrong_way"]
    option = f"--{prefix}hazard".replace("_", "-")
    if (texts := getattr(args, prefix + "hazard")) is None:
        refuse(args, names, f"a run without {option}")
        return None
    terms = {name.removeprefix(prefix): value for name, value in given(args, *names).items()}
    return hv.Credit(_hazard(option, texts), **terms)


def _hazard(option: str, texts: list[str]) -> float | dict[float, float]:
    """Parse one rate, or several that are each written as ``years=rate``."""
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        curve = {float(years): float(rate) for years, rate in (text.split("=") for text in texts)}
    except ValueError:
        raise InputError(
            f"{option} cannot be {' '.join(texts)!r}: give a fraction such as 0.02, or rates until "
            "some years, as in 1=0.01 5=0.03."
        ) from None
    if len(curve) < len(texts):
        raise InputError(f"{option} gives a time twice: give each once.")
    return curve
