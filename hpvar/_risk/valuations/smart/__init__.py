"""Smart Monte Carlo: a position's value in every scenario, from a few calls to its pricer.

`black_box` counts the calls, and `pilot` holds the scenarios to fit on. `reduction` finds the
factors that matter, and `interpolators`, `cauchy` and `phases` fit the values in those. `scouting`
holds all that for one position. `accuracy` says how well a book's figures are known, and `fitting`
decides where its positions are priced next. `position` is the result, which the kernels look up,
and `valuation` fits a book to each call.
"""
