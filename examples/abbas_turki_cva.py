"""Abbas-Turki's finding that too few inner paths bias a nested CVA whose exposure is near zero.

See the second payoff of "Monte Carlo simulation for a doubly nonlinear problem in finance". It
gives no market or credit, so these are made up.
"""

import math

import hpvar as hv

NAMES, DATES = ["A", "B", "C"], 10


def main(outer: int = 131_072) -> list[hv.XVAResult]:
    """Print and return the adjustments at each of the paper's three numbers of inner paths."""
    market = hv.Market(dict.fromkeys(NAMES, 1.0), vol=0.2, rate=0.05, correlation=0.3)
    book = hv.Book(
        (side, hv.Lookback(NAMES, "call", 1.0, dates=50, weights=[weight, 1 - weight, 0]))
        for side, weight in ((1, 0.3), (-1, 0.7))
    )
    terms = hv.Credit(0.1, recovery=0.0), None, hv.Funding(0.02)
    results = []
    for inner in (math.isqrt(outer) // DATES, math.isqrt(outer // DATES), math.isqrt(outer)):
        r = hv.xva(book, market, *terms, dates=DATES, outer=outer, inner=inner)
        print(
            f"M1 = {inner:3}: CVA {r.cva + r.cva_bias:.6f} as nested, {r.cva:.6f} ± "
            f"{r.cva_error:.6f} without the bias; TVA {r.tva:.6f}; {sum(r.timings.values()):.1f} s"
        )
        results.append(r)
    return results


if __name__ == "__main__":
    main()
