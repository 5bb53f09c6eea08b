"""Published prices. The figures are their authors'."""

# Haug, "The Complete Guide to Option Pricing Formulas": spot 100, dividend 0.04, rate 0.08, half a
# year, rebate 3. For each kind, barrier, right and volatility, the strikes are 90, 100 and 110.
HAUG_BARRIERS = {
    ("down-out", 95, "call", 0.25): (9.0246, 6.7924, 4.8759),
    ("down-out", 100, "call", 0.25): (3.0, 3.0, 3.0),
    ("up-out", 105, "call", 0.25): (2.6789, 2.358, 2.3453),
    ("down-in", 95, "call", 0.25): (7.7627, 4.0109, 2.0576),
    ("down-in", 100, "call", 0.25): (13.8333, 7.8494, 3.9795),
    ("up-in", 105, "call", 0.25): (14.1112, 8.4482, 4.591),
    ("down-out", 95, "call", 0.3): (8.8334, 7.0285, 5.4137),
    ("down-out", 100, "call", 0.3): (3.0, 3.0, 3.0),
    ("up-out", 105, "call", 0.3): (2.6341, 2.4389, 2.4315),
    ("down-in", 95, "call", 0.3): (9.0093, 5.137, 2.8517),
    ("down-in", 100, "call", 0.3): (14.8816, 9.2045, 5.3043),
    ("up-in", 105, "call", 0.3): (15.2098, 9.7278, 5.835),
    ("down-out", 95, "put", 0.25): (2.2798, 2.2947, 2.6252),
    ("down-out", 100, "put", 0.25): (3.0, 3.0, 3.0),
    ("up-out", 105, "put", 0.25): (3.776, 5.4932, 7.5187),
    ("down-in", 95, "put", 0.25): (2.9586, 6.5677, 11.9752),
    ("down-in", 100, "put", 0.25): (2.2845, 5.9085, 11.6465),
    ("up-in", 105, "put", 0.25): (1.4653, 3.3721, 7.0846),
    ("down-out", 95, "put", 0.3): (2.417, 2.4258, 2.6246),
    ("down-out", 100, "put", 0.3): (3.0, 3.0, 3.0),
    ("up-out", 105, "put", 0.3): (4.2293, 5.8032, 7.5649),
    ("down-in", 95, "put", 0.3): (3.8769, 7.7989, 13.3078),
    ("down-in", 100, "put", 0.3): (3.3328, 7.2636, 12.9713),
    ("up-in", 105, "put", 0.3): (2.0658, 4.4226, 8.3686),
}

# Options on two assets at 100, struck at 100, rate 0.05, one year, as quoted by QuantLib's tests
# from Firth's spreadsheet: (basket, right, volatilities, correlation, price to 0.001).
TWO_ASSETS = [
    ("worst", "call", (0.3, 0.3), 0.9, 10.898),
    ("worst", "call", (0.3, 0.3), 0.7, 8.483),
    ("worst", "call", (0.3, 0.3), 0.5, 6.844),
    ("worst", "call", (0.3, 0.3), 0.3, 5.531),
    ("worst", "call", (0.3, 0.3), 0.1, 4.413),
    ("worst", "call", (0.5, 0.7), 0.0, 4.981),
    ("worst", "call", (0.5, 0.3), 0.0, 4.159),
    ("worst", "call", (0.5, 0.1), 0.0, 2.597),
    ("worst", "call", (0.5, 0.1), 0.5, 4.03),
    ("best", "call", (0.3, 0.3), 0.9, 17.565),
    ("best", "call", (0.3, 0.3), 0.7, 19.98),
    ("best", "call", (0.3, 0.3), 0.5, 21.619),
    ("best", "call", (0.3, 0.3), 0.3, 22.932),
    ("best", "call", (0.3, 0.3), 0.1, 24.049),
    ("worst", "put", (0.3, 0.3), 0.9, 11.369),
    ("worst", "put", (0.3, 0.3), 0.7, 12.856),
    ("worst", "put", (0.3, 0.3), 0.5, 13.89),
    ("worst", "put", (0.3, 0.3), 0.3, 14.741),
    ("worst", "put", (0.3, 0.3), 0.1, 15.485),
    ("best", "put", (0.3, 0.3), 0.9, 7.339),
    ("best", "put", (0.3, 0.3), 0.7, 5.853),
    ("best", "put", (0.3, 0.3), 0.5, 4.818),
    ("best", "put", (0.3, 0.3), 0.3, 3.967),
    ("best", "put", (0.3, 0.3), 0.1, 3.223),
]

# Longstaff and Schwartz, "Valuing American Options by Simulation: A Simple Least-Squares Approach",
# table 1: a put struck at 40, rate 0.06, 50 dates a year. (spot, vol, years, finite differences)
LONGSTAFF_SCHWARTZ = [
    (36, 0.2, 1, 4.478),
    (36, 0.2, 2, 4.84),
    (36, 0.4, 1, 7.101),
    (36, 0.4, 2, 8.508),
    (38, 0.2, 1, 3.25),
    (38, 0.2, 2, 3.745),
    (38, 0.4, 1, 6.148),
    (38, 0.4, 2, 7.67),
    (40, 0.2, 1, 2.314),
    (40, 0.2, 2, 2.885),
    (40, 0.4, 1, 5.312),
    (40, 0.4, 2, 6.92),
    (42, 0.2, 1, 1.617),
    (42, 0.2, 2, 2.212),
    (42, 0.4, 1, 4.582),
    (42, 0.4, 2, 6.248),
    (44, 0.2, 1, 1.11),
    (44, 0.2, 2, 1.69),
    (44, 0.4, 1, 3.948),
    (44, 0.4, 2, 5.647),
]

# Andersen and Broadie, "Primal-Dual Simulation Algorithm for Pricing Multidimensional American
# Options", table 2: a call on the best asset, struck at 100, rate 0.05, dividend 0.1, volatility
# 0.2, three years, nine dates. (assets, spot, low, high)
ANDERSEN_BROADIE = [
    (2, 90, 8.053, 8.082),
    (2, 100, 13.892, 13.934),
    (2, 110, 21.316, 21.359),
    (3, 90, 11.265, 11.308),
    (3, 100, 18.661, 18.728),
    (3, 110, 27.512, 27.663),
    (5, 90, 16.602, 16.655),
    (5, 100, 26.109, 26.292),
    (5, 110, 36.704, 36.832),
]
