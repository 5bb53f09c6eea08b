"""``hpvar install-cuda``."""

import argparse

from hpvar._base.errors import BackendError
from hpvar._cli import terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import flag

HELP = "Build PyCUDA against this machine's CUDA Toolkit, and install it."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    flag(parser, "--force", bool, "build it again, and replace any that is installed")


def run(args: argparse.Namespace, console: Console) -> None:
    """Install into the environment that hpvar runs in."""
    from hpvar._compute.backends.cuda.install import install

    try:
        install(lambda line: console.show([line]), force=bool(args.force))
    except BackendError as error:
        for line in getattr(error, "__notes__", ()):  # what pip or a compiler said
            terminal.notify(line)
        raise
