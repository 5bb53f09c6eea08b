import re
import warnings

import pandas as pd
import pytest

import hpvar as hv
from hpvar._cli import COMMANDS, Parser
from hpvar._risk.methods import METHODS


def python_loss(examples, market=(), **model):
    prices = hv.read_prices(examples / "prices.csv")
    market = hv.Market.from_prices(prices, **dict(market))
    return hv.BookLoss(
        hv.read_book(examples / "book.csv"), market, valuation="delta-gamma", **model
    )


def assert_same(found, result, caught=()):
    expected = result.to_dict() | {"warnings": [str(each.message) for each in caught]}
    assert found.pop("timings").keys() == expected.pop("timings").keys()
    assert found == expected


def test_defaults_are_pythons(document, book, examples):
    assert_same(document(*book), hv.var(python_loss(examples)))


def test_every_flag_reaches_python(document, book, examples):
    flags = """--rate -0.01 --dividend 0.02 --window 100 --horizon-days 2.5 --drift risk-neutral
        --confidence 0.99 --confidence 0.9 0.95 --method random --trials 2e4
        --seed 18446744073709551615 --backend cpu --threads 1 --precision float64"""
    market = {"rate": -0.01, "dividend": 0.02, "window": 100}
    loss = python_loss(examples, market, horizon_days=2.5, drift="risk-neutral")
    backend = hv.CPU(threads=1, precision="float64")
    expected = hv.var(loss, [0.99, 0.9, 0.95], "random", 20_000, 2**64 - 1, backend)
    assert_same(document(*book, *flags.split()), expected)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "historical"])
def test_sensitivities(document, greeks, examples, method):
    loss = hv.read_delta_gamma(examples / "sensitivities.csv", examples / "covariance.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        expected = hv.var(loss, method=method, trials=2**15)
    trials = ("--trials", 2**15) if expected.trials else ()
    assert_same(document(*greeks, "--method", method, *trials), expected, caught)


def test_text(cli, document, book):
    code, out, err = cli(*book)
    assert (code, err) == (0, "")
    assert f"{document(*book)['levels'][0]['var']:,.2f}" in out
    for words in ("±", "book value", "2025-12-31", "10 trading days", "1,048,576 trials, seed 0"):
        assert words in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--confidence 99", "0.99 for 99%"),
        ("--confidence 99%", "give a fraction"),
        ("--confidence nan", "finite"),
        ("--trials 100", "at least 1,000 trials"),
        ("--trials 0", "from 1 to"),
        ("--trials 1.5", "whole number"),
        ("--trials nan", "whole number"),
        ("--trials 1e999999999", "whole number"),
        ("--seed -1", "whole number"),
        ("--threads 0", "threads is 0"),
        ("--rate 2.5", "0.025 for 2.5%"),
        ("--horizon-days 0", "above zero"),
        ("--method magic", "sobol"),
        ("--conf 0.9", "does not take '--conf'"),
        ("--book other.csv", "twice"),
        ("--day-first --month-first", "not allowed"),
        ("--trades T1", "--trades does not apply to --book"),
        ("--backend reference --threads 1", "--threads does not apply to --backend reference"),
        ("--report absent/report.html", "folder does not exist"),
    ],
)
def test_refused_before_reading(refusal, flags, words):
    absent = "var --book absent.csv --prices absent.csv --valuation delta-gamma"
    assert words in refusal(*absent.split(), *flags.split())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "Name a command"),
        ("vra", "invalid choice"),
        ("var", "--sensitivities FILE"),
        ("var --book b", "add --prices"),
        ("var --sensitivities s", "add --covariance"),
        ("var --sensitivities s --covariance c --rate 0", "--rate does not apply"),
        ("var --sensitivities s --covariance c --month-first", "--month-first does not apply"),
        ("var --sensitivities s --covariance c --book b", "--book does not apply"),
        ("var --sensitivities s --covariance c", "no such file"),
    ],
)
def test_usage(refusal, command, words):
    assert words in refusal(*command.split())


def test_too_many_trials(refusal, greeks):
    assert "fewer trials" in refusal(*greeks, "--trials", "1e15")


@pytest.mark.parametrize("error", [MemoryError(), OSError(5, "failed"), hv.BackendError("none")])
def test_failures_give_one_message(refusal, greeks, monkeypatch, error):
    def fail(*arguments, **settings):
        raise error

    monkeypatch.setattr(hv, "read_delta_gamma", fail, raising=False)
    refusal(*greeks)


def test_several_price_files(document, book, examples, tmp_path):
    prices = pd.read_csv(examples / "prices.csv", index_col=0)
    files = [tmp_path / f"{name}.csv" for name in ("wide", "DELMA", "download")]
    prices.iloc[:, :3].to_csv(files[0])
    prices["DELMA"].rename("Close").to_csv(files[1])
    prices["ESKER"].rename("Close").to_csv(files[2])
    split = [*book[:4], *files[:2], "--prices", f"ESKER={files[2]}", *book[5:]]
    assert document(*split)["levels"] == document(*book)["levels"]


def test_unused_prices_are_of_no_concern(document, book, examples, tmp_path):
    prices = pd.read_csv(examples / "prices.csv", index_col=0).assign(GAPS=float("nan"), OIL=-1.0)
    prices.iloc[0, -2] = 1.0
    prices.to_csv(tmp_path / "prices.csv")
    found = document(*book[:4], tmp_path / "prices.csv", *book[5:])
    assert (found["levels"], found["warnings"]) == (document(*book)["levels"], [])


def test_unknown_ticker(refusal, book, write):
    file = write("typo.csv", "type,underlying,quantity\nstock,ALDRO,1\nstock,ESKER,1\n")
    message = refusal("var", "--book", file, *book[3:])
    assert "typo.csv" in message
    assert "Did you mean 'ALDRA'?" in message


def test_reading_flags(document, write):
    rows = "".join(f"0{day}/01/2030;1;{10 + day % 3},500\n" for day in range(1, 9))
    prices = write("prices.csv", "Date;Open;Mid\n" + rows)
    book = write("book.csv", "type,underlying,quantity\nstock,Жук,2\n", "cp1251")
    command = ["var", "--book", book, "--prices", f"Жук={prices}", "--valuation", "delta-gamma"]
    command += ["--encoding", "cp1251", "--decimal", ",", "--column", "Mid"]
    details = document(*command, "--day-first")["details"]
    assert (details["value"], details["date"]) == (25.0, "2030-01-08")
    assert document(*command, "--month-first")["details"]["date"] == "2030-08-01"


def test_sheet(document, greeks, examples, tmp_path):
    table, file = pd.read_csv(examples / "sensitivities.csv"), tmp_path / "desks.xlsx"
    with pd.ExcelWriter(file) as workbook:
        table[:2].to_excel(workbook, sheet_name="part", index=False)
        table.to_excel(workbook, sheet_name="all", index=False)
    found = document("var", "--sensitivities", file, *greeks[3:], "--sheet", "all")
    assert found["levels"] == document(*greeks)["levels"]


def test_repair(refusal, document, write):
    command = ["var", "--sensitivities", write("s.csv", "factor,delta\na,1\nb,1\n")]
    command += ["--covariance", write("c.csv", "factor,a,b\na,1,2\nb,2,1\n")]
    assert "--repair" in refusal(*command)
    assert document(*command, "--repair")["warnings"]


def test_warning_is_one_line(cli, document, greeks):
    (warning,) = document(*greeks, "--trials", 2000)["warnings"]
    assert cli(*greeks, "--trials", 2000).err == f"warning: {warning}\n"


def test_control_characters_are_escaped(refusal, greeks, monkeypatch):
    def fail(*arguments, **settings):
        raise hv.InputError("a\x1b[2J\x9b\u202e\nb")

    monkeypatch.setattr(hv, "read_delta_gamma", fail, raising=False)
    assert refusal(*greeks) == r"error: a\x1b[2J\x9b\u202e\nb"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(cli, root, command):
    manual = (root / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = re.findall(r"^  (--[a-z-]+)", cli(command, "--help").out, flags=re.MULTILINE)
    assert flags
    assert [flag for flag in flags if f"`{flag}" not in manual] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_a_repeated_list_keeps_all_its_values(command):
    COMMANDS[command].configure(parser := Parser())
    for action in (each for each in parser._actions if each.nargs == "+"):
        words = [*action.option_strings, next(iter(action.choices or "1"))]
        assert len(getattr(parser.parse_args(2 * words), action.dest)) == 2, words
