"""The notebook for a hosted GPU, whose cells run here on the stand-in."""

import json
import os
import zipfile

import pytest

import hpvar as hv
import standin

# Each of the notebook's commands is a process, which this makes small enough for the stand-in.
SHRINK = """
import sys
if "--self-test" in sys.orig_argv:
    from hpvar._bench import self_test
    self_test._TRIALS = 1000
if "bench" in sys.orig_argv:
    import numpy as np, hpvar as hv
    from hpvar._bench import measuring
    from hpvar.perf import workloads
    loss = hv.DeltaGamma([3.0], None, [[4.0]])
    job = lambda backend, trials: hv.simulate(loss, trials, backend=backend)
    stages = lambda quick: [hv.BenchStage("simulate", job, 6.0, 0.1, answer=np.std, items=4096)]
    workloads.BUILT_IN = [hv.BenchWorkload(each.name, 1, stages) for each in workloads.BUILT_IN]
    measuring.arithmetic_peak = lambda backend: 1e12
"""


@pytest.fixture
def cells(root):
    notebook = json.loads((root / "examples" / "hosted_gpu.ipynb").read_text())
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def run(cells, names):
    for cell in cells:
        exec("".join(cell["source"]), names)
    return names


def test_it_stores_no_output(cells):
    assert [(cell["outputs"], cell["execution_count"]) for cell in cells] == [([], None)] * 5


def test_it_installs_the_clone_or_an_uploaded_archive(cells, root, tmp_path, monkeypatch):
    monkeypatch.chdir(root / "examples")
    assert run(cells[:1], {})["SOURCE"].samefile(root)
    monkeypatch.chdir(tmp_path)
    (archive := tmp_path / "hpvar-1.0.tar.gz").touch()
    assert run(cells[:1], {})["SOURCE"].samefile(archive)


def test_it_says_what_to_upload(cells, tmp_path, monkeypatch):
    (folder := tmp_path / "content").mkdir()
    monkeypatch.chdir(folder)
    with pytest.raises(RuntimeError, match=r"upload hpvar-.*tar\.gz to .*content"):
        run(cells[:1], {})


@pytest.mark.slow
def test_its_cells_run(cells, tmp_path, monkeypatch):
    standin.require()
    for name, value in standin.environment().items():
        monkeypatch.setenv(name, value)
    (tmp_path / "sitecustomize.py").write_text(SHRINK)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for setting in ("DRY_RUN", "NO_INDEX"):  # tests/install.sh installs from source
        monkeypatch.setenv(f"PIP_{setting}", "1")
    monkeypatch.chdir(tmp_path)

    (tmp_path / "hpvar-1.0.tar.gz").touch()
    names = run(cells[:1], {})
    names["SOURCE"] = "hpvar"
    with zipfile.ZipFile(run(cells[1:], names)["archive"]) as archive:
        archive.extractall(saved := tmp_path / "saved")

    assert "differs by" in (saved / "self-test.txt").read_text()
    assert "stand-in" in (saved / "report.html").read_text()
    table = hv.read_bench(saved).table
    assert set(table.loc[table["runner"] == "cuda", "status"]) == {"ok"}
