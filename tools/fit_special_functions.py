"""Print the coefficients of the rational functions in ``include/hpvar`` and ``cpu``.

Each is fitted by least squares on Chebyshev nodes, reweighted by the previous denominator so that
the relative error is what is minimised.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
NODES = 200


def quantile_ratio(share: mp.mpf) -> tuple[mp.mpf, mp.mpf]:
    """Return w = -log(4p(1 - p)), up to that of the smallest uniform, and |Φ⁻¹(p)| / (1 - 2p)."""
    w = share * mp.mpf("21.5")
    q = mp.sqrt(-mp.expm1(-w))
    return w, mp.sqrt(2) * mp.erfinv(q) / q


def central_quantile(share: mp.mpf) -> tuple[mp.mpf, mp.mpf]:
    """Return v = p(1 - p), for p from 2⁻¹⁰ to 1/2, and Φ⁻¹(p) over 2³² (p - 1/2)."""
    least = (1 - mp.mpf(2) ** -10) / 2**10
    v = least / (4 * least) ** share
    q = mp.sqrt(1 - 4 * v)
    return v, mp.sqrt(2) * mp.erfinv(q) / q / 2**31


def scaled_tail(share: mp.mpf) -> tuple[mp.mpf, mp.mpf]:
    """Return x, from zero to infinity, and Φ(-x) exp(x² / 2)."""
    x = 4 * share / (1 - share)
    return x, mp.erfc(x / mp.sqrt(2)) * mp.exp(x * x / 2) / 2


def central_ratio(share: mp.mpf) -> tuple[mp.mpf, mp.mpf]:
    """Return x², for x up to 5.5, and (Φ(x) - 1/2) / x."""
    x = mp.sqrt(share) * mp.mpf("5.5")
    return x * x, mp.erf(x / mp.sqrt(2)) / (2 * x)


def fit(
    point: Callable[[mp.mpf], tuple[mp.mpf, mp.mpf]], top: int, bottom: int
) -> tuple[list[mp.mpf], list[mp.mpf], mp.mpf]:
    """Return the numerator and denominator, highest power first, and the worst relative error."""
    points = [point(mp.sin(mp.pi * (k + 0.5) / NODES / 2) ** 2) for k in range(NODES)]
    numerator, denominator = [mp.mpf(1)], [mp.mpf(1)] * (bottom + 1)
    for _ in range(8):
        rows, targets = [], []
        for x, value in points:
            weight = 1 / (value * mp.polyval(denominator, x, asc=False))
            rows.append(
                [weight * x**k for k in range(top, -1, -1)]
                + [-weight * value * x**k for k in range(bottom, 0, -1)]
            )
            targets.append(weight * value)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(targets))[0])
        numerator, denominator = solution[: top + 1], [*solution[top + 1 :], mp.mpf(1)]
    error = max(
        abs(mp.polyval(numerator, x, asc=False) / mp.polyval(denominator, x, asc=False) / value - 1)
        for x, value in points
    )
    return numerator, denominator, error


if __name__ == "__main__":
    for function, degrees, digits in [
        (central_ratio, (5, 5), 9),
        (central_quantile, (6, 7), 9),
        (scaled_tail, (9, 10), 18),
        (quantile_ratio, (5, 5), 9),
        (quantile_ratio, (13, 13), 18),
    ]:
        *polynomials, error = fit(function, *degrees)
        if function is central_quantile:  # a leading 1 saves a multiplication
            polynomials = [[c / polynomials[1][0] for c in each] for each in polynomials]
        print(f"{function.__name__}{degrees}: relative error {mp.nstr(error, 2)}")
        for coefficients in polynomials:
            print("   ", ", ".join(mp.nstr(c, digits) for c in coefficients))
