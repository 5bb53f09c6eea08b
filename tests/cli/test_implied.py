"""``hpvar implied``."""

import json

import pytest

import hpvar as hv
from hpvar._cli import main


@pytest.fixture
def run(capsys):
    def call(*args):
        return main(["implied", *map(str, args)]), *capsys.readouterr()

    return call


@pytest.fixture
def chain(root):
    return root / "examples" / "data" / "chain.csv"


@pytest.mark.filterwarnings("ignore:.*beyond the fitted strikes")
def test_json_and_a_saved_fit(run, chain, tmp_path):
    expiries, saved = ["2025-02-14", "2025-06-20"], tmp_path / "fit.json"
    code, out, _ = run("--chain", chain, "--expiry", *expiries, "--save", saved, "--json")
    [found], fit = json.loads(out)["fits"], hv.calibrate(hv.read_chain(chain), expiries)
    assert (code, found["params"]) == (0, pytest.approx(fit.params))
    assert found["levels"][1]["var"] == pytest.approx(hv.var(fit.loss(), 0.99, "exact").var)
    assert json.loads(run("--fit", saved, "--json")[1])["fits"] == [found]


def test_a_name_stays_text_in_the_report(run, chain, tmp_path):
    name, report = hv.read_chain(chain).underlyings[0], tmp_path / "report.html"
    (tmp_path / "c.csv").write_text(chain.read_text().replace(name, "<script>$^$"))
    flags = "--days", 150, "--model", "heston", "ou", "--confidence", 0.9, "--report", report
    code, out, _ = run("--chain", tmp_path / "c.csv", *flags)
    page = report.read_text()
    assert (code, out.count("2025-06-20 "), page.count("<svg")) == (0, 2, 4)
    assert "<script" not in page
    assert "&lt;script&gt;$^$ ou: the smile" in page


@pytest.mark.slow
def test_ten_days_of_deribit_give_risk_through_time(run, data, tmp_path):
    files, report = sorted((data / "chains" / "deribit").glob("*.csv")), tmp_path / "report.html"
    flags = "--underlying", "BTC", "--days", 30, "--horizon-days", 21, "--smooth", 2
    code, out, _ = run(
        "--chain", *files, *flags, "--confidence", 0.99, "--report", report, "--json"
    )
    fits = json.loads(out)["fits"]
    assert (code, [fit["date"] for fit in fits]) == (0, [file.stem for file in files])
    assert all(0.2 < fit["levels"][0]["var"] < 0.6 for fit in fits)
    assert "BTC heston: risk through time" in report.read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "2 live expiries"),
        (["--days", 30, "--trials", 100], "--trials does not apply"),
        (["--days", 30, "--underlying", "none"], "none"),
        (["--days", 30, "--model", "heston", "ou", "--save", "fit.json"], "one fit, not 2"),
        (["--days", 30, "--save", "missing/fit.json"], "The fit cannot be written"),
        (["--days", 30, "--save", "out", "--report", "./out"], "name the same file"),
    ],
)
def test_refusals(run, chain, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    code, out, err = run("--chain", chain, *flags)
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err
