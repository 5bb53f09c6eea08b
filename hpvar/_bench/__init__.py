"""Hardware benchmarks: how they are defined, measured, stored and compared.

The built-in workloads and studies, with their baselines, are in `hpvar.perf`.
"""
