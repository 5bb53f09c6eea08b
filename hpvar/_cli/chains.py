"""The flags of ``hpvar implied`` that lead from files to fits."""

import argparse
import datetime
from collections.abc import Iterator

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._cli import options
from hpvar._cli.parsing import default, flag, given, number, refuse, whole_number
from hpvar._io.source import Source

_FLAGS = (
    *("expiry", "days", "underlying", "root", "date", "spot", "rate", "exercise", "model"),
    *("moneyness", "smooth", "calibration", "weights", "paths", "encoding", "decimal", "sheet"),
    *("day_first", "month_first", "calibration_steps"),
)


def add(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    from hpvar._implied.calibration import FITTERS
    from hpvar._implied.models import MODELS
    from hpvar._implied.objective import WEIGHTS

    group = parser.add_argument_group("quotes")
    flag(group, "--chain FILE ...", str, "option chains, one a day")
    flag(group, "--fit FILE ...", str, "saved fits, to use as they are")
    which = group.add_mutually_exclusive_group()
    flag(which, "--expiry DATE ...", str, "one, or several to fit jointly")
    text = "take each chain's expiry that is nearest to N calendar days away"
    flag(which, "--days N", whole_number, text)
    flag(group, "--underlying NAME ...", str, "those to fit", "all in the files")
    flag(group, "--root NAME", str, "such as SPXW, where two share an expiry")
    flag(group, "--date DATE", str, "of the quotes, if the file lacks it")
    flag(group, "--spot PRICE", number, "if the file lacks it")
    flag(group, "--rate R", number, "", "from put-call parity")
    flag(group, "--exercise", ("european", "american"), "of the options")

    group = parser.add_argument_group("calibration")
    flag(group, "--model ...", MODELS, "one or both", hv.calibrate)
    low, high = default(hv.calibrate, "moneyness")
    text = f"the strikes to fit, as fractions of the forward (default: {low} {high})"
    group.add_argument("--moneyness", type=number, nargs=2, metavar=("LOW", "HIGH"), help=text)
    flag(group, "--smooth N", whole_number, "average the volatilities of the last N chains", 1)
    flag(group, "--calibration", FITTERS, "", default(hv.calibrate, "method"))
    flag(group, "--weights", WEIGHTS, "", hv.LeastSquares)
    flag(group, "--paths N", whole_number, "for nelder-mead")
    text = "of each of those paths"
    flag(group, "--calibration-steps N", whole_number, text, hv.NelderMead.steps)


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together. No file is read."""
    if args.chain is None:
        if args.fit is None:
            raise InputError("There is nothing to measure: give --chain FILE, or --fit FILE.")
        refuse(args, _FLAGS, "a run without --chain")
    if args.calibration != "nelder-mead":
        refuse(args, ["paths", "calibration_steps"], "a calibration by least squares")
    checks.integer("--smooth", 1 if args.smooth is None else args.smooth, 1)


def fits(args: argparse.Namespace) -> "Iterator[hv.Fit]":
    """Read the saved fits, and make one for each chain, underlying and model."""
    yield from map(hv.read_fit, args.fit or ())
    settings = given(args, "date", "spot", "exercise") | options.reading(args)
    # A single expiry or underlying also stands in for one that a file lacks.
    for name, values in given(args, "expiry", "underlying").items():
        settings |= {name: values[0]} if len(values) == 1 else {}
    files = [(hv.read_chain(file, **settings), Source.of(file)) for file in args.chain or ()]
    files.sort(key=lambda pair: pair[0].date)
    present = sorted({name for chain, _ in files for name in chain.underlyings})
    choice = given(args, "moneyness", "root", "rate")
    choice["method"] = _fitter(args)
    for name in dict.fromkeys(args.underlying or present):
        checks.choice("--underlying", name, present)
        days = [(chain, source) for chain, source in files if name in chain.underlyings]
        for i, (chain, source) in enumerate(days):
            earlier = [day for day, _ in days[max(i + 1 - (args.smooth or 1), 0) : i]]
            for model in dict.fromkeys(args.model or [default(hv.calibrate, "model")]):
                with source.blamed():
                    expiry = args.expiry or _nearest([chain, *earlier], name, args.days)
                    yield hv.calibrate(
                        chain, expiry, model, earlier=earlier, underlying=name, **choice
                    )


def _fitter(args: argparse.Namespace) -> "hv.LeastSquares | hv.NelderMead":
    if args.calibration != "nelder-mead":
        return hv.LeastSquares(**given(args, "weights"))
    settings = given(args, "weights", "paths", "seed")
    settings |= {} if args.calibration_steps is None else {"steps": args.calibration_steps}
    return hv.NelderMead(backend=options.backend(args), **settings)


def _nearest(chains: "list[hv.Chain]", name: str, days: int | None) -> datetime.date | None:
    """Choose among the expiries that all the chains list."""
    if days is None:
        return None
    today, common = chains[0].date, set(chains[0].expiries)
    for quotes in (chain.quotes for chain in chains):
        common &= set(quotes.loc[quotes["underlying"] == name, "expiry"].dt.date)
    return min(sorted(common), key=lambda day: abs((day - today).days - days), default=None)
