"""Histories of volatilities, exchange rates and curves, tables of shocks, and a file's options."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hpvar as hv
from hpvar._io.levels import split_tenor


@pytest.fixture
def dated(write):
    """Write a history whose rows are on consecutive days."""

    def dated(header, *rows, name="table.csv"):
        lines = (f"2030-01-{day:02},{row}" for day, row in enumerate(rows, 7))
        return write("\n".join([f"Date,{header}", *lines]), name)

    return dated


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("SPX:30d", ("SPX", 30 / 365)),
        ("SPX:0.25", ("SPX", 0.25)),
        ("SPX:2", ("SPX", 2)),
        ("CAC 40 3 Mo", ("CAC 40", 0.25)),
        ("NYSE:IBM_1y", ("NYSE:IBM", 1)),
        *[(name, (name, None)) for name in ("CAC 40", "T:7203", "3M", "NYSE:IBM", "A 3x")],
    ],
)
def test_tenors_in_names(label, expected):
    assert split_tenor(label) == expected


def test_volatilities(dated):
    one, surface = dated("Open,Close", "19,20", name="a.csv"), dated("1m,0.5", "21%,0.22")
    found = hv.read_vols(f"A={one}", f"B={surface}::fractions", {"C:1y": one}, percent=True)
    expected = {"A": 0.2, ("B", 1 / 12): 0.21, ("B", 0.5): 0.22, ("C", 1): 0.2}
    assert found.iloc[0].to_dict() == expected
    with pytest.raises(hv.InputError, match="is also in"):
        hv.read_vols(f"A:12m={one}", f"A:1y={one}", percent=True)


@pytest.mark.parametrize(
    ("read", "percent", "fractions"),
    [
        (hv.read_vols, ("20", "21"), ("0.2", "0.21")),
        (lambda file: hv.read_curves(file)["USD"], ("4", "4.1"), ("0.04", "0.041")),
        (lambda file: hv.read_curves(file)["USD"], ("0.1", "0.12"), ("0.001", "0.0012")),
    ],
)
def test_the_wrong_unit(dated, read, percent, fractions):
    high, low = dated("1y", *percent, name="a.csv"), dated("1y", *fractions)
    with pytest.raises(hv.InputError, match=r"a\.csv.*FILE::percent"):
        read(f"USD={high}")
    with pytest.raises(hv.InputError, match="seems to hold fractions"):
        read(f"USD={low}::percent")
    pd.testing.assert_frame_equal(read(f"USD={high}::percent"), read(f"USD={low}"))


@pytest.mark.parametrize(
    ("name", "header", "row", "expected"),
    [
        ("", "Nikkei,EUR/GBP,JPY_per_USD,Change", "9,0.9,150,1%", {"EURGBP": 0.9, "USDJPY": 150}),
        ("EURUSD=", "Open,Close", "1,1.1", {"EURUSD": 1.1}),
        ("eur=", "USD,JPY,Note", "1.1,160,x", {"EURUSD": 1.1, "EURJPY": 160}),
    ],
)
def test_exchange_rates(dated, name, header, row, expected):
    assert hv.read_fx(f"{name}{dated(header, row)}").iloc[0].to_dict() == expected


@pytest.mark.parametrize(("name", "message"), [("", "EUR=FILE"), ("EURO=", "neither a pair")])
def test_bare_currencies_need_their_unit(dated, name, message):
    with pytest.raises(hv.InputError, match=message):
        hv.read_fx(f"{name}{dated('USD,JPY', '1.1,160')}")


def test_curves(dated):
    one, wide = dated("DGS", "0.03", "0.031", "0.03", name="a.csv"), dated("10y,3 Mo", "4%,3%")
    found = hv.read_curves(wide, f"EUR:2y={one}", f"EUR:6m={one}", f"JPY={one}", currency="usd")
    assert found["USD"].iloc[0].to_dict() == {0.25: 0.03, 10: 0.04}
    assert list(found["EUR"]) == [0.5, 2]
    assert hv.Market.from_prices(None, curves={"JPY": found["JPY"]}).zero_rate(7) == 0.03
    with pytest.raises(hv.InputError, match="USD=FILE"):
        hv.read_curves(wide)
    with pytest.raises(hv.InputError, match="USD:10y=FILE"):
        hv.read_curves(f"USD={one}::par")
    with pytest.raises(hv.InputError, match="tenor 'spread'"):
        hv.read_curves(f"USD={dated('1y,spread', '0.03,0.01')}")


def assert_at_par(yields, zeros):
    market = hv.Market({}, 0.0, curves={"USD": zeros.dropna().to_dict()})
    for tenor, par in yields.dropna().items():
        bond = hv.Bond("USD", par if tenor >= 0.5 else 0.0, tenor)
        interest = 1 if tenor >= 0.5 else 1 + par * tenor
        assert hv.price(bond, market).value * interest == pytest.approx(1, abs=1e-10)


def test_par_bonds_are_worth_par(dated):
    rows = "3,3.2,3.5,4,4.5", "3,3.2,,4,4.5", ",,3.5,4,", ",,,,", "3,3,3,3,3"
    file = f"USD={dated('3 Mo,6 Mo,2 Yr,10 Yr,30 Yr', *rows)}::percent"
    with pytest.warns(hv.HpvarWarning, match="taken as zero rates.*--par"):
        yields = hv.read_curves(file)["USD"]
    pd.testing.assert_frame_equal(yields, hv.read_curves(f"{file}::zero", par=True)["USD"])
    zeros = hv.read_curves(file, par=True)["USD"]
    assert zeros.isna().sum(axis=1).tolist() == [0, 0, 3, 5, 0]
    np.testing.assert_allclose(zeros.iloc[-1, 1:], 2 * np.log(1.015))
    for row in (0, 1, 2):
        assert_at_par(yields.iloc[row], zeros.iloc[row])


def test_par_yields_that_no_curve_gives(dated):
    with pytest.raises(hv.InputError, match="'2030-01-07' at par"):
        hv.read_curves(f"USD={dated('20y,30y', '0.01,0.5')}", par=True)


def test_the_real_files(data):
    folder = data / "factors"
    for file in folder.glob("cboe_*.csv"):
        assert 0.1 < hv.read_vols({"SPX": file}, percent=True)["SPX"].median() < 0.3
    ecb = hv.read_fx(folder / "ecb_eurofxref-hist.csv")
    assert (ecb.shape[1], ecb.loc["1999-01-04", "EURUSD"]) == (41, 1.1789)
    assert list(hv.read_fx(folder / "hull_four_indices.csv")) == ["GBPUSD", "USDEUR", "USDJPY"]
    treasury = {"USD": folder / "ust_par_1990_2024.csv"}
    yields, zeros = (hv.read_curves(treasury, percent=True, par=x)["USD"] for x in (False, True))
    for day in ("1990-01-02", "2004-06-01", "2024-12-31"):
        assert_at_par(yields.loc[day], zeros.loc[day])


def test_shocks(write):
    text = """
        Scenario,asset,currency,spot,vol,fx,rate,start,date,comment
        NA,,,-20%,0.15,,,,,a crash
        day,,,,,,,,2008-10-15,
        NA,A,eur,-0.3,,-5%,0,,,
        month,,,,,,,2008-09-30,2008-10-31,
    """
    assert hv.read_shocks(write(text)) == {
        "NA": hv.Shock({"*": -0.2, "A": -0.3}, 0.15, {"EUR": -0.05}),
        "day": datetime.date(2008, 10, 15),
        "month": (datetime.date(2008, 9, 30), datetime.date(2008, 10, 31)),
    }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,,-20,,,", "-0.2 for -20%"),
        ("a,,-0.2,,,", "given twice"),
        ("b,,#N/A,,,", "clear the cell"),
        ("b,,,,,", "no shock and no date"),
        (",,0.1,,,", "is not a name"),
        ("a,,,,2008-10-15,", "a name of their own"),
        ("b,A,,,2008-10-15,", "Clear its target"),
        ("b,,,2008-10-15,,", "needs a later date"),
        ("b,,,,5,", "is not a date"),
        ("b,,0.1,,,0.2", "'equity' would not be read"),
    ],
)
def test_faulty_shocks(write, row, message):
    with pytest.raises(hv.InputError, match=message):
        hv.read_shocks(write(f"name,target,spot,start,end,equity\na,,-0.1,,,\n{row}"))


def test_shocks_whose_names_nearly_match(write):
    with pytest.warns(hv.HpvarWarning, match="'Crash', 'crash' are two scenarios"):
        hv.read_shocks(write("name,spot,vol\nCrash,-0.2,\ncrash,,0.1"))


def test_each_file_has_its_own_options(write, workbook):
    text = write("Date;Ü;B\n01/02/2030;1,500;2".encode("cp1252"), "a::b.csv")
    sheets = workbook(
        One=[["Date", "C"], ["02/01/2030", 3]], Two=[["Date", "C"], ["02/01/2030", 4]]
    )
    own = f"X={text}::encoding=cp1252::decimal=,::day-first::column=Ü"
    found = hv.read_prices(own, f"{sheets}::sheet=Two", day_first=False, decimal=".")
    assert found.loc["2030-02-01"].to_dict() == {"X": 1.5, "C": 4}
    book = write("type;ticker;qty\nstock;A;1,500", "book.csv")
    assert list(hv.read_book(f"{book}::decimal=,")) == [(1.5, hv.Spot("A"))]


def test_a_path_is_never_taken_for_a_suffix(dated):
    plain, odd = dated("A", "1", name="a.csv"), dated("B", "2", name="a.csv::column=A")
    assert hv.read_prices(str(odd), f"EQ::C={plain}").iloc[0].to_dict() == {"B": 2, "EQ::C": 1}


@pytest.mark.parametrize("suffix", ["percent", "colum=A", "column=", "", "day-first::month-first"])
def test_faulty_suffixes(dated, suffix):
    with pytest.raises(hv.InputError, match=r"table\.csv': '::"):
        hv.read_prices(f"{dated('A', '1')}::{suffix}")


def test_a_shared_column_is_for_the_files_that_have_it(dated):
    files = dated("Open,Close", "1,2", name="A.csv"), dated("B,C", "3,4")
    assert hv.read_prices(files, column="open").iloc[0].to_dict() == {"A": 1, "B": 3, "C": 4}
    with pytest.raises(hv.InputError, match="no column 'Mid'"):
        hv.read_prices(files, column="Mid")
