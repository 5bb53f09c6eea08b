"""Runs `hpvar bench` on the CPU, with the workloads that hold the named studies."""

import argparse
import sys
from collections.abc import Sequence

from hpvar import _cli

WORKLOAD_OF = {
    **{name: name for name in ("delta-gamma", "smart", "xva", "implied")},
    **dict.fromkeys(("american", "pricing", "books", "deep-tail", "searches"), "options"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit code of that command."""
    parser = argparse.ArgumentParser("python -m hpvar.perf", description=__doc__)
    parser.add_argument("--study", action="append", choices=WORKLOAD_OF, help="default: all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that all runs")
    args = parser.parse_args(argv)
    workloads = [WORKLOAD_OF[study] for study in args.study or WORKLOAD_OF]
    quick = ["--quick"] if args.quick else []
    return _cli.main(["bench", *quick, "--backend", "cpu", "--workload", *workloads])


if __name__ == "__main__":
    sys.exit(main())
