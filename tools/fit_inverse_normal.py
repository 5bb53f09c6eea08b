"""Print the coefficients of the rational functions in ``include/hpvar/normal.h``.

With q = 1 - 2p and w = -log(4p(1 - p)), the ratio |Φ⁻¹(p)| / q is smooth in w from the centre
to the smallest uniform, 2⁻³³. It is fitted by least squares on Chebyshev nodes, reweighted by
the previous denominator so that the relative error is what is minimised.
"""

import mpmath as mp

mp.mp.dps = 60
LARGEST_W = mp.mpf("21.5")
NODES = 200


def ratio(w: mp.mpf) -> mp.mpf:
    """Return |Φ⁻¹(p)| / q at `w`."""
    q = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(q) / q


def fit(top: int, bottom: int) -> tuple[list[mp.mpf], list[mp.mpf], mp.mpf]:
    """Return the numerator and denominator, highest power first, and the worst relative error."""
    nodes = [LARGEST_W * mp.sin(mp.pi * (k + 0.5) / NODES / 2) ** 2 for k in range(NODES)]
    points = [(w, ratio(w)) for w in nodes]
    numerator, denominator = [mp.mpf(1)], [mp.mpf(1)]
    for _ in range(8):
        rows, targets = [], []
        for w, value in points:
            weight = 1 / (value * mp.polyval(denominator, w, asc=False))
            rows.append(
                [weight * w**k for k in range(top, -1, -1)]
                + [-weight * value * w**k for k in range(bottom, 0, -1)]
            )
            targets.append(weight * value)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(targets))[0])
        numerator, denominator = solution[: top + 1], [*solution[top + 1 :], mp.mpf(1)]
    error = max(
        abs(mp.polyval(numerator, w, asc=False) / mp.polyval(denominator, w, asc=False) / value - 1)
        for w, value in points
    )
    return numerator, denominator, error


if __name__ == "__main__":
    for name, degrees, digits in [("float", (5, 5), 9), ("double", (13, 13), 18)]:
        *polynomials, error = fit(*degrees)
        print(f"{name}: relative error {mp.nstr(error, 2)}")
        for coefficients in polynomials:
            print("   ", ", ".join(mp.nstr(c, digits) for c in coefficients))
