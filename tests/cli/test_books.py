"""The flags for valuations, histories, attribution and backtests give what the Python calls do."""

import pytest

import hpvar as hv


@pytest.fixture
def files(examples):
    return ["--book", examples / "book.csv", "--prices", examples / "prices.csv"]


@pytest.fixture
def inputs(examples):
    return hv.read_book(examples / "book.csv"), hv.read_prices(examples / "prices.csv")


@pytest.mark.parametrize(
    ("flags", "market", "model"),
    [
        ("", {}, {}),
        ("--valuation nested --inner 64", {}, {"valuation": hv.Nested(64)}),
        ("--estimator ewma --decay 0.9", {"estimator": hv.EWMA(0.9)}, {}),
        ("--estimator ledoit-wolf", {"estimator": "ledoit-wolf"}, {}),
        ("--distribution student-t --dof 7", {}, {"distribution": hv.StudentT(7)}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*its ES is infinite")
def test_models(document, files, inputs, flags, market, model):
    loss = hv.BookLoss(inputs[0], hv.Market.from_prices(inputs[1], **market), **model)
    found = document("var", *files, "--confidence", 0.9, "--trials", 1024, *flags.split())
    assert found["levels"] == hv.var(loss, 0.9, trials=1024).to_dict()["levels"]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("importance --strata 9 --trials 4096", {"method": hv.Importance(9), "trials": 4096}),
        (
            "splitting --particles 1024 --thresholds 0 5e4",
            {"method": hv.Splitting(1024, thresholds=[0, 5e4])},
        ),
        ("random --tolerance 0.01 --max-trials 1e6", {"method": "random", "tolerance": 0.01}),
    ],
)
def test_the_deep_tail(document, files, inputs, flags, settings):
    expected = hv.var(hv.BookLoss(inputs[0], hv.Market.from_prices(inputs[1])), **settings)
    assert (
        document("var", *files, "--method", *flags.split())["levels"]
        == expected.to_dict()["levels"]
    )


def test_student_factors_of_sensitivities(document, greeks):
    assert document(*greeks, "--distribution", "student-t", "--trials", 1e4)["details"]["dof"] == 5


def test_histories_and_attribution(document, cli, files, inputs, tmp_path):
    book, prices = inputs
    vols, rates = prices[["ALDRA"]] / 4, prices["CORVO"] / 10
    vols.set_axis(["close"], axis=1).to_csv(tmp_path / "vix.csv")
    rates.to_csv(tmp_path / "rates.csv")
    flags = "--method historical --confidence 0.8 --horizon-days 2 --non-overlapping --rescale 0.9"
    command = ["var", *files, *flags.split(), "--attribution", "factor", "--percent"]
    command += ["--vols", f"ALDRA={tmp_path / 'vix.csv'}", "--rates", tmp_path / "rates.csv"]
    method = hv.Historical(None, False, 0.9, vols, rates=rates, percent=True)
    loss = hv.BookLoss(book, hv.Market.from_prices(prices), 2)
    expected = hv.var(loss, 0.8, method, attribution="factor").attribution["component_var"]
    found = {row["name"]: row["component_var"] for row in document(*command)["attribution"]}
    assert found == pytest.approx(expected.to_dict())
    assert "ALDRA (vol)" in cli(*command).out


def test_report_names_contributors_as_text(cli, files, write, tmp_path):
    book = write("book.csv", "id,type,underlying,quantity\n<script>\x1b[2J,stock,ALDRA,5\n")
    command = [
        "var",
        "--book",
        book,
        *files[2:],
        "--trials",
        2**13,
        "--report",
        tmp_path / "r.html",
    ]
    assert cli(*command).code == 0
    html = (tmp_path / "r.html").read_text()
    for words in ("by position", "by factor", "against full revaluation", r"&lt;script&gt;\x1b"):
        assert words in html
    assert "<script" not in html
    assert "\x1b" not in cli(*command[:-2], "--attribution", "position").out


def test_backtest(document, cli, files, inputs, tmp_path):
    flags = ["--confidence", 0.9, "--window", 100, "--start", "2025-12-01", "--rate", 0.02]
    found = document("backtest", *files, *flags, "--report", tmp_path / "r.html")
    expected = hv.backtest(*inputs, 0.9, window=100, start="2025-12-01", rate=0.02)
    assert found["periods"] == expected.to_dict()["periods"]
    assert found["kupiec"]["p_value"] == expected.kupiec.p_value
    assert "<svg" in (tmp_path / "r.html").read_text()
    assert f"traffic light   {expected.zone}" in cli("backtest", *files, *flags).out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("var --rescale 0.9", "--rescale does not apply to --method sobol"),
        ("var --method historical --trials 9", "--trials does not apply"),
        ("var --method historical --percent", "without --vols or --rates"),
        ("var --method exact --trials 9000", "--trials does not apply"),
        ("var --strata 9", "--strata does not apply"),
        ("var --tolerance 0.1 --trials 1e4", "not both"),
        ("var --decay 0.9", "without --estimator ewma"),
        ("var --dof 4", "without --distribution student-t"),
        ("var --valuation delta-gamma --inner 64", "--inner does not apply"),
        ("backtest --inner 100", "power of two"),
    ],
)
def test_refused_before_reading(refusal, flags, words):
    assert words in refusal(*flags.split(), "--book", "absent", "--prices", "absent")


def test_smart_valuation_and_its_report(document, write, files, tmp_path):
    book = write(
        "book.csv", "id,type,underlying,quantity,strike,expiry\n<b>,american-put,ALDRA,9,90,1\n"
    )
    flags = [
        "--valuation",
        "smart",
        "--budget",
        20,
        "--trials",
        2**13,
        "--report",
        tmp_path / "r.html",
    ]
    found = document("var", "--book", book, *files[2:], *flags)
    assert 8 <= found["pricer_calls"]["<b>"] <= 20
    assert found["levels"][0]["var_interpolation_error"] < 1e-3 * found["levels"][0]["var"]
    html = (tmp_path / "r.html").read_text()
    assert "Scouts and interpolants" in html
    assert "<b>" not in html


def test_a_trade_is_added(cli, document, files, inputs, tmp_path):
    (trade := tmp_path / "trade.csv").write_text("type,underlying,quantity\nstock,ALDRA,-50\n")
    loss = hv.BookLoss(inputs[0], hv.Market.from_prices(inputs[1]))
    expected = hv.incremental_var(loss, hv.read_book(trade), trials=2**14)
    command = "var", *files, "--add", trade, "--trials", 2**14
    assert document(*command)["levels"] == expected.to_dict()["levels"]
    assert "VaR before" in cli(*command).out
    assert "does not apply to --add" in cli(*command, "--attribution", "position").err


def test_a_large_error_comes_with_advice_if_importance_would_do_better(cli, files):
    def advised(*flags):
        return "--method importance would give" in cli("var", *files, *flags).out

    assert advised("--confidence", 0.999, "--trials", 2**16, "--method", "random")
    assert not advised("--confidence", 0.999, "--trials", 2**16, "--method", "importance")
    assert not advised("--confidence", 0.01, "--trials", 2**13, "--method", "random")
    assert not advised()


def test_a_fault_is_laid_on_the_file_that_has_it(cli, files, tmp_path):
    (trade := tmp_path / "trade.csv").write_text("type,underlying,quantity\nstock,ZZZ,-50\n")
    assert "trade.csv" in cli("var", *files, "--add", trade).err
    trade.write_text("type,underlying,quantity\nstock,ALDRA,-50\n")
    refusal = cli("var", *files, "--add", trade, "--method", "importance").err
    assert "cannot share" in refusal
    assert "trade.csv" not in refusal
