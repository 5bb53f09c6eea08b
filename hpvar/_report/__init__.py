"""Self-contained HTML reports.

A report is a list of `page.Section`, each a macro of ``templates/sections.html`` with its
arguments. `var` and `backtest` build the lists. `summary` and `destination` are light to import;
the other modules load Jinja or matplotlib.
"""
