"""Dash and Zhang's VaR of an autocallable from 20 calls to its pricer, and not one a scenario.

In "Speeding Up VaR with Smart Monte Carlo" that errs by 0.22% at 95% and 0.19% at 99%. Their
market and their pricer are not given, so the year of prices here is made up. The noise of a
simulating pricer adds to the error of their strategy.
"""

from pathlib import Path

import hpvar as hv
from hpvar.perf.baselines import autocall

NOTE = autocall.instrument("ALDRA", initial=84.2)  # on terms like theirs, struck today


def main(paths: int = 2**15) -> list[hv.VaRResult]:
    """Print and return the VaR by full revaluation, by the paper's strategy and by ours."""
    market = hv.Market.from_prices(hv.read_prices(Path(__file__).parent / "data/prices.csv"), 0.02)
    black_box = hv.Custom("ALDRA", lambda moved: hv.price(NOTE, moved, hv.MonteCarlo(paths)))

    def var(valuation: str | hv.Smart) -> hv.VaRResult:
        loss = hv.BookLoss(hv.Book([(1, black_box)]), market, 1, valuation, age=False)
        return hv.var(loss, [0.95, 0.99], "historical")

    full = var("full")
    results = [full]
    print(f"full      {full.trials} calls: VaR {full.var.round(4)}")
    for strategy in ("paper", "adaptive"):
        smart = var(hv.Smart(budget=20, tolerance=0, strategy=strategy))
        at_95, at_99 = abs(smart.var / full.var - 1)
        calls = sum(smart.pricer_calls.values())
        misses = f"off by {at_95:.3%}, {at_99:.3%}"
        print(f"{strategy:9}  {calls} calls: VaR {smart.var.round(4)}, {misses}")
        results.append(smart)
    return results


if __name__ == "__main__":
    main()
