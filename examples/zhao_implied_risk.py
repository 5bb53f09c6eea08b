"""Zhao's VaR and ES from option prices, whose left tail is heavier than a normal's.

See "Risk Measures Extracted from Option Market Data Using Massively Parallel Computing". Its table
cannot be rebuilt from what it gives, so this follows its method on a made-up chain.
"""

from pathlib import Path
from statistics import NormalDist

import hpvar as hv

LEVELS = [0.95, 0.99, 0.999]


def main() -> tuple[hv.Fit, hv.VaRResult, hv.VaRResult, list[float]]:
    """Print and return the fit, its risk on a million paths and exactly, and a normal's VaR."""
    chain = hv.read_chain(Path(__file__).parent / "data/chain.csv")
    fit = hv.calibrate(chain, ["2025-02-14", "2025-06-20"], model="heston")
    print(f"The fit misses the smiles by {100 * fit.rmse:.3f} points of volatility.")
    moments = fit.moments()
    normal = NormalDist(-moments.mean, moments.std)
    paths, exact = (
        hv.var(fit.loss(steps=256), LEVELS, trials=10**6),
        hv.var(fit.loss(), LEVELS, "exact"),
    )
    thin_tail = [normal.inv_cdf(level) for level in LEVELS]
    rows = zip(LEVELS, paths.var, paths.var_error, paths.es, exact.var, thin_tail, strict=True)
    for level, var, error, es, truth, thin in rows:
        figures = f"VaR {var:.4f} ± {error:.4f} (exact {truth:.4f}, normal {thin:.4f})"
        print(f"{level:6.1%}: {figures}, ES {es:.4f}")
    return fit, paths, exact, thin_tail


if __name__ == "__main__":
    main()
