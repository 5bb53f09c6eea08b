"""The workloads of ``hpvar bench``, and the baselines that they are measured against."""
