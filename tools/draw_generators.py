"""Draws docs/generators.png from the results of ``hpvar bench --workload generators --out DIR``."""

import sys
from pathlib import Path

import hpvar as hv
from hpvar._bench.study_charts import figure

(study,) = (each for each in hv.read_bench(sys.argv[1]).workloads if each.name == "generators")
target = Path(__file__).parents[1] / "docs" / "generators.png"
figure(study).savefig(target, dpi=110, facecolor="white", metadata={"Software": None})
