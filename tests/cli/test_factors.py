"""The flags for volatilities, currencies and rates, and ``hpvar stress``."""

import math
import shlex

import pandas as pd
import pytest

import hpvar as hv

STOCKS = "--book book.csv --prices prices.csv"
MIXED = (
    "--book mixed_book.csv --prices prices.csv --implied-vols implied_vols.csv --fx fx.csv "
    "--curves curve.csv --percent --currency USD"
)
PAST = "--method historical --horizon-days 1 --confidence 0.9"
KINDS = ["prices", "volatilities", "exchange rates", "interest rates"]


@pytest.fixture(autouse=True)
def folder(examples, tmp_path, monkeypatch):
    for file in examples.glob("*.csv"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    monkeypatch.chdir(tmp_path)
    vix = pd.read_csv("implied_vols.csv", index_col=0)["DELMA"]
    vix.rename("Close").to_csv("vix.csv")
    header = "type,quantity,currency,coupon,expiry\n"
    (tmp_path / "bonds.csv").write_text(header + "bond,1e6,USD,4%,7\ncash,5,USD,,")
    (tmp_path / "cash.csv").write_text(header + "cash,5,USD,,")
    (tmp_path / "quanto.csv").write_text(
        "type,ticker,qty,ccy\nstock,ALDRA,1,USD\nstock,ALDRA,1,EUR"
    )
    return tmp_path


@pytest.fixture
def run(document):
    return lambda command: document(*shlex.split(command))


@pytest.fixture
def mixed():
    arguments = {
        "vols": hv.read_vols("implied_vols.csv", percent=True),
        "fx": hv.read_fx("fx.csv"),
        "curves": hv.read_curves("USD=curve.csv", percent=True),
        "currency": "USD",
        "currencies": {"ESKER": "EUR"},
    }
    return hv.read_book("mixed_book.csv"), hv.read_prices("prices.csv"), arguments


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--quantile linear", {"quantile": "linear"}),
        ("--start 2025-02-03 --end 2025-08-29", {"start": "2025-02-03", "end": "2025-08-29"}),
        ("--worst --window 120", {"worst": True, "window": 120}),
    ],
)
def test_var_is_the_python_call(run, mixed, flags, settings):
    book, prices, arguments = mixed
    market = hv.Market.from_prices(prices, window=settings.get("window"), **arguments)
    expected = hv.var(hv.BookLoss(book, market, 1), 0.9, hv.Historical(**settings))
    found = run(f"var {MIXED} {PAST} {flags} --attribution kind")
    assert found["levels"] == expected.to_dict()["levels"]
    assert (found["details"]["currency"], found["details"]["moved"]) == ("USD", KINDS)
    assert set(KINDS) < {row["name"] for row in found["attribution"]}


def test_backtest_is_the_python_call(run, mixed):
    book, prices, arguments = mixed
    method = hv.Historical(quantile="higher")
    expected = hv.backtest(book, prices, 0.9, method, window=240, **arguments)
    found = run(f"backtest {MIXED} --confidence 0.9 --window 240 --quantile higher")
    assert found["periods"] == expected.to_dict()["periods"]


@pytest.mark.parametrize(
    ("command", "inputs", "moved"),
    [
        ("var --trials 2048", MIXED, ", ".join(KINDS)),
        ("var --trials 2048", "--book bonds.csv --curves curve.csv::percent", "interest rates"),
        (f"var {PAST}", "--book cash.csv --prices prices.csv", "nothing"),
        (
            "backtest --window 245",
            "--book bonds.csv --curves curve.csv --percent",
            "interest rates",
        ),
        ("stress --shock up rate=1%", "--book bonds.csv --curves curve.csv --percent", "interest"),
    ],
)
def test_text_and_reports_name_the_currency_and_the_factors(cli, folder, command, inputs, moved):
    code, out, err = cli(*f"{command} {inputs} --report r.html".split())
    assert code == 0, err
    assert "The report" not in err
    for words in ("USD", f"moved {moved}", "held still nothing"):
        assert words in " ".join(out.split())
    html = (folder / "r.html").read_text()
    for words in ("in USD", f"<dt>moved</dt><dd>{moved}", "<dt>held still</dt>"):
        assert words in html


@pytest.mark.parametrize(
    "method", [PAST, "--trials 16384", f"{PAST} --vol-moves absolute --percent"]
)
def test_a_lone_proxy_serves_every_asset(run, refusal, method):
    each = " ".join(f"{asset}=vix.csv" for asset in hv.read_book("book.csv").underlyings)
    lone, named = (run(f"var {STOCKS} {method} --vols {files}") for files in ("vix.csv", each))
    assert lone["details"]["moved"] == KINDS[:2]
    error = 4 * lone["levels"][0]["var_error"] * ("trials" in method)
    assert lone["levels"][0]["var"] == pytest.approx(named["levels"][0]["var"], abs=error + 1e-6)
    assert "Did you mean 'ALDRA'" in refusal(*f"var {STOCKS} {method} --vols ALDRO=vix.csv".split())


@pytest.mark.parametrize(
    ("command", "words", "followed"),
    [
        (f"var {STOCKS} --implied-vols ALDRA=vix.csv", "--percent", "{} --percent"),
        (f"var {STOCKS} --percent --implied-vols vix.csv", "ALDRA=FILE", "vix.csv>ALDRA=vix.csv"),
        (f"var {STOCKS} --percent --implied-vols ALDRO:1y=vix.csv", "'ALDRA'?", "ALDRO>ALDRA"),
        (f"var {STOCKS} --percent --curves curve.csv", "USD=FILE", "curve.csv>USD=curve.csv"),
        (f"var {STOCKS} --percent --curves curve.csv", "--currency", "{} --currency USD"),
        (f"var {STOCKS} --fx fx.csv", "--currency USD", "{} --currency USD"),
        (f"var {STOCKS} --currency USD --currencies ESKER=EUR", "--fx", "{} --fx fx.csv"),
        (f"var {STOCKS} --currency USD --currencies ESKR=USD", "'ESKER'?", "ESKR>ESKER"),
        (f"var {STOCKS} --currency USD --fx EURUSD=fx.csv", "::column=", "{}::column=EURUSD"),
        (
            f"var {STOCKS} --currency USD --fx JPYUSD=fx.csv::column=USDJPY",
            "'USDJPY'",
            "JPYUSD>USDJPY",
        ),
        ("var --book book.csv --fx fx.csv --currency USD", "--prices", "{} --prices prices.csv"),
        ("var --book bonds.csv", "--curves", "{} --curves curve.csv::percent"),
        (f"var {STOCKS} --percent --rates USD=curve.csv", "--curves", "--rates>--curves"),
        (
            f"var {STOCKS} --percent --vols ALDRA=vix.csv --vol-moves absolute",
            "--implied-vols",
            "--vols ALDRA=vix.csv --vol-moves absolute>--implied-vols ALDRA=vix.csv",
        ),
    ],
)
def test_each_remedy_works(run, refusal, command, words, followed):
    assert words in refusal(*command.split())
    again = followed.format(command) if "{}" in followed else command.replace(*followed.split(">"))
    assert run(f"{again} --trials 2048")["levels"][0]["var"] > 0


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("var --book quanto.csv --prices prices.csv", "quanto"),
        (f"var {MIXED} --currencies ESKER=JPY", "quanto"),
        (f"var {STOCKS} --worst", "--worst does not apply to --method sobol"),
        (f"var {STOCKS} --par", "without --curves"),
        (f"var {MIXED} {PAST} --rates vix.csv", "a run with --curves"),
        ("var --sensitivities s --covariance c --fx f", "--fx does not apply"),
        (f"xva {STOCKS} --hazard 0.02 --curves curve.csv", "--curves does not apply to xva"),
        ("xva --book mixed_book.csv --prices prices.csv --hazard 0.02", "one currency"),
        (f"stress {STOCKS} --shock spot=-0.2", "give a name"),
        (f"stress {STOCKS} --shock a spot=-20", "-0.2 for -20%"),
        (f"stress {STOCKS} --shock a sopt=-0.2", "Did you mean 'spot'"),
        (f"stress {STOCKS} --shock a spot:ALDRO=-0.2", "Did you mean 'ALDRA'"),
        (f"stress {STOCKS} --shocks shocks.csv --shock crash vol=0.1", "named 'crash'"),
        (f"stress {STOCKS} --replay 2008-10-15", "no move on 2008-10-15"),
        (f"stress {STOCKS} --shocks shocks.csv --report shocks.csv", "input"),
    ],
)
def test_refusals(refusal, command, words):
    assert words in refusal(*command.split())


def test_a_low_policy_rate_is_not_taken_for_fractions(run, refusal):
    dates = pd.read_csv("prices.csv", index_col=0).index
    pd.Series(0.1, dates, name="Close").to_csv("policy.csv")
    pd.Series(0.0425, dates, name="Close").to_csv("fractions.csv")
    command = f"var {STOCKS} {PAST} --percent --rates"
    assert "FILE::fractions" in refusal(*command.split(), "fractions.csv")
    policy, fractions = (run(f"{command} {f}") for f in ("policy.csv", "fractions.csv::fractions"))
    assert policy["levels"] == fractions["levels"]


def test_xva_takes_implied_volatilities(run):
    command = f"xva {STOCKS} --hazard 0.02 --outer 64 --currency USD"
    assert run(f"{command} --implied-vols ALDRA=vix.csv::percent")["cva"] != run(command)["cva"]


def test_stress_is_the_python_call(run, mixed):
    book, prices, arguments = mixed
    market = hv.Market.from_prices(prices, **arguments)
    flags = "--shock own spot=-5% spot:ALDRA=0.1 spot:BRYNT=-0.5 --replay 2025-06-02 "
    flags += "2025-06-02:2025-06-30 --spot -10% 0 --vol 0.05 --by desk"
    found = run(f"stress {MIXED} --shocks shocks.csv {flags}")
    scenarios = hv.read_shocks("shocks.csv") | {
        "own": hv.Shock({"*": -0.05, "ALDRA": 0.1}),
        "2025-06-02": "2025-06-02",
        "2025-06-02 to 2025-06-30": ("2025-06-02", "2025-06-30"),
    }
    assert [row["name"] for row in found["scenarios"]] == list(scenarios)
    for key, each in (("scenarios", scenarios), ("grid", hv.Shock.grid([-0.1, 0], [0.05]))):
        expected = hv.stress(book, market, each, by="desk").to_numpy().tolist()
        rows = [[row["loss"], *(part["loss"] for part in row["parts"])] for row in found[key]]
        assert rows == [pytest.approx(row) for row in expected]
    assert sum(row["value"] for row in found["greeks"]) == pytest.approx(found["value"])


def test_names_in_a_stress_test_stay_text(cli, write, folder):
    write("odd.csv", "id,type,ticker,qty,ccy\n<b>\x1b[2J,stock,ALDRA,5,$x^$\nloss,stock,ALDRA,1,")
    command = ["stress", "--book", "odd.csv", "--prices", "prices.csv", "--report", "r.html"]
    code, out, err = cli(*command, "--shock", "<script>\x1b", "spot=-0.1", "--grid")
    html = (folder / "r.html").read_text()
    assert (code, html.count("<svg")) == (0, 1), err
    assert r"&lt;script&gt;\x1b" in html
    assert "\x1b" not in out
    for words in ("<script", "<b>", "\x1b", "<image", str(folder)):
        assert words not in html


@pytest.fixture
def real(data, write, folder):
    """The flags of the books whose figures were computed independently."""
    options = "type,underlying,quantity,strike,expiry,vol\nstock,SPX,100,,,\n"
    options += "call,SPX,-1000,2500,0.25,{0}\nput,SPX,-1000,2500,0.25,{0}"
    write("straddle.csv", options.format(""))
    write("held.csv", options.format("25.42%"))
    write("bond.csv", "type,quantity,currency,coupon,expiry\nbond,1000000,USD,4%,10")
    for name in ("prices", "factors"):
        (folder / name).symlink_to(data.resolve() / name)
    index = "--prices SPX=prices/yahoo_sp500.csv --rate 0.025 --window 1000"
    vix = f"--book straddle.csv {index} --percent --implied-vols SPX{{}}=prices/cboe_vix_daily.csv"
    return {
        "held": f"--book held.csv {index}",
        "vix": vix.format(""),
        "tenors": vix.format(":30d") + " SPX:93d=factors/cboe_VIX3M.csv",
        "bond": "--book bond.csv --curves factors/ust_zero_1985_2015.csv --percent --window 1000",
    }


@pytest.mark.parametrize(
    ("name", "historical", "normal", "error"),
    [
        ("held", 4516.02, 1887, 4),
        ("vix", 78_006.29, 53_430, 30),
        ("tenors", 44_592.38, 29_660, 20),
        ("bond", 11_795.06, 10_702, 7),
    ],
)
def test_real_figures(run, real, name, historical, normal, error):
    command = f"var {real[name]} --horizon-days 1"
    past = run(f"{command} --method historical")
    assert round(past["levels"][0]["var"], 2) == historical
    assert name != "bond" or round(past["details"]["value"], 2) == 1_146_076.72
    level = run(f"{command} --trials 262144")["levels"][0]
    assert abs(level["var"] - normal) < 3 * math.hypot(error, level["var_error"])


def test_the_real_stress_loss(run, real):
    found = run(f"stress {real['vix']} --shock crash spot=-0.2 vol=0.15")
    assert round(found["scenarios"][0]["loss"], 2) == 342_324.34


def test_the_straddles_backtest(run, real):
    flags = real["vix"].replace("--window 1000", "--start 2018-01-01 --end 2018-02-28")
    periods = run(f"backtest {flags} --strikes rolling")["periods"]
    assert "2018-02-05" in [period["date"] for period in periods if period["exception"]]


def test_hulls_one_file_serves_for_prices_and_exchange_rates(run, real, write):
    rows = [
        f"stock,DJIA,{4e6 / 11022.06},USD",
        f"stock,FTSE,{3e6 / 5197 / 1.8472},GBP",
        f"stock,CAC,{1e6 / 4226.81 * 0.6817},EUR",
        f"stock,Nikkei,{2e6 / 12006.53 * 106.42},JPY",
    ]
    write("hull.csv", "\n".join(["type,underlying,quantity,currency", *rows]))
    file = "factors/hull_four_indices.csv"
    command = f"var --book hull.csv --prices {file} --fx {file} --currency USD --horizon-days 1"
    ours, his = (
        run(f"{command} --method historical {rule}")["levels"][0]
        for rule in ("", "--quantile higher")
    )
    figures = [round(x, 2) for x in (ours["var"], ours["es"], his["var"])]
    assert figures == [217_973.96, 327_181.23, 253_384.96]


def test_yahoo_joins_the_treasury_and_the_ecb(run, real):
    command = f"var {real['vix']} --column Close --curves factors/ust_par_1990_2024.csv "
    command += (
        "--fx factors/ecb_eurofxref-hist.csv --currency USD --currencies SPX=EUR --trials 8192"
    )
    command = command.replace("--curves ", "--curves EUR=")
    assert any("--par" in warning for warning in run(command)["warnings"])
    found = run(f"{command} --par")
    assert not any("--par" in warning for warning in found["warnings"])
    assert found["details"]["moved"] == KINDS
