"""The share of a job that a GPU would leave on the host, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest

import hpvar as hv
from hpvar._bench import host_share as module
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.linalg.products import LapackProducts

LOSS = hv.DeltaGamma([1.0, 2.0], [0.5, -1.0], np.eye(2))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def charge(owner, name, seconds):
        stage = getattr(owner, name)

        def slow(*arguments):
            clock.now += seconds
            return stage(*arguments)

        monkeypatch.setattr(owner, name, slow)

    clock.charge = charge
    return clock


def test_stages_and_their_samples_count_for_the_device(clock):
    clock.charge(CpuEngine, "quadratic_losses", 5.0)
    clock.charge(CpuSample, "values", 2.0)

    def job(backend):
        clock.now += 3.0
        hv.simulate(LOSS, 1024, backend=backend)

    assert module.host_share(job, hv.CPU()) == pytest.approx(0.3)


def test_a_kernel_that_is_always_run_on_the_cpu_counts_for_the_host(clock):
    clock.charge(CpuEngine, "solve", 1.0)
    system = np.ones((1, 1, 1)), np.ones((1, 1))

    def job(backend):
        for _ in range(3):
            hv.solve_batch(*system, backend=backend)
        with host_engine(work=0) as cpu:
            cpu.solve(*system, "auto")

    assert module.host_share(job, hv.CPU()) == pytest.approx(0.25)


@pytest.mark.parametrize(("factors", "share"), [(10, 1.0), (200, 0.5)])
def test_a_preparation_counts_for_the_device_only_if_a_gpu_would_take_it(clock, factors, share):
    clock.charge(LapackProducts, "written_out", 1.0)

    def job(backend):
        clock.now += 1.0
        loss = hv.DeltaGamma(
            np.ones(factors), np.eye(factors), np.eye(factors) + 1, reduction="full"
        )
        hv.simulate(loss, 1024, backend=backend)

    assert module.host_share(job, hv.CPU()) == pytest.approx(share)
