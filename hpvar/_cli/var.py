"""``hpvar var``."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError, collected, warn
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray
from hpvar._cli import advice, losses, markets, methods, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import flag, given, number, refuse, whole_number
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.fallback import restartable
from hpvar._io.source import Source
from hpvar._report import summary
from hpvar._risk import api, attribution
from hpvar._risk.figures import RiskFigures
from hpvar._risk.losses.factor_loss import FactorLoss, with_factors
from hpvar._risk.methods import METHODS
from hpvar._risk.methods.base import Job, Method
from hpvar._risk.methods.refinement import reduced
from hpvar._risk.methods.tolerance import TrialCount
from hpvar._risk.tail import DEFAULT_TRIALS

if TYPE_CHECKING:
    from hpvar._report.page import Section

HELP = "Compute VaR and expected shortfall, of a book or of sensitivities."

_USAGE = """\
%(prog)s --book FILE --prices FILE... [options]
       %(prog)s --sensitivities FILE --covariance FILE [options]
       %(prog)s --sensitivities FILE --loadings FILE [options]"""
_ILLUSTRATION_TRIALS = 2**18  # for the charts of a method that has no sample of its own

_VaRByLevel = hv.VaRResult[FloatArray]


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = _USAGE
    losses.add_book(parser, market=hv.Market.from_prices, loss=hv.BookLoss)
    losses.add_sensitivities(parser)
    group = parser.add_argument_group("estimate")
    text = "one or more fractions; may be repeated"
    flag(group, "--confidence C ...", number, text, api.DEFAULT_CONFIDENCE)
    losses.add_distribution(group)
    methods.add(parser, group, hv.var, stressed=True)
    text = "in place of --trials: the relative error of VaR to reach, such as 0.001"
    flag(group, "--tolerance E", number, text)
    text = "the cap on the trials for --tolerance"
    flag(group, "--max-trials N", whole_number, text, "64 times the usual trials")
    text = (
        "share the figures out by position, factor, kind of factor (kind), or a column of the book"
    )
    flag(group, "--attribution BY ...", str, text)
    text = "in the layout of --book: show what these trades would add to VaR and ES"
    flag(group, "--add FILE", str, text)
    group.add_argument("--repair", action="store_true", help="repair a badly indefinite covariance")
    options.add_backend(parser, cluster=True)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, measure and report."""
    losses.check(args)
    methods.check(args)
    confidences = [checks.confidence(c) for c in args.confidence or [api.DEFAULT_CONFIDENCE]]
    size = TrialCount(args.trials, args.tolerance, args.max_trials)
    if size.tolerance is None:
        METHODS[args.method]._check(size.trials or DEFAULT_TRIALS, confidences)
    if args.add is not None:
        refuse(args, ["sensitivities", "tolerance", "attribution", "report"], "--add")
    settings = given(args, "trials", "seed", "tolerance", "max_trials", "attribution")
    settings["backend"] = options.backend(args)
    invocation = Invocation(args, console)

    with invocation.stage("read"):
        inputs = None if args.book is None else markets.read(args)
        loss, method = _read_loss(args, inputs), methods.read(args, inputs)
    console.stage("prepare")
    if inputs is not None and inputs.trade is not None:
        assert isinstance(loss, hv.BookLoss)
        try:
            change = hv.incremental_var(loss, inputs.trade, confidences, method, **settings)
        except hv.InputError:
            with Source.of(args.add).blamed():  # a fault of the trade is told in its own terms
                loss._of_book(inputs.trade)
            raise
        invocation.timings.update(change.timings)
        invocation.show(
            change, [terminal.table(change._table())], summary.settings(change, change.trials)
        )
        return
    result = hv.var(loss, confidences, method, **settings)
    invocation.timings.update(result.timings)

    if invocation.report is not None:
        console.stage("report")
        findings = _findings(loss, method, result, args.seed or 0, settings["backend"])
        console.stage("report")
        from hpvar._report.var import render

        invocation.report.write(render(*findings, invocation.inputs()))
    facts = summary.settings(result, result.trials)
    facts += [] if args.json else advice.on_method(loss, result, settings["backend"])
    invocation.show(result, _blocks(result), facts)


def _read_loss(
    args: argparse.Namespace, inputs: markets.BookAndMarket | None
) -> hv.BookLoss | hv.DeltaGamma:
    """Read the loss. A chosen period tells of its own gaps, in place of the whole history's."""
    if not given(args, "start", "end"):
        return losses.read(args, inputs)
    with collected() as messages:
        loss = losses.read(args, inputs)
    omissions = " ".join(loss._history.omissions()) if loss._history else ""
    for message in messages:
        if rest := message.removeprefix(omissions).lstrip():
            warn(rest)
    return loss


def _blocks(result: _VaRByLevel) -> Iterator[list[str]]:
    yield terminal.table(result._table())
    if result.attribution is not None:
        for by, confidence, table in summary.contributors(result.attribution):
            yield [f"by {by}, at {percent(confidence)}", *terminal.table(table)]


@restartable
def _findings(
    loss: FactorLoss, method: Method, result: _VaRByLevel, seed: int, backend: str | Backend
) -> "tuple[_VaRByLevel, FloatArray, list[Section]]":
    """Work out what a report shows: the result with its contributors, a sample, and sections."""
    job = api._job(loss, result.trials, seed, backend)
    job, method = api._settled(job, method, result.confidence.tolist(), [])
    sample = _sample(job, method, result)
    if result.attribution is None:
        result = _attributed(job, method, result)
    return result, sample, _valuation(job, method)


def _sample(job: Job, method: Method, result: _VaRByLevel) -> FloatArray:
    """Return the losses behind the figures, or else some to illustrate them, reduced alike."""
    is_rough = result.details.get("reduction") == "krylov"
    if method.name in summary.SAMPLING:
        if is_rough:
            with collected():  # the figures came with the same warnings
                job = reduced(job, method, result.confidence.tolist())
        return method._simulate(job)
    job = replace(job, trials=min(job.loss._usual_trials, _ILLUSTRATION_TRIALS))
    if is_rough and (rough := job.loss._prepare_roughly(job.workspace, simulated=True)):
        job = replace(job, prepared=rough.first)
    return METHODS["sobol"]._simulate(job)


def _valuation(job: Job, method: Method) -> "list[Section]":
    """Show a book's scouts, if it has any, and otherwise how well delta-gamma does on it."""
    from hpvar._report import book, smart
    from hpvar._risk.valuations.smart.position import InterpolatedPosition

    if not isinstance(job.loss, hv.BookLoss):
        return []
    positions = job.loss._valuation.positions
    if interpolated := [each for each in positions if isinstance(each, InterpolatedPosition)]:
        return smart.sections(interpolated)
    try:
        return [book.approximation(job, method)]
    except InputError as error:
        warn(f"The report does not compare delta-gamma with full revaluation. {error}")
        return []


def _attributed(job: Job, method: Method, result: _VaRByLevel) -> _VaRByLevel:
    """Add the contributors at the highest confidence, if that can be done."""
    top = int(result.confidence.argmax())
    offered = with_factors(job.loss)._valuation.groupings
    kinds = ["kind"] * (len(cast(list[str], result.details.get("moved", []))) > 1)
    groupings = [by for by in offered if by in ("position", "factor", *kinds)]
    confidences = [result.confidence[top]]
    totals = [RiskFigures(*(getattr(result, name)[top] for name in RiskFigures._fields))]
    try:
        attribution.check_attribution(job, groupings, confidences, method)
        shares = attribution.attribute(job, method, groupings, confidences, totals)
    except InputError as error:
        warn(f"The report lists no contributors. {error}")
        return result
    return replace(result, attribution=shares)
