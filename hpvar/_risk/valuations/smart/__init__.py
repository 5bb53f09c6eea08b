"""Smart Monte Carlo: a position's value in every scenario, from a few calls to its pricer.

`black_box` counts the calls. `reduction` finds the factors that matter, and `interpolators`,
`cauchy` and `phases` fit the values in those. `scouting` holds all that for one position, and
`fitting` decides where the positions of a book are priced next. `position` is the result, which the
kernels look up, and `valuation` fits a book to each call.
"""
