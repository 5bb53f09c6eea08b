"""Runs the studies and prints their tables."""

import argparse

from . import american, books, deep_tail, delta_gamma, implied, pricing, searches, smart, xva
from .harness import markdown

STUDIES = {
    "delta-gamma": delta_gamma.run,
    "american": american.run,
    "pricing": pricing.run,
    "books": books.run,
    "deep-tail": deep_tail.run,
    "searches": searches.run,
    "smart": smart.run,
    "xva": xva.run,
    "implied": implied.run,
}


def main() -> None:
    """Run the studies named on the command line."""
    parser = argparse.ArgumentParser("python -m hpvar.perf", description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="default: all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that all runs")
    arguments = parser.parse_args()
    for name in arguments.study or STUDIES:
        title, rows = STUDIES[name](arguments.quick)
        print(f"{title}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
