"""``hpvar xva``."""

import argparse

import hpvar as hv
from hpvar._base.errors import InputError
from hpvar._cli import losses, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import SEVERAL, SWITCH, default, given, number, refuse, whole_number
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._report import summary

HELP = "Compute CVA, DVA and FVA, and the exposure of a book as one netting set."

_SETTINGS = ("dates", "outer", "inner", "nested", "steps", "solver", "confidence", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s --book FILE --prices FILE... --hazard RATE [options]"
    losses.add_market(parser, hv.Market.from_prices)
    group = parser.add_argument_group("credit and funding")
    for prefix, whose in (("--", "the counterparty's"), ("--own-", "our")):
        text = f"{whose} yearly rate of default, or rates until some years, as in 1=0.01 5=0.03"
        group.add_argument(f"{prefix}hazard", metavar="RATE", help=text, **SEVERAL)
        text = f"(default: {hv.Credit.recovery:g})"
        group.add_argument(f"{prefix}recovery", type=number, metavar="R", help=text)
        text = "the rise in the log of that hazard for a deviation of debt"
        text += f" (default: {hv.Credit.wrong_way:g})"
        group.add_argument(f"{prefix}wrong-way", type=number, metavar="B", help=text)
    for flag in ("--borrowing", "--lending"):
        group.add_argument(flag, type=number, metavar="S", help="a spread over --rate (default: 0)")

    group = parser.add_argument_group("simulation")
    usual = {name: default(hv.xva, name) for name in _SETTINGS}
    when = group.add_mutually_exclusive_group()
    text = f"dates of exposure, a count, up to the last expiry (default: {usual['dates']})"
    when.add_argument("--dates", type=whole_number, metavar="N", help=text)
    when.add_argument(
        "--times", type=number, metavar="YEARS", help="the dates themselves", **SEVERAL
    )
    counts = {
        "--outer": f"paths of the market (default: {usual['outer']})",
        "--inner": "inner paths on the first date (default: the root of --outer)",
        "--steps": f"times at which an American may be exercised (default: {usual['steps']})",
        "--seed": f"of the simulation (default: {usual['seed']})",
    }
    for flag, text in counts.items():
        group.add_argument(flag, type=whole_number, metavar="N", help=text)
    text = "use inner paths even where a formula exists"
    group.add_argument("--nested", **SWITCH, help=text)
    text = f"of the regressions (default: {usual['solver']})"
    group.add_argument("--solver", choices=SOLVERS, help=text)
    text = f"of the potential future exposure (default: {usual['confidence']})"
    group.add_argument("--confidence", type=number, metavar="C", help=text)
    options.add_backend(parser, cluster=True)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, simulate and report."""
    if args.book is None or args.hazard is None:
        raise InputError("Give --book FILE, --prices FILE and the counterparty's --hazard RATE.")
    losses.check_market(args)
    settings = given(args, *_SETTINGS) | ({"dates": args.times} if args.times else {})
    settings |= {"counterparty": _credit(args, ""), "own": _credit(args, "own_")}
    if spreads := given(args, "borrowing", "lending"):
        settings["funding"] = hv.Funding(**({"borrowing": 0.0} | spreads))
    backend, invocation = options.backend(args), Invocation(args, console)

    with invocation.stage("read"):
        book, prices = losses.read_book(args)
        market = hv.Market.from_prices(prices, **losses.market_settings(args))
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
    names, flag = [prefix + "recovery", prefix + "wrong_way"], f"--{prefix}hazard".replace("_", "-")
    if (texts := getattr(args, prefix + "hazard")) is None:
        refuse(args, names, f"a run without {flag}")
        return None
    terms = {name.removeprefix(prefix): value for name, value in given(args, *names).items()}
    return hv.Credit(_hazard(flag, texts), **terms)


def _hazard(flag: str, texts: list[str]) -> float | dict[float, float]:
    """Parse one rate, or several that are each written as ``years=rate``."""
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        curve = {float(years): float(rate) for years, rate in (text.split("=") for text in texts)}
    except ValueError:
        raise InputError(
            f"{flag} cannot be {' '.join(texts)!r}: give a fraction such as 0.02, or rates until "
            "some years, as in 1=0.01 5=0.03."
        ) from None
    if len(curve) < len(texts):
        raise InputError(f"{flag} gives a time twice: give each once.")
    return curve
