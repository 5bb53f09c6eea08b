"""Benchmarks, and the baselines they are measured against. Run ``python -m hpvar.perf``."""
