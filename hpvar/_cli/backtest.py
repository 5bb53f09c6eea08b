"""``hpvar backtest``."""

import argparse

import hpvar as hv
from hpvar._base.errors import InputError
from hpvar._cli import losses, markets, methods, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import flag, given, number
from hpvar._report import summary
from hpvar._risk.backtest.strikes import STRIKES

HELP = "Compare a book's rolling VaR with the losses that followed."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s --book FILE --prices FILE... [options]"
    losses.add_book(parser, market=hv.backtest, loss=hv.backtest)
    group = parser.add_argument_group("the test")
    flag(group, "--confidence C", number, "a fraction", hv.backtest)
    flag(group, "--start DATE", str, "the first to test, as in 2008-12-31")
    flag(group, "--end DATE", str, "the last to test, as in 2008-12-31")
    text = "rolling keeps today's moneyness on every date"
    flag(group, "--strikes", STRIKES, text, hv.backtest)
    losses.add_distribution(group)
    methods.add(parser, group, hv.backtest)
    options.add_backend(parser)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, test and report."""
    if args.book is None:
        raise InputError("There is nothing to test: give --book FILE with --prices FILE.")
    losses.check_book(args)
    methods.check(args)
    settings = given(args, "confidence", "start", "end", "strikes", "trials", "seed")
    settings |= losses.model_settings(args)
    backend, invocation = options.backend(args), Invocation(args, console)

    with invocation.stage("read"):
        inputs = markets.read(args)
        settings |= inputs.arguments | {"method": methods.read(args, inputs)}
    with invocation.stage("backtest"):
        result = hv.backtest(inputs.book, inputs.prices, backend=backend, **settings)

    if invocation.report is not None:
        console.stage("report")
        from hpvar._report.backtest import render

        invocation.report.write(render(result, invocation.inputs()))
    blocks = terminal.labelled(result._summary()), terminal.table(result._table())
    invocation.show(result, blocks, summary.settings(result))
