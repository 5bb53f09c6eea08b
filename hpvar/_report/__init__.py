"""Self-contained HTML reports.

A report is a list of `page.Section`, each a macro of ``templates/sections.html`` with its
arguments. The module named after a command builds its list. `summary` is light to import; the
other modules load Jinja, matplotlib or pandas.
"""
