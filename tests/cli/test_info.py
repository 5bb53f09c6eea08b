import sys
from pathlib import Path

import hpvar as hv
from hpvar._compute.linalg import mkl


def test_json(document):
    found = document("info")
    assert (found["schema"], found["hpvar"]["version"]) == (1, hv.__version__)
    details = hv.var(hv.DeltaGamma([1.0], None, [[1.0]]), trials=2**13).details
    assert (found["cpu"]["isa"], found["lapack"]["library"]) == (details["isa"], details["lapack"])


def test_text_names_no_folder(cli):
    code, out, err = cli("info")
    assert (code, err) == (0, "")
    assert "usable threads" in out
    assert sys.prefix not in out
    assert str(Path(hv.__file__).parent) not in out


def test_without_mkl(cli, monkeypatch):
    monkeypatch.setattr(mkl, "load", lambda: None)
    monkeypatch.setenv("HPVAR_LAPACK", "mkl")
    code, out, _ = cli("info")
    assert code == 0
    assert "pip install mkl" in out


def test_version(cli):
    assert cli("--version") == (0, f"hpvar {hv.__version__}\n", "")
