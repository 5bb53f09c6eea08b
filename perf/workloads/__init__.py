"""The built-in workloads and studies of ``hpvar bench``.

They are fixed. Whoever changes the inputs, the size or the work of a stage or a baseline raises the
workload's version, and that includes a change to what it takes from `problems` or `book_problems`.
Stages and baselines may be added without that, since results are compared by their names.

A quick run leaves out the stages whose figure is an error or a size, and not a time.

The operations of a stage are the additions, multiplications, divisions and roots of its formulas in
``include/hpvar``, counted by reading them. Drawing random numbers is left out.
"""

from . import book_jobs, delta_gamma, implied, large, options, smart, studies, xva

BUILT_IN = [
    delta_gamma.WORKLOAD,
    large.WORKLOAD,
    options.WORKLOAD,
    book_jobs.WORKLOAD,
    smart.WORKLOAD,
    xva.WORKLOAD,
    implied.WORKLOAD,
    *studies.STUDIES,
]
