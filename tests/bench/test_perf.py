"""The benchmarks run, and their baselines compute what they claim to. Nothing here is timed."""

import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._compute.linalg import mkl
from hpvar.perf import xva
from hpvar.perf.__main__ import STUDIES
from hpvar.perf.baselines import vsl
from hpvar.perf.harness import require_close
from hpvar.perf.workloads.xva import american_steps


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_runs_and_checks_its_answers(study):
    _, rows = STUDIES[study](quick=True)
    assert any(row.ratio for row in rows)


def test_the_steps_counted_for_american_cva_are_those_that_run(monkeypatch):
    steps, node_sums = [], CpuEngine.node_sums

    def counted(engine, plan, nodes):
        steps.append(len(plan.paths.times) * len(plan.inner) * nodes.wanted.sum())
        return node_sums(engine, plan, nodes)

    monkeypatch.setattr(CpuEngine, "node_sums", counted)
    xva.adjusted("third", outer=4096, inner=300)
    assert sum(steps) / 4096 == pytest.approx(american_steps(4096, 300), rel=0.02)


def test_a_wrong_answer_voids_a_time():
    with pytest.raises(ArithmeticError, match="baseline gave nan"):
        require_close("baseline", np.nan, 1.0, 0.1)


@pytest.mark.skipif(not mkl.load(), reason="MKL is not installed")
def test_the_mkl_baseline_draws_joe_and_kuos_points():
    z = special.ndtri(qmc.Sobol(100, scramble=False).random(64)[11:])  # MKL skips the origin
    linear, quadratic = np.random.default_rng(0).standard_normal((2, 100), dtype=np.float32)
    found = np.empty(len(z))
    with vsl.sobol_stream(mkl.load(), 100, first=10) as stream:
        vsl.diagonal_losses(mkl.load(), stream, linear, quadratic, found)
    np.testing.assert_allclose(found, z @ linear + z**2 @ quadratic, atol=1e-4)
