"""What is particular to the CUDA backend, on a real device or else on the stand-in.

The stages themselves are under the contract tests of tests/compute/backends.
"""

import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hpvar as hv
from hpvar._base import progress
from hpvar._cli import main
from hpvar._compute.backends import auto, fallback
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


@pytest.fixture
def eager(monkeypatch):
    """Make "auto" take the GPU for any job, with no memory of other tests."""
    monkeypatch.setattr(auto, "GPU_FROM", -math.inf)
    monkeypatch.setattr(fallback, "failures", [])


def spoil(monkeypatch, module, image=None):
    """Make a module fail to compile, or else to load from `image`."""
    gpu, source, sound = device.get(0), compiler.source, compiler.image
    monkeypatch.setattr(gpu, "_kernels", {})
    monkeypatch.setattr(gpu, "_modules", {k: x for k, x in gpu._modules.items() if k != module})
    if image:
        monkeypatch.setattr(compiler, "image", lambda m, *a: image if m == module else sound(m, *a))
    else:
        monkeypatch.setattr(compiler, "source", lambda m: "not C++" if m == module else source(m))


@pytest.mark.parametrize(
    ("module", "image", "words"),
    [
        ("tail", None, "could not compile.*error"),  # needed as the engine opens
        ("quadratic", None, "could not compile.*error"),  # and these only later
        ("quadratic", bytes(64), "CUDA failed"),
    ],
    ids=["first", "later", "load"],
)
def test_auto_falls_back_with_one_warning_and_cuda_does_not(
    eager, monkeypatch, module, image, words
):
    assert hv.var(LOSS, trials=2**13).backend == "cuda"
    spoil(monkeypatch, module, image)
    with pytest.warns(hv.HpvarWarning, match=f"run on the CPU.*{words}") as caught:
        results = [hv.var(LOSS, trials=2**13, backend=name) for name in ("cpu", "auto", "auto")]
    assert len(caught) == 1
    assert {(figures(each), each.backend, repr(each.details)) for each in results} == {
        (figures(results[0]), "cpu", repr(results[0].details))
    }
    with pytest.raises(hv.BackendError, match=words):
        hv.var(LOSS, trials=2**13, backend="cuda")


def test_auto_falls_back_from_a_job_whose_state_is_on_the_device(eager, monkeypatch):
    book = hv.Book([(1, hv.Lookback(["A"], "put", 1.0, dates=2))])
    terms = book, hv.Market({"A": 1.0}, 0.3, 0.02), hv.Credit(0.05)
    expected = hv.xva(*terms, dates=2, outer=256, steps=2, backend="cpu")
    spoil(monkeypatch, "nodes")  # which reads the outer paths that another module made
    with pytest.warns(hv.HpvarWarning, match="run on the CPU"):
        found = hv.xva(*terms, dates=2, outer=256, steps=2)
    assert "outer" in device.get(0)._modules
    assert (found.backend, found.cva) == ("cpu", expected.cva)


def test_auto_prepares_on_the_gpu_and_falls_back_from_there(eager, monkeypatch):
    def job(backend="auto"):
        return hv.var(hv.DeltaGamma(*dense_delta_gamma(192)), method="exact", backend=backend)

    assert job().details["prepared_on"] == "device"
    spoil(monkeypatch, "matrices", bytes(64))
    with pytest.warns(hv.HpvarWarning, match="run on the CPU") as caught:
        found = job()
    assert len(caught) == 1
    assert (found.var, found.details) == (job("cpu").var, job("cpu").details)


@pytest.mark.parametrize(("factors", "place"), [(20, None), (192, "device")])
def test_a_method_without_simulation_says_what_ran_on_the_cpu(factors, place):
    loss = hv.DeltaGamma(*dense_delta_gamma(factors))
    with pytest.warns(hv.HpvarWarning, match="its figures on the CPU.*but to prepare a large loss"):
        result = hv.var(loss, method="exact", backend="cuda")
    assert (result.backend, result.details.get("prepared_on")) == ("cpu", place)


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
    assert capsys.readouterr().out.count("FAILED") == 8  # plain and picked, in each of four runs
