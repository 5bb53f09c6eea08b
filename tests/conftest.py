import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import standin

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
        patch.setattr("hpvar._backends.auto.GPU_FROM", float("inf"))
        yield


@pytest.fixture(scope="session")
def gpu():
    """Make backend="cuda" work in this process: on a real device, or else on the stand-in."""
    code = "from hpvar._backends.cuda import requirements; exit(not requirements.usable())"
    if subprocess.run([sys.executable, "-c", code]).returncode:
        standin.require()
        standin.activate()
