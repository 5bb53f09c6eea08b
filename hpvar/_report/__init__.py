"""Self-contained HTML reports.

A report is a list of `page.Section`, each a macro of ``templates/sections.html`` with its
arguments. `var` builds the list for a VaR result. `summary` and `destination` are light to import;
the other modules load Jinja or matplotlib.
"""
