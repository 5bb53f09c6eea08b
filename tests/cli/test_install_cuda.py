"""``hpvar install-cuda``, short of the build itself, which `make setup-standin` runs."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import standin
from hpvar._compute.backends.cuda import compiler, install, requirements


@pytest.fixture
def pip(monkeypatch, tmp_path):
    """List the calls of pip, and make none, where PyCUDA is absent."""
    calls = []
    monkeypatch.setenv("HPVAR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(install, "_pip", lambda *words: calls.append(words))
    monkeypatch.setattr(requirements, "pycuda", lambda: requirements.Part("PyCUDA", None))
    return calls


def script(file, text):
    file.write_text(f"#!/bin/sh\n{text}\n")
    file.chmod(0o755)
    return str(file)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["link", "script"])
def test_the_toolkit_is_found_wherever_nvcc_is(kind, tmp_path, monkeypatch):
    standin.require()
    asked = [standin.real_nvcc(), "--dryrun", "-E", "-x", "cu", "-"]
    steps = subprocess.run(asked, input="", capture_output=True, text=True, check=True).stderr
    real = Path(steps.partition("_HERE_=")[2].splitlines()[0], "nvcc")
    if kind == "link":
        (tmp_path / "nvcc").symlink_to(real)
    else:
        script(tmp_path / "nvcc", f'exec {shlex.quote(str(real))} "$@"')
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    assert (install.headers_of(requirements.require_nvcc()) / "cuda.h").exists()


def test_an_installed_pycuda_is_left_alone(cli, pip, monkeypatch):
    monkeypatch.setattr(requirements, "pycuda", lambda: requirements.Part("PyCUDA", "2025.1"))
    code, out, _ = cli("install-cuda")
    assert (code, pip) == (0, [])
    assert "2025.1 is already installed" in out


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_hidden_pycuda_is_not_installed_again(refusal, pip, monkeypatch, tmp_path, flags):
    for name in (
        "site/pycuda/__init__.py",
        "site/pycuda-1.dist-info/METADATA",
        "own/pycuda/__init__.py",
    ):
        (file := tmp_path / name).parent.mkdir(parents=True)
        file.touch()
        monkeypatch.syspath_prepend(file.parents[1])
    monkeypatch.delitem(sys.modules, "pycuda", raising=False)
    monkeypatch.delattr(install, "_build")
    assert "PyCUDA is hidden by" in refusal("install-cuda", *flags)
    assert pip == []


def test_a_wheel_is_built_once_unless_forced(cli, pip, monkeypatch, tmp_path):
    built = []

    def build(headers, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (wheel := folder / "pycuda.whl").touch()
        built.append(headers)
        return wheel

    answers = r"echo 'V13.0.1 a.o : a.cu /a\ toolkit/include/cuda.h /b/other.h'"
    monkeypatch.setattr(requirements, "find_nvcc", lambda: script(tmp_path / "nvcc", answers))
    monkeypatch.setattr(install, "_build", build)
    counts = [(cli("install-cuda", *flags).code, len(built)) for flags in ([], [], ["--force"])]
    assert counts == [(0, 1), (0, 1), (0, 2)]
    assert built[0] == Path("/a toolkit/include")
    assert {call[-1] for call in pip} == set(compiler.cache_folder().glob("*/*.whl"))


def test_what_is_missing_is_named_before_any_download(cli, refusal, pip, monkeypatch, tmp_path):
    monkeypatch.setattr(requirements, "find_nvcc", lambda: None)
    assert "nvcc was not found: install" in refusal("install-cuda")
    answers = '[ "$1" = --version ] || { echo "cudaProfiler.h: No such file"; exit 1; }'
    monkeypatch.setattr(requirements, "find_nvcc", lambda: script(tmp_path / "nvcc", answers))
    code, _, err = cli("install-cuda")
    said, message = err.splitlines()
    assert (code, said) == (2, "cudaProfiler.h: No such file")
    assert "install the whole CUDA Toolkit" in message
    assert pip == []
