import numpy as np
import pandas as pd
import pytest

from hpvar import HpvarWarning, InputError
from hpvar._io.prices import read_prices

QUOTE = "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-02,1,2,3,4,5,600\n"
ODD_TICKERS = ["NA", "NAN", "LOW", "OPEN", "TRUE", "0005", "NAV", "DAY"]


def as_dict(frame):
    return frame.replace(np.nan, None).to_dict("list")


def test_dates_ascend_and_nothing_is_filled_or_dropped(write):
    prices = read_prices(write("Date,B,A,C\n2024-01-04,-3,0,\n2024-01-02,1,,\n2024-01-03,,,\n"))
    assert isinstance(prices.index, pd.DatetimeIndex)
    assert prices.index.day.tolist() == [2, 3, 4]
    assert (prices.dtypes == np.float64).all()
    assert list(prices) == ["B", "A", "C"]
    assert as_dict(prices) == {"B": [1, None, -3], "A": [None, None, 0], "C": [None] * 3}


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (QUOTE, None, {"XYZ": [5]}),
        (QUOTE.upper(), None, {"XYZ": [5]}),
        (QUOTE, "open", {"XYZ": [1]}),
        ("Date,Close/Last,Volume\n2024-01-02,$4.50,7", None, {"XYZ": [4.5]}),
        ("Date,Close,Average\n2024-01-02,4,7", None, {"XYZ": [4]}),
        ("Date,Price,Note\n2024-01-02,4,checked", None, {"XYZ": [4]}),
        ("2024-01-02,4.5\n2024-01-03,5", None, {"XYZ": [4.5, 5]}),
        ("Date,GOLD\n2024-01-02,4", None, {"GOLD": [4]}),
        ("Date,LOW\n2024-01-02,4", None, {"LOW": [4]}),
        ("Date,LOW,OPEN\n2024-01-02,4,5", None, {"LOW": [4], "OPEN": [5]}),
        ("Date,Growth,Value\n2024-01-02,4,5", None, {"Growth": [4], "Value": [5]}),
        ("Date,A,LOW\n2024-01-02,4,5", "LOW", {"LOW": [5]}),
        (",Date,A\n0,2024-01-02,4", None, {"A": [4]}),
        (",0005,0700\n2024-01-02,4,5", None, {"0005": [4], "0700": [5]}),
        ("Currency,USD\nDate,Close\n2024-01-02,4", None, {"XYZ": [4]}),
        ("Date,Symbol,Open,Close\n2024-01-02,A,4,5", None, {"A": [5]}),
        ("Date,Ticker,Level\n2024-01-02,A,4", None, {"A": [4]}),
    ],
)
def test_choice_of_column_and_name(write, text, column, expected):
    assert as_dict(read_prices(write(text, "XYZ.csv"), column=column)) == expected


def test_odd_tickers_in_a_wide_table(write):
    text = f"Date,{','.join(ODD_TICKERS)}\n2024-01-02,0,1,2,3,4,5,6,7"
    assert as_dict(read_prices(write(text))) == {t: [n] for n, t in enumerate(ODD_TICKERS)}


def test_odd_tickers_in_a_long_table(write):
    rows = [f"{ticker},2024-01-02,{n}\n" for n, ticker in enumerate(ODD_TICKERS)]
    prices = read_prices(write("ticker,date,close\n" + "".join(rows) + "NA,2024-01-01,9"))
    assert list(prices) == ODD_TICKERS
    assert as_dict(prices) == {t: [None if n else 9, n] for n, t in enumerate(ODD_TICKERS)}


@pytest.mark.parametrize("suffix", ["csv", "excel", "parquet"])
@pytest.mark.parametrize("layout", ["field first", "ticker first", "unnamed"])
def test_two_level_header(tmp_path, suffix, layout):
    frame = pd.DataFrame(
        [[1.0, 2, 3, 4], [5, None, 7, 8]],
        pd.to_datetime(["2024-01-02", "2024-01-03"]).rename("Date"),
        pd.MultiIndex.from_product([["Close", "Open"], ["LOW", "NA"]], names=["Price", "Ticker"]),
    )
    if layout == "ticker first":
        frame = frame.swaplevel(axis="columns").sort_index(axis="columns")
    elif layout == "unnamed":
        frame = frame.rename_axis(index=None, columns=[None, None])
    path = tmp_path / "prices.xlsx"
    getattr(frame, f"to_{suffix}")(path)
    assert as_dict(read_prices(path)) == {"LOW": [1, 5], "NA": [2, None]}
    assert as_dict(read_prices(path, column="open")) == {"LOW": [3, 7], "NA": [4, 8]}


def test_files_join_on_date(write):
    a, b = write(QUOTE, "a.csv"), write("Date,B\n2024-01-03,8\n2024-01-01,7", "b.csv")
    expected = {"A": [None, 5, None], "B": [7, None, 8]}
    assert as_dict(read_prices(f"A={a}", b)) == expected
    assert as_dict(read_prices([f"A={a}", str(b)])) == expected
    assert as_dict(read_prices({"A": a, "B": b})) == expected
    with pytest.raises(InputError, match=r"b\.csv.*'B' is also in .*a\.csv"):
        read_prices({"B": a}, b)
    with pytest.raises(InputError, match="No file"):
        read_prices([])


def test_equals_sign_in_name_and_path(write):
    path = write(QUOTE, "CL=F.csv")
    assert list(read_prices(str(path))) == ["CL=F"]
    assert list(read_prices(f"EURUSD=X={path}")) == ["EURUSD=X"]


def test_one_name_for_several_assets(write):
    with pytest.raises(InputError, match="'X' cannot stand for all of 'A', 'B'"):
        read_prices({"X": write("Date,A,B\n2024-01-02,1,2")})


def test_repeated_dates_that_agree_are_merged(write):
    text = "Date,A,B\n2024-01-02,1,\n2024-01-02,1.0,2\n"
    assert as_dict(read_prices(write(text))) == {"A": [1], "B": [2]}


def test_column_of_text_is_left_out_with_a_warning(write):
    with pytest.warns(HpvarWarning, match="'Note'"):
        assert list(read_prices(write("Date,A,Note\n2024-01-02,1,checked"))) == ["A"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Date,A\n2024-01-02,1\n2024-01-03,2\n2024-01-02,3",
            "row 4, column 'A': '3' is a second price for 2024-01-02, after '1' in row 2",
        ),
        ("date,ticker,close\n2024-01-02,A,1\n2024-01-02,B,2\n2024-01-02,B,3", "row 4.*row 3"),
        ("date,ticker,close\n2024-01-02,,1", "row 2, column 'ticker': an empty cell"),
        ("Date,A,A\n2024-01-02,1,2", "row 1, column 3: 'A' is also the heading of column 2"),
        ("Date,Open,High,Low\n2024-01-02,1,2,3", "no column of closing prices.*--column"),
        ("Date\n2024-01-02", "no prices"),
        ("Jour,A\noops,1\n2024-01-02,2", "row 2, column 'Jour': 'oops' is not a date"),
        ("oops,1.5\n2024-01-02,2", "row 1.*'oops' is not a date"),
        ("2024-01-02,1.5,2.5\n2024-01-03,1.5,2.5", "no header"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_prices(write(text))


def test_unknown_column(write):
    with pytest.raises(InputError, match=r"no column 'Mid'.*'Open', 'High'"):
        read_prices(write(QUOTE), column="Mid")


@pytest.mark.parametrize(
    ("name", "columns", "dialect"),
    [
        ("sp500_wide_2018_joined", None, {}),
        ("stocks20_wide", None, {}),
        ("fred_DCOILWTICO", None, {"na_values": "."}),
        ("yahoo_sp500", {"Adj Close": "yahoo_sp500"}, {"date_format": "%m/%d/%Y"}),
        ("cboe_vix_daily", {"CLOSE": "cboe_vix_daily"}, {}),
        ("eia_wti_daily", {"Price": "eia_wti_daily"}, {}),
        ("yfinance_multiheader_ABNB", {"Adj Close": "ABNB"}, {"skiprows": [1, 2]}),
        (
            "investing_sp500",
            {"Price": "investing_sp500"},
            {"thousands": ",", "date_format": "%m/%d/%Y"},
        ),
        (
            "nasdaq_nordic_FSKRS_semicolon",
            {"Closing price": "nasdaq_nordic_FSKRS_semicolon"},
            {"skiprows": 1, "sep": ";", "decimal": ","},
        ),
    ],
)
def test_vendors_files_agree_with_pandas_told_their_dialect(data, name, columns, dialect):
    path = data / "prices" / f"{name}.csv"
    expected = pd.read_csv(path, index_col=0, parse_dates=True, **dialect).sort_index()
    if columns:
        expected = expected[list(columns)].rename(columns=columns)
    pd.testing.assert_frame_equal(read_prices(path), expected.rename_axis("date"), rtol=1e-14)
