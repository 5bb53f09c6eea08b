"""What users have stored opens whole. The samples here are never edited: a new version adds one."""

import datetime
import json
from pathlib import Path

import pytest

import hpvar as hv
from hpvar._bench import results
from hpvar._implied import fit

HERE = Path(__file__).parent


def test_each_version_of_each_format_has_a_sample():
    for name, newest in (("fit", fit.SCHEMA), ("bench", results.SCHEMA)):
        assert len(list(HERE.glob(f"{name}_schema_*.json"))) == newest


def test_a_fit_of_schema_1():
    opened = hv.read_fit(HERE / "fit_schema_1.json")
    assert opened.params == json.loads((HERE / "fit_schema_1.json").read_text())["params"]
    assert (type(opened.model), opened.forward, len(opened.quotes)) == (hv.Heston, 100.0, 5)
    assert opened.rmse < 1e-6


def test_results_of_schema_1():
    stored = json.loads((HERE / "bench_schema_1.json").read_text())
    assert hv.read_bench(HERE / "bench_schema_1.json").to_dict() == stored


def test_a_later_schema_is_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format": "hpvar-bench", "schema": 99}')
    with pytest.raises(hv.InputError, match="upgrade"):
        hv.read_bench(tmp_path)


def test_a_book_with_every_kind_of_position():
    def day(month, number):
        return datetime.date(2026, month, number)

    pair, three = ["ALDRA", "DELMA"], ["ALDRA", "CORVO", "ESKER"]
    note = {"coupon": 0.02, "coupon_barrier": 0.7, "knock_in": 0.6, "notional": 1000}
    assert list(hv.read_book(HERE / "book_1.csv")) == [
        (1500, hv.Spot("ALDRA")),
        (-800, hv.Forward("BRYNT", 144.5, day(6, 19))),
        (4000, hv.European("CORVO", "call", 45, day(9, 18))),
        (600, hv.American("DELMA", "put", 205, day(6, 19), vol=0.28)),
        (5000, hv.Bermudan("ESKER", "put", 26, day(12, 18), [day(3, 20), day(6, 19), day(9, 18)])),
        (-2000, hv.Barrier("ALDRA", "call", 85, 0.75, 70, "down-out", 1.5)),
        (500, hv.GeometricBasket(["ALDRA", "BRYNT", "DELMA"], "call", 135, 1)),
        (1200, hv.ArithmeticBasket(three, "put", 60, 1, weights=[0.5, 0.3, 0.2])),
        (-400, hv.Spread(["DELMA", "BRYNT"], "call", 70, 0.5)),
        (700, hv.BestOf(["ALDRA", "CORVO"], "call", 90, 0.5, weights=[1, 2])),
        (-300, hv.WorstOf(["BRYNT", "DELMA"], "put", 135, day(9, 18), weights=[1.5, 1])),
        (2500, hv.BermudanBasket(["CORVO", "ESKER"], "put", 34, 1, 4)),
        (250, hv.Lookback(["BRYNT"], "put", 0.5, 6, maximum=150.25)),
        (100, hv.Autocallable(pair, [88.5, 205], 2, 8, **note)),
    ]


def test_a_book_with_cash_a_bond_and_several_currencies():
    book = hv.read_book(HERE / "book_2.csv")
    assert list(book)[3:] == [
        (-1500, hv.European("DELMA", "call", 230, "2026-06-19")),
        (1_000_000, hv.Bond("USD", 0.04, "2033-11-15", 2)),
        (250_000, hv.Cash("EUR")),
        (-20_000_000, hv.Cash("JPY")),
    ]
    assert book.columns["currency"] == ("USD", "EUR", "USD", "USD", "USD", "EUR", "JPY")
