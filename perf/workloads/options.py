"""Pricing, option books, nested simulation and the deep tail, after Tan."""

from itertools import chain

import hpvar as hv

from . import books, deep_tail, pricing, searches

WORKLOAD = hv.BenchWorkload(
    "options",
    1,
    lambda quick: chain(*(part.stages(quick) for part in (pricing, books, deep_tail, searches))),
    "After Tan: Europeans and Americans over scenarios; a put with 50 dates; books of 2,515 "
    "positions (quick: 250 and 50); the 95% VaR of a five-asset basket on 4,096 × 4,096 paths "
    "(quick: 1,024 × 1,024); the VaR at a probability of one in a million; each method for the "
    "deep tail, on a book of short options; and searches for the VaR of one call.",
)
