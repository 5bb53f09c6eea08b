"""The built-in workloads find their known answers, and notice wrong ones. Nothing is timed."""

import sys
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

import hpvar as hv
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._compute.linalg import mkl
from hpvar.perf import __main__ as perf
from hpvar.perf import problems, workloads
from hpvar.perf.baselines import cumulants, pricing, vsl
from hpvar.perf.book_problems import SHORT_OPTIONS_VAR
from hpvar.perf.workloads import BUILT_IN, deep_tail, large, smart_errors, xva

pytestmark = pytest.mark.filterwarnings("ignore::hpvar.HpvarWarning")

STUDIES = {
    **{name: name for name in ("delta-gamma", "smart", "xva", "implied")},
    **dict.fromkeys(("american", "pricing", "books", "deep-tail", "searches"), "options"),
}


def left_out_of_a_quick_run(quick):
    yield deep_tail.variance_ratios(0.99, 2**15, seeds=1)
    yield from xva.second_payoff(2**12)
    days = smart_errors._period(smart_errors._history()[1][-61:])
    yield from smart_errors.strategies("60 days", [days], 10, with_vol=False)
    yield from smart_errors.knock_out_basket(paths=2**8, trials=2**7, budget=16)


STAGES = {each.name: each.stages for each in BUILT_IN if isinstance(each, hv.BenchWorkload)}
STAGES["the rest"] = left_out_of_a_quick_run


def measured(*stages):
    mine = hv.BenchWorkload("mine", 1, lambda quick: stages)
    return hv.bench([mine], backends=["cpu"], repeats=2).table.query("runner != 'cuda'")


def spoil(patch, factor):
    """Make every call that the stages time give figures that are too large by a factor."""

    def then(name, change):
        function = getattr(hv, name)
        patch.setattr(hv, name, lambda *args, **more: change(function(*args, **more)))

    def scaled(field):
        return lambda result: replace(result, **{field: factor * getattr(result, field)})

    def with_parts(result):
        if result.attribution is None:
            return result
        return replace(result, attribution=factor * result.attribution.select_dtypes("number"))

    fields = {"price": "value", "tail_probability": "value", "var": "var", "xva": "cva"}
    for name, field in (fields | {"delta_gamma_var": "var"}).items():
        then(name, scaled(field))
    for name in ("simulate", "solve_batch"):
        then(name, lambda values: factor * values)
    then(
        "incremental_var",
        lambda found: SimpleNamespace(var_change=factor * found.var_change, var_error=0),
    )
    then("backtest", lambda found: replace(found, table=factor * found.table[["var", "loss"]]))
    then("var", with_parts)
    then("calibrate", lambda fit: replace(fit, model=scaled("v0")(fit.model)))
    then("read_delta_gamma", lambda loss: SimpleNamespace(covariance=factor * loss.covariance))
    patch.setattr("subprocess.check_output", lambda command: b"1 0 0 0")
    loss = hv.DeltaGamma
    patch.setattr(hv, "DeltaGamma", lambda delta, *rest, **k: loss(factor * delta, *rest, **k))


@pytest.mark.parametrize("study", STUDIES)
def test_each_released_study_is_a_command_of_hpvar_bench(monkeypatch, study):
    monkeypatch.setattr("hpvar._cli.main", lambda words: words)
    command = "bench --quick --backend cpu --workload " + STUDIES[study]
    assert perf.main(["--study", study, "--quick"]) == command.split()
    assert set(perf.main([])[4:]) == set(STUDIES.values())


def test_a_study_passes_on_its_known_answer_and_fails_on_another(no_peak, capsys, monkeypatch):
    assert perf.main(["--study", "smart", "--quick"]) == 0
    assert "void" not in capsys.readouterr().out

    var = hv.var
    monkeypatch.setattr(hv, "var", lambda *a, **k: replace(r := var(*a, **k), var=1.01 * r.var))
    assert perf.main(["--study", "smart", "--quick"]) == 1
    assert capsys.readouterr().out.count("void, gave") == 2


@pytest.mark.slow
def test_the_stages_that_a_quick_run_leaves_out_give_their_known_answers(no_peak):
    table = measured(*left_out_of_a_quick_run(True))
    assert table["status"].tolist() == ["ok"] * 14
    ratios = table["note"].str.extract(r"variance ratio (.*)")[0].dropna().astype(float)
    assert ratios.iloc[3] == pytest.approx(1, abs=0.15)  # plain sampling, by definition
    assert ratios.iloc[0] > ratios.iloc[2] > 10


@pytest.mark.slow
@pytest.mark.parametrize("name", STAGES)
def test_every_stage_notices_a_wrong_answer(no_peak, name):
    stages = list(STAGES[name](True))
    factor = 3.0 if name == "the rest" else 1.25  # some of those measure errors that are large
    with pytest.MonkeyPatch.context() as patch:
        spoil(patch, factor)
        table = measured(*(replace(stage, baselines=()) for stage in stages))
    assert dict(zip(table["stage"], table["status"], strict=True)) == {
        stage.name: "void" for stage in stages
    }


@pytest.mark.slow
def test_the_stages_that_ask_quantlib_for_a_bound_have_one_without_it(no_peak, monkeypatch):
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    stages = [*STAGES["implied"](True), *workloads.pricing.stages(True)]
    table = measured(*(s for s in stages if "American by" in s.name or "equal" in s.name))
    theirs = table["runner"] == "QuantLib"
    assert table.loc[theirs, "status"].tolist() == ["not run"] * 4
    assert set(table.loc[~theirs, "status"]) == {"ok"}


def test_the_known_var_of_the_short_options_is_that_of_a_convolution():
    def worth(spot, years):
        call = pricing.black_scholes_call(spot, 100.0, years, 0.3, 0.05)
        return -10 * call - 5 * (call - spot + 100 * np.exp(-0.05 * years))

    z, step, cells = np.linspace(-8, 8, 400_001), 0.01, 2**18
    moved = 100 * np.exp(0.3 * np.sqrt(10 / 252) * z)
    loss = worth(np.array([100.0]), 0.5) - worth(moved, 0.5 - 10 / 252)
    one = np.bincount(np.rint((loss - loss.min()) / step).astype(int), np.exp(-z * z / 2), cells)
    ten = np.fft.irfft(np.fft.rfft(one / one.sum()) ** 10).cumsum()
    found = 10 * loss.min() + step * np.interp([*SHORT_OPTIONS_VAR], ten, np.arange(cells) + 0.5)
    assert found == pytest.approx([*SHORT_OPTIONS_VAR.values()], abs=1e-3)


@pytest.mark.parametrize("model", [problems.dense_model(400), problems.sparse_model(400, 100)])
def test_the_var_from_four_cumulants_is_close_to_the_exact_one(model):
    exact = hv.var(hv.DeltaGamma(*model.multiplied_out()), 0.99, "exact").var
    assert cumulants.var(model, 0.99)[0] == pytest.approx(exact, rel=large.EXPANSION_ERROR)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_a_new_process_tells_its_peak_memory():
    note = large.peak_alone(partial(large.factor_job, 200, 5), 2**10)
    assert 20 < int(note.removesuffix(" MB at most in a new process")) < 1000


def test_the_largest_dense_job_is_not_run_where_memory_is_short(no_peak, monkeypatch):
    monkeypatch.setattr("hpvar._base.resources.available_memory", lambda: 8 * 10**9)
    row = measured(large.larger_dense(16_000, 750_000)).iloc[0]
    assert (row["status"], row["note"]) == ("not run", "it needs 12 GB of free memory")


def test_the_steps_counted_for_american_cva_are_those_that_run(monkeypatch):
    steps, node_sums = [], CpuEngine._node_sums

    def counted(engine, plan, nodes):
        steps.append(len(plan.paths.times) * len(plan.inner) * nodes.wanted.sum())
        return node_sums(engine, plan, nodes)

    monkeypatch.setattr(CpuEngine, "_node_sums", counted)
    xva.adjusted("third", outer=4096, inner=300)
    assert sum(steps) / 4096 == pytest.approx(xva.american_steps(4096, 300), rel=0.02)


@pytest.mark.skipif(not mkl.load(), reason="MKL is not installed")
def test_the_mkl_baseline_draws_joe_and_kuos_points():
    z = special.ndtri(qmc.Sobol(100, scramble=False).random(64)[11:])  # MKL skips the origin
    linear, quadratic = np.random.default_rng(0).standard_normal((2, 100), dtype=np.float32)
    found = np.empty(len(z))
    with vsl.sobol_stream(mkl.load(), 100, first=10) as stream:
        vsl.diagonal_losses(mkl.load(), stream, linear, quadratic, found)
    np.testing.assert_allclose(found, z @ linear + z**2 @ quadratic, atol=1e-4)
