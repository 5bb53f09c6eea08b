"""The command line.

A command is a module with a line of ``HELP``, ``configure(parser)`` to declare its flags
and ``run(args, console)`` to do its work, which may return an exit code. Every run imports all of
them, so they import pandas and matplotlib only inside the functions that need them. Only the
command that is named is configured, so `configure` may load its Python call to show the defaults.
"""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress

from hpvar._base.errors import BackendError, InputError, listing
from hpvar._base.version import __version__
from hpvar._cli import backtest, bench, implied, info, install_cuda, stress, terminal, var, xva
from hpvar._cli.console import Console
from hpvar._cli.parsing import Parser

COMMANDS = {
    "var": var,
    "backtest": backtest,
    "stress": stress,
    "xva": xva,
    "implied": implied,
    "bench": bench,
    "info": info,
    "install-cuda": install_cuda,
}

_BAD_INPUT = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_CLOSED_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit code."""
    try:
        if (args := _parse(argv)) is not None:
            with Console.open() as console:
                return COMMANDS[args.command].run(args, console) or 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (InputError, BackendError, OSError) as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("The memory ran out: use fewer trials or fewer factors.")
    return 0


def _fail(message: str) -> int:
    terminal.notify(f"error: {message}")
    return _BAD_INPUT


def _parser(words: Sequence[str]) -> Parser:
    parser = Parser(
        prog="hpvar",
        description="Value at Risk and expected shortfall.",
        epilog="Run `hpvar COMMAND --help` for the flags of a command.",
    )
    parser.add_argument("--version", action="version", version=f"hpvar {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        if name in words:
            module.configure(command)
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace | None:
    """Return the arguments, or None if argparse has answered --help or --version."""
    words = sys.argv[1:] if argv is None else argv
    with suppress(SystemExit):
        args, unknown = _parser(words).parse_known_args(words)
        if unknown:
            program = f"hpvar {args.command}" if args.command else "hpvar"
            raise InputError(f"{program} does not take {listing(unknown)}. See `{program} --help`.")
        if args.command is None:
            raise InputError(f"Name a command: {', '.join(COMMANDS)}. See `hpvar --help`.")
        return args
    terminal.show([])  # flushes, so that a closed pipe is met here rather than at exit
    return None
