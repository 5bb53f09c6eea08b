"""Tan's VaR of options over a month, by nested simulation and by importance sampling.

See "Towards Efficient Risk Quantification - Using GPUs and Variance Reduction Technique".
"""

import hpvar as hv

PRINTED = {("call", 90): 3.9225, ("call", 100): 6.2752, ("call", 110): 8.7233, ("put", 100): 4.0694}


def main() -> list[tuple[float, float, float]]:
    """Print and return each 95% VaR, its error, and the paper's figure."""
    found = []
    for (right, spot), printed in PRINTED.items():
        book = hv.Book([(1, hv.European("A", right, strike=100, expiry=1.0))])
        market = hv.Market({"A": spot}, vol=0.25, rate=0.04)
        for valuation, method in (("nested", "sobol"), ("full", "importance")):
            loss = hv.BookLoss(book, market, 21, valuation, drift="risk-neutral")
            result = hv.var(loss, 0.95, method, trials=2**16)
            figure = f"{result.var:.4f} ± {result.var_error:.4f}"
            print(f"{right:4} at {spot:3}, {valuation:6} {method:10} {figure}, printed {printed}")
            found.append((result.var, result.var_error, printed))
    return found


if __name__ == "__main__":
    main()
