"""How "auto" chooses and falls back, with the reference backend playing the GPU."""

import inspect
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pytest

import hpvar as hv
from hpvar._base.errors import warn
from hpvar._base.timings import Timings
from hpvar._compute import linalg
from hpvar._compute.backends import Auto, Demand, Reference, auto, fallback
from hpvar._compute.backends.cuda import compiler, device
from hpvar.perf.problems import dense_delta_gamma

LOSS = hv.DeltaGamma(*dense_delta_gamma(20))
MARKET = hv.Market({"A": 100.0}, 0.3, 0.02)
BOOK = hv.Book([(1, PUT := hv.European("A", "put", 100, 1.0))])


@dataclass(frozen=True)
class Pretender(Reference):
    """Notes what is opened on it. What is named in `broken` fails to build, once it has opened."""

    opened: list = field(default_factory=list)
    broken: set = field(default_factory=set)

    @contextmanager
    def _noted(self, kind, opening):
        self.opened.append(kind)
        with opening as ready:
            if kind in self.broken:
                fallback.after_failure(hv.BackendError("No module."))
            yield ready

    def _open(self, *job):
        return self._noted("engine", super()._open(*job))

    def _products(self, *job):
        return self._noted("products", super()._products(*job))


@pytest.fixture
def gpu(monkeypatch):
    """A GPU that is usable but not started, with nothing in the cache."""
    pretender = Pretender()
    monkeypatch.setattr(Auto, "_gpu", lambda self: pretender)
    monkeypatch.setattr(auto, "_gpu_is_usable", lambda: True)
    monkeypatch.setattr(auto, "GPU_FROM", 0.25)
    monkeypatch.setattr(device, "running", lambda number: None)
    monkeypatch.setattr(compiler, "has_cached_any", lambda: False)
    monkeypatch.setattr(fallback, "failures", [])
    return pretender


def test_more_threads_raise_the_size_that_goes_to_the_gpu_and_float64_lowers_it(gpu, monkeypatch):
    scale = 30 / (2**13 * 20 * auto._PER_NORMAL["float32"])  # so that one core would take 30 s
    monkeypatch.setattr(auto, "_PER_NORMAL", {k: scale * x for k, x in auto._PER_NORMAL.items()})
    settings = Auto(1), Auto(4), Auto(4, "float64")
    found = [hv.var(LOSS, trials=2**13, backend=each).backend for each in settings]
    assert found == ["reference", "cpu", "reference"]


def test_a_reduced_loss_counts_for_the_normals_that_it_keeps(gpu, monkeypatch):
    monkeypatch.setitem(auto._PER_NORMAL, "float32", 20 / (2**13 * 600))
    arrays = dense_delta_gamma(600)
    losses = (hv.DeltaGamma(*arrays, reduction=each) for each in ("krylov", "full"))
    found = [hv.var(loss, trials=2**13, backend=Auto(1)).backend for loss in losses]
    assert found == ["cpu", "reference"]


def test_the_preparation_follows_the_same_choice(gpu, monkeypatch):
    def job():
        loss = hv.DeltaGamma(*dense_delta_gamma(300), reduction="krylov")
        return hv.var(loss, trials=2**13, backend=Auto(1)).var

    expected = job()
    assert gpu.opened == []
    monkeypatch.setattr(auto, "_PER_ENTRY", 1.0)
    assert job() == pytest.approx(expected, rel=1e-4)
    assert set(gpu.opened) == {"products"}
    gpu.broken.add("products")
    with pytest.warns(hv.HpvarWarning, match="run on the CPU.*No module"):
        assert job() == expected


CALLS = {
    "var": lambda **how: hv.var(LOSS, trials=2**13, **how).var,
    "delta_gamma_var": lambda **how: hv.delta_gamma_var([1], [1], [[1]], trials=2**13, **how).var,
    "tail_probability": lambda **how: hv.tail_probability(LOSS, 0, "sobol", 2**13, **how).value,
    "simulate": lambda **how: hv.simulate(LOSS, 100, **how),
    "incremental_var": lambda **how: (
        hv.incremental_var(hv.BookLoss(BOOK, MARKET), BOOK, trials=2**13, **how).var_change
    ),
    "stress": lambda **how: hv.stress(BOOK, MARKET, {"fall": hv.Shock(-0.1)}, **how)["loss"],
    "price": lambda **how: hv.price(PUT, MARKET, **how).value,
    "greeks": lambda **how: hv.greeks(PUT, MARKET, "finite-difference", **how).value,
    "xva": lambda **how: hv.xva(BOOK, MARKET, hv.Credit(0.05), dates=2, outer=4096, **how).cva,
    "solve_batch": lambda **how: hv.solve_batch([np.eye(2)], [[1.0, 2.0]], **how),
}


def test_every_call_that_takes_a_backend_is_among_those():
    functions = filter(inspect.isfunction, (getattr(hv, name) for name in hv.__all__))
    found = {each.__name__ for each in functions if "backend" in inspect.signature(each).parameters}
    assert found == {*CALLS, "backtest"}  # which calls `var`


@pytest.mark.parametrize("name", CALLS)
def test_each_call_falls_back_with_one_warning(gpu, monkeypatch, name):
    monkeypatch.setattr(auto, "GPU_FROM", -np.inf)
    gpu.broken.add("engine")
    with pytest.warns(hv.HpvarWarning, match="run on the CPU.*No module") as caught:
        found = [CALLS[name]() for _ in range(2)]
    assert [each.filename for each in caught] == [__file__]
    assert gpu.opened == ["engine"]
    np.testing.assert_array_equal(found, [CALLS[name](backend="cpu")] * 2)


def test_a_second_attempt_has_the_same_arguments_and_repeats_no_warning(gpu):
    seen = []

    @fallback.restartable
    def call(items):
        seen.append(list(items))
        warn("Each time.")
        if len(seen) == 1:
            fallback.expect(may_compile=True)
            fallback.after_failure(hv.BackendError("No module."))
        warn("At the end.")

    with pytest.warns(hv.HpvarWarning) as caught:
        call(iter("ab"))
    assert seen == [["a", "b"]] * 2
    assert [str(each.message)[-10:] for each in caught] == [
        "Each time.",
        "No module.",
        "t the end.",
    ]


def test_a_call_turns_back_once_for_a_module_however_its_estimates_vary(gpu, monkeypatch):
    monkeypatch.setattr(device, "running", lambda number: object())
    monkeypatch.setitem(auto._PER_NORMAL, "float32", 1.0)
    estimates = iter([3, 4])

    def engine_for(seconds):
        with Auto(1)._open(Demand(1, seconds), Timings()) as engine:
            if engine.name == "reference":
                fallback.before_compiling()
            return engine.name

    @fallback.restartable
    def call():
        return engine_for(next(estimates)), engine_for(20)

    assert call() == ("cpu", "reference")
    assert fallback.restartable(Auto(1)._repays)(3)  # another call tries afresh


def test_a_report_and_advice_may_take_the_gpu_too(gpu, monkeypatch, cli, root, tmp_path):
    possible, chosen = [], Auto._chosen

    def noted(*job):
        possible.append(fallback.is_possible())
        return chosen(*job)

    monkeypatch.setattr(Auto, "_chosen", noted)
    command = ["var", "--method", "random", "--trials", "8192", "--report", tmp_path / "var.html"]
    for name in ("sensitivities", "covariance"):
        command += [f"--{name}", root / "examples" / "data" / f"{name}.csv"]
    code, out, _ = cli(*command)
    assert (code, "advice" in out, set(possible)) == (0, True, {True})


def test_what_the_gpu_leaves_to_the_host_keeps_to_the_threads(monkeypatch):
    monkeypatch.setattr(linalg, "useful", lambda threads, factors: threads)
    for threads in (1, 3):
        with Auto(threads)._gpu()._products(LOSS._curvature, linalg.load(), Timings()) as products:
            assert products._threads == threads


@pytest.fixture
def demand_of(monkeypatch):
    """Return what a call asks of "auto", without running the job."""

    class AskedError(Exception):
        pass

    def asked(self, demand, timings):
        raise AskedError(demand)

    def demand_of(call, *args, **kwargs):
        with pytest.raises(AskedError) as caught:
            call(*args, **kwargs)
        return caught.value.args[0]

    monkeypatch.setattr(Auto, "_open", asked)
    return demand_of


def test_work_that_is_not_held_in_memory_counts_in_the_choice(gpu):
    @fallback.restartable
    def choice(further):
        with Auto(1)._open(Demand(1, 1, further), Timings()) as engine:
            return engine.name

    assert [choice(0), choice(10**12)] == ["cpu", "reference"]


@pytest.mark.parametrize("call", [hv.var, hv.tail_probability])
def test_stochastic_approximation_counts_every_batch(demand_of, call):
    whole, batched = (
        demand_of(call, LOSS, 0.99, method, 2**22)
        for method in ("random", "stochastic-approximation")
    )
    assert batched.work == whole.work
    assert batched.trials < whole.trials / 4


@pytest.mark.parametrize(
    ("pricer", "paths"),
    [
        (hv.LongstaffSchwartz(2**10, fit_paths=2**18), 3 * 2**18),
        (hv.Picazo(2**10, training_points=32, inner=64), 32 * 64 * 4),
    ],
)
def test_the_fit_of_a_rule_for_exercise_counts(demand_of, pricer, paths):
    demand = demand_of(hv.price, hv.Bermudan("A", "put", 100, 1.0, dates=9), MARKET, pricer)
    assert demand.work / demand.cost == 1 + paths / pricer.paths
