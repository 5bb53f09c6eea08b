"""The built-in workloads and studies of ``hpvar bench``.

They are fixed. Whoever changes the inputs, the sizes or the stages of one raises its version, and
that includes a change to what it takes from `problems` or `book_problems`.

The operations of a stage are the additions, multiplications, divisions and roots of its formulas in
``include/hpvar``, counted by reading them. Drawing random numbers is left out.
"""

from . import delta_gamma, implied, options, smart, studies, xva

BUILT_IN = [
    delta_gamma.WORKLOAD,
    options.WORKLOAD,
    smart.WORKLOAD,
    xva.WORKLOAD,
    implied.WORKLOAD,
    *studies.STUDIES,
]
