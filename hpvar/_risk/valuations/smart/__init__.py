"""Smart Monte Carlo: a deal's value in every scenario, from a few calls to its pricer.

`black_box` counts the calls. `reduction` finds the factors that matter, and `interpolators`,
`cauchy` and `phases` fit the values in those. `scouting` holds all that for one deal, and `fitting`
decides where the deals of a book are priced next. `deal` is the result, which the kernels look up.
"""
