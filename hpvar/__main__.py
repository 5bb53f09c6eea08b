"""Runs the command line as ``python -m hpvar``."""

import sys

from hpvar._cli import main

if __name__ == "__main__":
    sys.exit(main())
