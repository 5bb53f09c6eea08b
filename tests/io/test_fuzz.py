"""Whatever is in a file, a reader returns finite figures or raises InputError.

Each round has its own seed. Set HPVAR_FUZZ_ROUNDS for a longer search.
"""

import csv
import dataclasses
import datetime
import json
import os
import random
from pathlib import Path

import numpy as np
import pytest

import hpvar as hv

from . import mutations

pytestmark = pytest.mark.filterwarnings("ignore::hpvar.HpvarWarning")

ROUNDS = int(os.environ.get("HPVAR_FUZZ_ROUNDS", 10))
ROOT = Path(__file__).parents[2]
FIT = json.loads((ROOT / "tests/formats/fit_schema_1.json").read_text())
BENCH = json.loads((ROOT / "tests/formats/bench_schema_1.json").read_text())
PORTFOLIO = b"""<?xml version="1.0" encoding="UTF-8"?>
<Portfolio><Trade id="ONE"><Trade id="X"/></Trade><Trade id="TWO">&amp;</Trade></Portfolio>"""
REPORT = """#TradeId,IsPar,Factor_1,ShiftSize_1,Factor_2,ShiftSize_2,Currency,Base NPV,Delta,Gamma
ONE,false,Curve/X/0/1Y,0.0001,,0,XXX,500,10.5,2
ONE,false,Spot/A/0/spot,0.01,,0,XXX,500,20,#N/A
ONE,false,Curve/X/0/1Y,0.0001,Spot/A/0/spot,0.01,XXX,500,0,3
TWO,false,Curve/X/0/1Y,0.0001,,0,XXX,700,1,0.25"""
ORE_COVARIANCE = "Curve/X/0,Curve/X/0,4\nSpot/A/0,Curve/X/0,1\nSpot/A/0,Spot/A/0,9"
SENSITIVITIES = "factor,delta,gamma,theta,level\nAAA,100,-300,2,50\nBBB,-50,0,1,20.5"
COVARIANCE = ",AAA,BBB\nAAA,0.04,0.01\nBBB,0.01,0.09"


def check_prices(prices):
    assert prices.size
    assert prices.index.is_monotonic_increasing
    assert prices.index.is_unique
    assert prices.columns.is_unique
    assert not np.isinf(prices.to_numpy(float)).any()  # a gap is NaN


def check_curves(curves):
    check_prices(curves["USD"])


def check_shocks(scenarios):
    assert scenarios
    assert all(isinstance(each, hv.Shock | datetime.date | tuple) for each in scenarios.values())


def check_book(book):
    for quantity, instrument in book:
        terms = np.hstack([np.array(term, object) for term in dataclasses.astuple(instrument)])
        assert np.isfinite([quantity, *(x for x in terms if isinstance(x, float))]).all()


def check_loss(loss):
    for figures in (loss.delta, loss.gamma, loss.covariance, loss.theta):
        assert figures is None or np.isfinite(figures).all()


def check_chain(chain):
    quotes = chain.quotes
    assert len(quotes)
    assert quotes[["expiry", "strike", "years"]].notna().all(axis=None)
    assert not np.isinf(quotes.select_dtypes(float)).any(axis=None)  # a gap is NaN
    assert not (quotes[["strike", "spot", "forward"]] <= 0).any(axis=None)


def check_fit(fit):
    assert np.isfinite([*fit.params.values(), fit.forward, fit.rmse]).all()


def check_bench(result):
    table = result.table
    assert np.isfinite(
        table.loc[table["status"] == "ok", ["throughput", "error"]].astype(float)
    ).all(axis=None)


@pytest.fixture
def readers(write):
    report, ore = write(REPORT, "report.csv"), write(ORE_COVARIANCE, "ore.csv")
    deltas, square = write(SENSITIVITIES, "deltas.csv"), write(COVARIANCE, "square.csv")
    return {
        "prices": lambda file: check_prices(hv.read_prices(file)),
        "vols": lambda file: check_prices(hv.read_vols(file, percent=True)),
        "fx": lambda file: check_prices(hv.read_fx(file)),
        "curves": lambda file: check_curves(hv.read_curves({"USD": file}, percent=True)),
        "par yields": lambda file: check_curves(hv.read_curves({"USD": file}, par=True)),
        "shocks": lambda file: check_shocks(hv.read_shocks(file)),
        "book": lambda file: check_book(hv.read_book(file)),
        "sensitivities": lambda file: check_loss(hv.read_delta_gamma(file, square)),
        "covariance": lambda file: check_loss(hv.read_delta_gamma(deltas, file)),
        "loadings": lambda file: hv.read_delta_gamma(deltas, None, loadings=file),
        "specific": lambda file: hv.read_delta_gamma(deltas, None, loadings=square, specific=file),
        "report": lambda file: check_loss(hv.read_delta_gamma(file, ore)),
        "ore covariance": lambda file: check_loss(hv.read_delta_gamma(report, file)),
        "portfolio": lambda file: check_loss(hv.read_delta_gamma(report, ore, trades=file)),
        "chain": lambda file: check_chain(hv.read_chain(file)),
        "bench": lambda file: check_bench(hv.read_bench(file)),
        "fit": lambda file: check_fit(hv.read_fit(file)),
    }


TABLES = {
    "prices": [
        "Date,AAA,BBB\n2024-01-02,1234.5,20.25\n2024-01-15,1235.75,\n2024-01-16,1230,22.5",
        "Date,Open,Close,Volume\n30/01/2024,1,2.5,100\n31/01/2024,2,3.5,200",
        "date,ticker,close\n2024-01-02,AAA,1.5\n2024-01-02,BBB,2\n2024-01-03,AAA,3",
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2024-01-02,1.5,2,3,4",
    ],
    "vols": ["Date,A 1m,A:0.5,B\n2024-01-02,20.5,21,30%\n2024-01-03,22,,31%"],
    "fx": ["Date,EURUSD,JPY_per_USD,DAX\n2024-01-02,1.1,150,9\n2024-01-03,1.12,N/A,8"],
    "curves": ["Date,3m,2y,10\n2024-01-02,3.1,3.5,4\n2024-01-03,3.12,,4.05"],
    "par yields": ["Date,1 Mo,2 Yr,10 Yr\n2024-01-02,0.03,0.035,0.04\n2024-01-03,0.031,,0.041"],
    "shocks": [(ROOT / "examples/data/shocks.csv").read_text()],
    "book": [
        (ROOT / "examples/data/mixed_book.csv").read_text(),
        "type,quantity,ccy,coupon,expiry\ncash,5,EUR,,\nbond,100,USD,4%,10",
        (ROOT / "examples/data/exotics.csv").read_text(),
        "type,underlying,quantity,strike,expiry,vol,side,multiplier,style,ccy\n"
        "stock,AAA,12,,,,buy,,,USD\ncall,AAA,5,105,2030-06-21,31%,sell,100,American,USD",
    ],
    "sensitivities": [SENSITIVITIES, "factor,delta,AAA,BBB\nAAA,100,-300,\nBBB,-50,40,0"],
    "covariance": [
        COVARIANCE,
        "AAA,BBB\n0.04,0.01\n0.01,0.09",
        "factor1,factor2,value\nAAA,AAA,0.04\nAAA,BBB,0.01\nBBB,BBB,0.09",
    ],
    "loadings": ["factor,market,size\nAAA,1.1,0.3\nBBB,0.8,-0.5", ",0\nAAA,1\nBBB,2"],
    "specific": ["factor,specific\nAAA,0.002\nBBB,0.004"],
    "report": [REPORT, REPORT.partition("\n")[2]],
    "ore covariance": [ORE_COVARIANCE, ",Curve/X/0,Spot/A/0\nCurve/X/0,4,1\nSpot/A/0,1,9"],
    "chain": [
        "date,expiry,strike,type,bid,ask,spot\n"
        "2025-01-02,2025-02-14,95,call,6.1,6.3,100\n2025-01-02,2025-02-14,95,put,0.5,0.6,100",
        "date,days,strike,vol\n2025-01-02,30,95,22.5\n2025-01-02,60,100,21",
        "Index,Last: 100.5\nDate: 2025-01-04\nExpiration,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n"
        "2025-02-14,AAA250214C00095000,6.1,6.3,95,AAA250214P00095000,0.5,0.6",
        "timestamp,expiry,instrument,type,strike,mark,underlying price\n"
        "2025-01-02 10:30,2025-02-14,BTC-14FEB25-95-C,call,95,0.06,100\n"
        "2025-01-02 10:30,2025-02-14,BTC-14FEB25-95-P,put,95,0.01,100",
    ],
}


def fuzz(readers, write, kind, make):
    for seed in range(ROUNDS):
        rng = random.Random(f"{kind} {seed}")
        content = make(rng)
        file = write(mutations.damaged(rng, content) if rng.random() < 0.25 else content)
        try:
            readers[kind](file)
        except hv.InputError as error:
            assert file.name in str(error), f"seed {seed}"  # noqa: PT017 (it need not raise)
        except Exception as error:
            error.add_note(f"The seed was {seed}, and the file is {file}.")
            raise


@pytest.mark.parametrize("kind", TABLES)
def test_the_tables_are_sound_before_they_are_changed(readers, write, kind):
    for table in TABLES[kind]:
        readers[kind](write(table))


@pytest.mark.parametrize("save", [mutations.as_text, mutations.as_excel, mutations.as_parquet])
@pytest.mark.parametrize("kind", TABLES)
def test_tables(readers, write, kind, save):
    tables = [list(csv.reader(table.splitlines())) for table in TABLES[kind]]
    fuzz(readers, write, kind, lambda rng: save(rng, mutations.edited(rng, rng.choice(tables))))


@pytest.mark.parametrize(
    ("kind", "save", "content"),
    [
        ("sensitivities", mutations.as_array, [[100.0, -300, 40], [-50, 40, 0]]),
        ("covariance", mutations.as_array, [[0.04, 0.01], [0.01, 0.09]]),
        ("portfolio", mutations.damaged, PORTFOLIO),
        ("fit", mutations.as_json, FIT),
        ("bench", mutations.as_json, BENCH),
    ],
    ids=["array of sensitivities", "array of covariances", "portfolio", "fit", "bench"],
)
def test_other_files(readers, write, kind, save, content):
    fuzz(readers, write, kind, lambda rng: save(rng, content))
