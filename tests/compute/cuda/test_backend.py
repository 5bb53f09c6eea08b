"""What is particular to the CUDA backend, on a real device or else on the stand-in.

The stages themselves are under the contract tests of tests/compute/backends.
"""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hpvar as hv
from hpvar._base import progress
from hpvar._cli import main
from hpvar._compute.backends import auto
from hpvar._compute.backends.cuda import compiler, device, engine, requirements
from hpvar.perf.problems import dense_delta_gamma

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("gpu")]
LOSS = hv.DeltaGamma(*dense_delta_gamma(20))


def figures(result):
    return result.var, result.es, result.var_error, result.es_error


@pytest.mark.parametrize(("precision", "rounding"), [("float32", 1e-5), ("float64", 1e-12)])
def test_the_real_book_gives_the_cpus_figures(data, capsys, precision, rounding):
    job = [
        *("var", "--book", str(data / "books/sp500_options.csv"), "--rate", "0.025"),
        *("--prices", str(data / "prices/sp500_wide_2018_joined.csv"), "--json"),
        *("--valuation", "delta-gamma", "--trials", "131072", "--precision", precision),
    ]
    results = {}
    for backend in ("cpu", "cuda"):
        assert main([*job, "--backend", backend]) == 0
        results[backend] = json.loads(capsys.readouterr().out)
        assert results[backend]["backend"] == backend
    (cpu,), (cuda,) = (result["levels"] for result in results.values())
    assert (cuda["var"], cuda["es"]) == pytest.approx((cpu["var"], cpu["es"]), rel=rounding)
    assert abs(cuda["var"] - 411_900.59) < 3 * cuda["var_error"]


def test_a_result_says_where_the_time_went():
    result = hv.var(hv.DeltaGamma(*dense_delta_gamma(20)), trials=2**14, backend="cuda")
    times = result.timings
    assert times.keys() >= {"prepare", "compile", "simulate", "quantile", "transfer", "kernel"}
    assert times["host"] == times["prepare"] > 0
    assert min(times["transfer"], times["kernel"]) > 0
    assert (result.details["prepared_on"], result.details["selected_on"]) == ("host", "device")


def test_concurrent_calls_match_serial_ones():
    def job(seed):
        loss = hv.DeltaGamma(*dense_delta_gamma(5 + seed))  # more than the device keeps
        return figures(hv.var(loss, trials=2**13, seed=seed, backend="cuda"))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(12))) == [job(seed) for seed in range(12)]


def test_an_interrupt_gets_through_and_the_next_call_works():
    done = []

    def interrupt(stage, count, total):
        done.append(count / total)
        signal.raise_signal(signal.SIGINT)

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        hv.var(LOSS, trials=2**25, backend="cuda")
    assert len(done) == 1
    assert done[0] < 0.5
    assert requirements.driver_api().Context.get_current() is None
    assert hv.var(LOSS, trials=2**13, backend="cuda").var > 0


def test_auto_takes_the_gpu_for_large_jobs_only(monkeypatch):
    monkeypatch.setattr(auto, "GPU_FROM", 20 * 2**14)
    assert [hv.var(LOSS, trials=trials).backend for trials in (2**13, 2**14)] == ["cpu", "cuda"]


def test_auto_falls_back_with_a_warning_and_cuda_does_not(monkeypatch):
    monkeypatch.setattr(auto, "GPU_FROM", 0)
    monkeypatch.setattr(auto, "_failures", [])
    monkeypatch.setattr(compiler, "source", lambda module: "this is not C++")
    monkeypatch.setattr(device.get(0), "_kernels", {})
    monkeypatch.setattr(device.get(0), "_modules", {})
    with pytest.warns(hv.HpvarWarning, match="run on the CPU.*could not compile"):
        assert hv.var(LOSS, trials=2**13).backend == "cpu"
    with pytest.raises(hv.BackendError, match=r"(?s)could not compile.*error"):
        hv.var(LOSS, trials=2**13, backend="cuda")


def test_a_method_without_simulation_says_that_it_ran_on_the_cpu():
    with pytest.warns(hv.HpvarWarning, match="no work for the GPU"):
        assert hv.var(LOSS, method="exact", backend="cuda").backend == "cpu"


def test_a_device_that_does_not_exist():
    with pytest.raises(hv.BackendError, match="no CUDA device 99"):
        hv.var(LOSS, backend=hv.CUDA(device=99))


def test_modules_are_cached_on_disk_and_a_damaged_copy_is_replaced(tmp_path, monkeypatch):
    built = []
    monkeypatch.setenv("HPVAR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "_compile", lambda *job: built.append(job) or b"image")

    def image(capability=(8, 0)):
        assert compiler.image("tail", requirements.find_nvcc(), capability) == b"image"
        return len(built)

    assert [image(), image()] == [1, 1]
    (file,) = (tmp_path / "cuda").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert [image(), image(), image((9, 0))] == [2, 2, 3]
    monkeypatch.setattr(compiler, "source", lambda module: "changed")
    assert image() == 4
    monkeypatch.setenv("HPVAR_CACHE_DIR", str(file))  # a place that cannot be written to
    assert [image(), image()] == [5, 6]


def test_the_self_test_passes(capsys):
    assert main(["info", "--self-test", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["cuda"]["usable"] is report["self_test"]["passed"] is True


def test_the_self_test_catches_a_wrong_answer(capsys, monkeypatch):
    monkeypatch.setattr("hpvar._bench.self_test._TRIALS", 1000)
    monkeypatch.setattr(engine.CudaEngine, "normals", lambda _, s, t: np.full((len(t), 1), np.nan))
    assert main(["info", "--self-test"]) == 1
    assert capsys.readouterr().out.count("FAILED") == 4
