"""An optional package that is absent, broken or hidden gives an error that says so."""

import sys

import pytest

import hpvar as hv
from hpvar._base import optional
from hpvar._bench.workload import missing
from hpvar._compute.backends import auto

RUINOUS = "raise KeyboardInterrupt('this file was run')"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """Write files beside the script, as "own/...", or among the packages, as "site/..."."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for folder in ("site", "own"):
            monkeypatch.syspath_prepend(tmp_path / folder)

    yield write
    sys.modules.pop("extra", None)


def installed(code=""):
    record = {"site/extra-1.5.dist-info/METADATA": "Name: extra\nVersion: 1.5\n"}
    return record | {"site/extra/__init__.py": code}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({}, "is not installed"),
        ({"own/extra/notes.txt": ""}, "is not installed"),
        (installed() | {"own/extra.py": RUINOUS}, "is hidden by"),
        (installed() | {"own/extra/__init__.py": RUINOUS}, "is hidden by"),
        (installed("import no_such_package"), "does not load"),
        (installed("1 / 0"), "does not load (ZeroDivisionError"),
        (installed("raise SystemExit"), "does not load (SystemExit"),
    ],
)
def test_the_cause_is_named(folders, files, words):
    folders(files)
    with pytest.raises(hv.BackendError) as error:
        optional.load("extra", "get it")
    assert words in str(error.value)
    assert words in missing("extra")


def test_a_users_file_is_not_run_in_place_of_an_absent_package(folders):
    folders({"own/extra.py": RUINOUS})
    with pytest.raises(hv.BackendError, match="not installed: get it"):
        optional.load("extra", "get it")


def test_a_baseline_may_require_a_users_own_module(folders):
    folders({"own/extra.py": ""})
    assert missing("extra") == ""


def test_a_bare_folder_hides_nothing(folders):
    folders(installed("answer = 42") | {"own/extra/notes.txt": ""})
    assert (optional.version("extra", ""), optional.load("extra", "").answer) == ("1.5", 42)


def test_a_folder_named_pycuda_where_none_is_installed(folders, monkeypatch, document):
    folders({"own/pycuda/notes.txt": ""})
    hv.var(loss := hv.DeltaGamma([1.0], None, [[4.0]]))
    document("info")  # which has now imported all that it needs
    monkeypatch.delitem(sys.modules, "pycuda", raising=False)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if "-packages" not in each])
    monkeypatch.setattr("hpvar._compute.backends.cuda.device._devices", {})
    monkeypatch.setattr(auto, "GPU_FROM", float("-inf"))
    assert hv.var(loss).backend == "cpu"
    assert "run `hpvar install-cuda`" in document("info")["cuda"]["problems"][0]


@pytest.mark.parametrize("package", ["cloudpickle", "dask", "distributed"])
def test_a_file_that_hides_part_of_dask(folders, monkeypatch, package):
    class Client:
        submit = None

    folders({f"own/{package}.py": RUINOUS})
    monkeypatch.delitem(sys.modules, package, raising=False)
    with pytest.raises(hv.BackendError, match=f"{package} is hidden by"):
        hv.var(hv.DeltaGamma([1.0], None, [[4.0]]), backend=hv.Cluster(Client()))
