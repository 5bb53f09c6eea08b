import pytest

from hpvar._compute.backends.cuda import requirements


@pytest.fixture(autouse=True)
def no_gpu(monkeypatch):
    """Keep away from the stand-in, which an earlier test may have made look like a GPU."""
    monkeypatch.setattr(requirements, "usable", lambda: False)


@pytest.fixture
def no_peak(monkeypatch):
    monkeypatch.setattr("hpvar._bench.measuring.arithmetic_peak", lambda backend: 1e12)
