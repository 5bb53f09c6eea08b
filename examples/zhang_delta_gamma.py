"""Zhang, Man and Lim's VaR of 4,000 factors with dense gamma, from 750,000 trials.

See "Parallel Computation of Value at Risk using the Delta-Gamma Monte Carlo Approach". It does not
give its inputs, so these are made up, and the exact VaR is the check.
"""

import hpvar as hv
from hpvar.perf.problems import dense_delta_gamma


def main(factors: int = 4000) -> tuple[float, float, float]:
    """Print and return the simulated VaR, its error, and the exact VaR."""
    loss = hv.DeltaGamma(*dense_delta_gamma(factors))
    result, exact = hv.var(loss, 0.99, trials=750_000), hv.var(loss, 0.99, "exact").var
    print(f"99% VaR {result.var:,.0f} ± {result.var_error:.0f}, exact {exact:,.0f}")
    for stage, theirs in (("prepare", 3.2), ("simulate", 356.9)):
        print(f"{stage}: {result.timings[stage]:.2f} s here, {theirs} s on the paper's 12 threads")
    return result.var, result.var_error, exact


if __name__ == "__main__":
    main()
