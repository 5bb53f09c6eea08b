import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import standin
from hpvar._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A background job inherits an ignored SIGINT, and would hand that on to its own children.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The folder of third-party files, which is not part of the project."""
    folder = Path(os.environ.get("HPVAR_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("third-party data not found: set HPVAR_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Compile CUDA kernels once for the whole run, and keep them out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.getbasetemp()
        shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
        patch.setenv("HPVAR_CACHE_DIR", str(shared / "kernels"))
        yield


@pytest.fixture(scope="session", autouse=True)
def auto_takes_the_cpu():
    """Keep large jobs off the slow stand-in, once an earlier test has made it look like a GPU."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpvar._compute.backends.auto.GPU_FROM", float("inf"))
        yield


@pytest.fixture(scope="session")
def gpu():
    """Make backend="cuda" work in this process: on a real device, or else on the stand-in."""
    code = "from hpvar._compute.backends.cuda import requirements; exit(not requirements.usable())"
    if subprocess.run([sys.executable, "-c", code]).returncode:
        standin.require()
        standin.activate()


@pytest.fixture
def prices():
    """Three correlated assets over 400 days."""
    z = np.random.default_rng(0).standard_normal((400, 4))
    steps = (z[:, :3] + z[:, 3:]) * [0.008, 0.01, 0.015]
    dates = pd.bdate_range("2030-01-01", periods=400)
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, ["A", "B", "C"])


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        return Run(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture
def document(cli):
    """Run a command that must succeed, and return its JSON."""

    def run(*arguments):
        code, out, err = cli(*arguments, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def refusal(cli):
    """Run a command that must be refused, and return its one message."""

    def run(*arguments):
        code, out, err = cli(*arguments)
        assert (code, out) == (2, "")
        (message,) = err.splitlines()
        assert message.startswith("error: ")
        return message

    return run
