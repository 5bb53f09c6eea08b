import numpy as np
import pytest
from scipy import stats

import hpvar as hv
from hpvar._report import var

SIZE = 400


@pytest.fixture
def large(tmp_path):
    """Two factors whose loss is chi-squared, among many that add next to nothing."""
    gamma = np.r_[-2.0, -2.0, np.linspace(-1e-6, 1e-6, SIZE - 2)]
    np.save(tmp_path / "s.npy", np.column_stack([np.full(SIZE, 1e-6), gamma]))
    np.save(tmp_path / "c.npy", np.eye(SIZE))
    return ["var", "--sensitivities", tmp_path / "s.npy", "--covariance", tmp_path / "c.npy"]


@pytest.mark.parametrize("reduction", ["full", "krylov"])
def test_the_reduction_can_be_chosen(cli, document, large, reduction):
    command = [*large, "--reduction", reduction, "--trials", 2**15]
    found = document(*command)
    assert found["details"]["reduction"] == reduction
    assert found["levels"][0]["var"] == pytest.approx(stats.chi2.ppf(0.99, 2), rel=0.03)
    assert ("Krylov" in cli(*command).out) == (reduction == "krylov")


@pytest.mark.parametrize("method", ["sobol", "random", "exact", "importance"])
def test_a_report_does_not_reduce_in_full(document, large, tmp_path, monkeypatch, method):
    monkeypatch.setattr(hv.DeltaGamma, "_prepare", lambda *_: pytest.fail("reduced in full"))
    trials = [] if method == "exact" else ["--trials", 2**14]
    report = tmp_path / "report.html"
    document(*large, "--reduction", "krylov", "--method", method, *trials, "--report", report)
    assert "Krylov, " in report.read_text(encoding="utf-8")


def test_the_sample_is_the_one_behind_the_figures(document, large, tmp_path, monkeypatch):
    samples = []
    monkeypatch.setattr(var, "render", lambda result, losses, *rest: samples.append(losses) or "")
    flags = ["--reduction", "krylov", "--method", "random", "--trials", 1e4, "--confidence", 0.95]
    found = document(*large, *flags, "--report", tmp_path / "report.html")
    assert np.sort(samples[0])[9499] == found["levels"][0]["var"]


def test_faults(refusal, greeks):
    assert "invalid choice" in refusal(*greeks, "--reduction", "lanczos")
    with pytest.raises(hv.InputError, match=r"^reduction cannot be 'lanczos'"):
        hv.read_delta_gamma("absent", "absent", reduction="lanczos")
