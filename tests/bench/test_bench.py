"""What hpvar bench measures, keeps and refuses. No test here asserts a speed."""

import csv
import getpass
import json
import math
import socket
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace

import pytest

import hpvar as hv
from hpvar._bench import workload as definitions
from hpvar._bench.measuring import Finding, arithmetic_peak
from hpvar._compute.backends import threads
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar.perf.workloads import BUILT_IN

STORED = Path(__file__).parents[1] / "formats" / "bench_schema_1.json"


def stage(name="stage", run=lambda backend, items: 1.0, **settings):
    return hv.BenchStage(name, run, 1.0, 0.1, **settings)


def workload(*stages, name="mine", version=1):
    return hv.BenchWorkload(name, version, lambda quick: stages or [stage()])


@pytest.mark.slow
def test_every_workload_and_study_gives_its_known_answer(document, tmp_path):
    found = document("bench", "--quick", "--repeats", 2, "--threads", 1, "--out", tmp_path)
    result = hv.read_bench(tmp_path)
    assert result.to_dict() | {"warnings": []} == found
    table = result.table
    assert list(table["workload"].unique()) == [each.name for each in BUILT_IN]
    gpu = table["runner"].str.startswith("cuda")
    assert set(table.loc[gpu, "status"]) == {"not measured"}
    unable = table["runner"].isin(["reference", "pinned"])  # one thread is never pinned
    assert set(table.loc[~gpu & ~unable, "status"]) == {"ok"}
    assert set(table.loc[unable, "status"]) == {"ok", "not run"}
    ours = table[table["workload"].isin([w.name for w in result.workloads if not w.study])]
    shared = ours.query("runner == 'cpu' and share_of_peak > 0")["stage"]
    assert set(shared) >= {
        *("prepare", "simulate", "Europeans", "one American", "Longstaff–Schwartz"),
        *("full revaluation", "nested basket", "importance sampling", "VaR from the table"),
        *("path-dependent CVA", "American CVA", "systems of 8", "Heston paths"),
    }
    assert "-O" in result.machine["build"]["baseline"]

    assert (tmp_path / "report.html").read_text().count("<svg") == 7
    for file in tmp_path.iterdir():
        words = set(file.read_text().replace("/", " ").replace('"', " ").split())
        assert not words & {socket.gethostname(), getpass.getuser()} - {
            "root"
        }  # as in a mean square
        assert sys.prefix not in file.read_text()


@pytest.mark.parametrize("wrong", [1.2, math.nan, math.inf])
def test_one_wrong_answer_voids_every_time(no_peak, wrong):
    answers = iter([1.0, 1.05, wrong])
    result = hv.bench([workload(stage(run=lambda *_: next(answers)))], backends=["cpu"])
    row = result.table.iloc[0]
    assert (row["status"], row["note"]) == ("void", f"gave {wrong:g}, not 1 ± 0.1")
    assert row[["cold_seconds", "median_seconds", "throughput"]].isna().all()


def test_every_entry_of_an_answer_counts_and_only_a_sample_may_stray(no_peak):
    few = hv.BenchBaseline("few", lambda items: [1.0, 2.5], items=1)
    stages = [
        hv.BenchStage(
            str(s), lambda *_: [1.0, 2.05], [1, 2], 0.1, items=100, sampled=s, baselines=[few]
        )
        for s in (False, True)
    ]
    table = hv.bench([workload(*stages)], backends=["cpu"], repeats=2).table.query(
        "runner != 'cuda'"
    )
    assert table["status"].tolist() == ["ok", "void", "ok", "ok"]
    assert table.iloc[0][["expected", "error"]].tolist() == pytest.approx([2, 0.05])


def test_a_failure_costs_only_its_own_stage_and_names_no_folder(no_peak, tmp_path):
    def stages(quick):
        yield stage("broken", lambda *_: (tmp_path / "someone else" / "absent").read_text())
        yield stage()
        raise OSError("at /home/someone/file")

    table = hv.bench([hv.BenchWorkload("mine", 1, stages)], backends=["cpu"], repeats=2).table
    table = table.query("runner != 'cuda'")
    assert table["status"].tolist() == ["failed", "ok", "failed"]
    assert [note[-6:] for note in table["note"]] == ["(path)", "", "(path)"]


def test_baselines_get_the_threads_of_the_run(no_peak):
    rival = hv.BenchBaseline("rival", lambda items: threads.default_count())
    table = hv.bench([workload(stage(baselines=[rival]))], backends=[hv.CPU(1)], repeats=2).table
    assert table["status"].iloc[-1] == "ok"


def test_earlier_results_are_kept(no_peak, tmp_path):
    for name in "abc":
        hv.bench([workload(name=name)], backends=["reference"], repeats=2, out=tmp_path)
    hv.read_bench(tmp_path).save(tmp_path)
    kept = [hv.read_bench(file).workloads[0].name for file in sorted(tmp_path.glob("*.json"))]
    assert kept == ["a", "b", "c"]


def test_the_command_fails_on_a_wrong_answer(no_peak, cli, monkeypatch):
    monkeypatch.setattr("hpvar.perf.workloads.BUILT_IN", [workload(stage(run=lambda *_: 2.0))])
    code, out, _ = cli("bench")
    assert (code, "void" in out, "not measured" in out) == (1, True, True)


def test_the_figures_follow_from_the_runs(no_peak, monkeypatch):
    now, calls = [0.0], iter([(9.0, 1.03), (2.0, 0.97), (1.0, 1.03), (4.0, 0.97)])

    def run(backend, items):
        seconds, answer = next(calls)
        now[0] += seconds
        return answer

    monkeypatch.setattr("hpvar._bench.measuring.arithmetic_peak", lambda backend: 1000.0)
    monkeypatch.setattr("hpvar._bench.measuring.time.perf_counter", lambda: now[0])
    mine = workload(stage(run=run, items=10, operations=50))
    row = hv.bench([mine], backends=["cpu"], repeats=3).table.iloc[0]
    assert row["cold_seconds":"throughput"].tolist() == [9, 2, 1, 4, 3, 5]
    assert (row["error"], row["share_of_peak"]) == (pytest.approx(0.03), 0.25)


def test_a_finding_is_checked_and_its_note_is_shown(no_peak, cli, monkeypatch, tmp_path):
    rivals = [
        hv.BenchBaseline("scaled", lambda _: Finding(1.0, "from a part", seconds=500.0)),
        hv.BenchBaseline("wrong", lambda _: Finding(2.0, "never shown")),
    ]
    mine = stage(answer=lambda found: Finding(found, "standard error 1%"), baselines=rivals)
    monkeypatch.setattr("hpvar.perf.workloads.BUILT_IN", [workload(mine)])
    shown = cli("bench", "--backend", "cpu", "--out", tmp_path).out
    table = hv.read_bench(tmp_path).table.set_index("runner").drop("cuda")
    assert table["note"].tolist() == ["standard error 1%", "from a part", "gave 2, not 1 ± 0.1"]
    assert table.loc["scaled", "median_seconds"] == 500
    for text in (shown, (tmp_path / "report.html").read_text()):
        assert ("standard error 1%" in text, "never shown" in text) == (True, False)


def test_the_peak_is_the_best_rate_of_a_run_that_is_long_enough(monkeypatch):
    now, run = [0.0], CpuEngine.run

    def at_a_known_rate(engine, plan, stream, trials):
        now[0] += len(trials) * plan.operations / 1e9
        return run(engine, plan, stream, trials)

    monkeypatch.setattr(CpuEngine, "run", at_a_known_rate)
    monkeypatch.setattr("hpvar._bench.measuring.time.perf_counter", lambda: now[0])
    assert arithmetic_peak(hv.CPU(1)) == pytest.approx(1e9)


def test_a_runner_waits_for_its_rivals_threads_to_rest(no_peak, monkeypatch):
    used, spinning, met = [0.0], [0], []

    def sleep(seconds):
        used[0] += seconds * (spinning[0] > 0)
        spinning[0] = max(spinning[0] - 1, 0)

    def run(*_):
        met.append(spinning[0])
        spinning[0] = 7
        return 1.0

    clocks = SimpleNamespace(sleep=sleep, process_time=lambda: used[0], perf_counter=perf_counter)
    monkeypatch.setattr("hpvar._bench.measuring.time", clocks)
    mine = workload(stage(run=run, baselines=[hv.BenchBaseline("rival", run)]))
    hv.bench([mine], backends=["cpu"], repeats=2)
    assert met == [0] * 6


@pytest.mark.skipif(sys.platform != "linux", reason="memory is measured on Linux")
def test_each_stage_has_its_own_peak_of_memory(no_peak):
    large = stage("large", lambda *_: (b"\1" * 10**8)[0])
    table = hv.bench([workload(large, stage("small"))], backends=["cpu"], repeats=2).table
    first, second = table.dropna(subset="peak_bytes")[["peak_bytes", "added_bytes"]].to_numpy()
    assert first - second == pytest.approx([1e8, 1e8], rel=0.1)


def test_baselines_that_are_not_installed_are_listed(no_peak, monkeypatch):
    absent = hv.BenchBaseline("rival", lambda items: 1 / 0, requires="no_such_package")
    monkeypatch.setattr(
        "hpvar.perf.workloads.studies.missing", lambda _: definitions.missing("none_such")
    )
    table = hv.bench(
        [workload(stage(baselines=[absent])), "normals"], quick=True, backends=["cpu"]
    ).table
    assert set(table.loc[table["baseline"], "status"]) == {"not run"}
    assert "no_such_package is not installed" in set(table["note"])


def test_an_interrupted_run_keeps_what_it_measured(no_peak, tmp_path):
    def interrupted(quick):
        assert [each.name for each in hv.read_bench(tmp_path).workloads] == ["mine"]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hv.bench(
            [workload(), hv.BenchWorkload("later", 1, interrupted)], backends=["cpu"], out=tmp_path
        )
    assert not hv.read_bench(tmp_path).complete
    assert "interrupted" in (tmp_path / "report.html").read_text()
    assert {file.name for file in tmp_path.iterdir()} == {
        "results.json",
        "results.csv",
        "report.html",
    }


def test_no_cell_becomes_a_formula(no_peak, tmp_path):
    names = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a;=1", 'a,"=1', "plain, well-made"]
    hv.bench([workload(*map(stage, names), name="=cmd")], backends=["cpu"], repeats=2, out=tmp_path)
    lines = (tmp_path / "results.csv").read_text("utf-8-sig").splitlines()
    for delimiter in ",;":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == []
    assert "plain, well-made" in [row["stage"] for row in csv.DictReader(lines)]


@pytest.mark.slow
def test_a_workload_runs_on_a_gpu(no_peak, gpu):
    loss = hv.DeltaGamma([1.0], None, [[1.0]])
    mine = stage(run=lambda backend, n: hv.simulate(loss, n, backend=backend).std(), items=4096)
    result = hv.bench([workload(mine)], backends=["cuda"], repeats=2)
    assert result.table[["runner", "status"]].to_numpy().tolist() == [["cuda", "ok"]]
    assert result.machine["run_cuda"]["device"]


@pytest.fixture
def changed(tmp_path):
    """Save the stored sample, with changes to its first workload."""

    def save(name, scale=1.0, quick=True, **fields):
        result = hv.read_bench(STORED)
        first, *rest = result.workloads
        scaled = [
            replace(m, warm_seconds=[scale * t for t in m.warm_seconds]) for m in first.measurements
        ]
        workloads = [replace(first, measurements=scaled, **fields), *rest]
        (tmp_path / name).write_text(
            json.dumps(replace(result, quick=quick, workloads=workloads).to_dict())
        )
        return tmp_path / name

    return save


def test_a_comparison_marks_what_is_within_the_noise(cli, document, changed, tmp_path):
    files = STORED, changed("near.json", 1.04), changed("slow.json", 50.0)
    first = document("bench", "compare", *files, "--report", tmp_path / "both.html")["rows"][0]
    assert first["speed"] == pytest.approx([1, 1 / 1.04, 1 / 50])
    assert first["within_noise"] == [True, True, False]
    for text in (cli("bench", "compare", *files).out, (tmp_path / "both.html").read_text()):
        assert "(≈ 1.04× slower)" in text
        assert "(50.0× slower)" in text


def test_different_work_is_not_compared(cli, refusal, changed):
    newer = changed("newer.json", version=2)
    assert "version 2" in refusal("bench", "compare", STORED, newer)
    assert cli("bench", "compare", STORED, newer, "--workload", "pinning").code == 0
    larger = changed("larger.json")
    larger.write_text(larger.read_text().replace('"items": 1,', '"items": 2,'))
    assert "different sizes" in refusal("bench", "compare", STORED, larger)
    assert "--quick" in refusal("bench", "compare", STORED, changed("full.json", quick=False))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", STORED], "two or more"),
        (["compare", STORED, STORED.with_name("fit_schema_1.json")], "not the results"),
        (["compare", STORED, STORED, "--quick"], "does not apply"),
        (["compare", STORED, STORED, "--report", STORED], "one of the input files"),
        (["--workload", "delta-gama"], "Did you mean"),
        (["--out", STORED], "it is a file"),
        (["--repeats", 1], "from 2 to"),
        (["--backend", "cpu", "--device", 1], "does not apply"),
    ],
)
def test_bad_flags(refusal, arguments, cause):
    assert cause in refusal("bench", *arguments)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hv.bench([workload(), workload()]), "Two workloads"),
        (lambda: hv.bench([workload(name="xva")]), "built-in"),
        (lambda: hv.bench([workload(stage(), stage())]), "one name"),
        (lambda: hv.bench([workload()], backends=["auto"]), "at most one each"),
        (lambda: hv.BenchStage("mine", print, [1, 2], [1, 2, 3]), "for each"),
        (lambda: stage(run=1.0), "give a function"),
    ],
)
def test_bad_workloads(no_peak, call, cause):
    with pytest.raises(hv.InputError, match=cause):
        call()
