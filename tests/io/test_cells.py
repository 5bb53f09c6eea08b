"""Spellings of numbers and dates."""

import datetime
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpvar import InputError
from hpvar._io.limits import LARGEST_NUMBER
from hpvar._io.prices import read_prices


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("cells") / "cells.csv"


def numbers(path, *cells, separator=";", **options):
    rows = [f'2024-01-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells, start=1)]
    path.write_text("\n".join([f"Date{separator}A", *rows]), encoding="utf-8")
    return read_prices(path, **options)["A"].tolist()


def dates(path, *cells, **options):
    """Read dates back in the order given, by way of a price that counts the rows."""
    rows = [f'"{cell}",{row}' for row, cell in enumerate(cells)]
    path.write_text("\n".join(["Date,A", *rows]), encoding="utf-8")
    return [f"{day:%Y-%m-%d}" for day in read_prices(path, **options).sort_values("A").index]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\xa0234,5", 1234.5), ("1'234.5", 1234.5),
        ("1,234,567", 1234567), ("1.234.567", 1234567), ("12,34,567.5", 1234567.5),
        ("0,125", 0.125), ("1234,567", 1234.567), ("1,5E+03", 1500), ("+.5", 0.5), ("5.", 5),
        ("$1,234.50", 1234.5), ("-$2.5", -2.5), ("12,5 €", 12.5), ("(2.5)", -2.5), ("−2.5", -2.5),
    ],
)  # fmt: skip
def test_spellings_of_numbers(path, text, value):
    assert numbers(path, text) == [value]


@pytest.mark.parametrize("text", ["", ".", "-", "NA", "n/a", "#N/A", "NaN", "null", "None"])
def test_marks_for_a_gap(path, text):
    assert math.isnan(numbers(path, "1", text)[1])


@pytest.mark.parametrize(
    "text", ["abc", "1_000", "1,23,4", "1 2", "--1", "0x10", "1.5M", "5%", "inf", "1e999", "(-1)"]
)
def test_not_numbers(path, text):
    with pytest.raises(InputError, match="row 3, column 'A'"):
        numbers(path, "1.5", text)


@pytest.mark.parametrize(("text", "separator"), [("1,234", ";"), ("1,234", ","), ("1.234", ";")])
def test_ambiguous_mark(path, text, separator):
    with pytest.raises(InputError, match=f"row 3.*'{text}' is ambiguous.*decimal=.*--decimal"):
        numbers(path, "7", text, separator=separator)
    other = "." if text[1] == "," else ","
    assert numbers(path, text, separator=separator, decimal=text[1]) == [1.234]
    assert numbers(path, text, separator=separator, decimal=other) == [1234]


def test_other_cells_settle_the_mark(path, write):
    assert numbers(path, "1,234", "1,5") == [1.234, 1.5]
    assert numbers(path, "1,234", "1.5") == [1234, 1.5]
    assert numbers(path, "1.234", separator=",") == [1.234]
    assert read_prices(write("Date;Open;Close\n2024-01-02;1,2;1,234")).iloc[0, 0] == 1.234


def test_marks_may_not_be_mixed(path):
    with pytest.raises(InputError, match=r"row 2.*'1,5' is not a number with a decimal point"):
        numbers(path, "1,5", "2.5", "3.5")
    with pytest.raises(InputError, match=r"'2\.5' is not a number with a decimal comma"):
        numbers(path, "2.5", decimal=",")


@given(st.lists(st.floats(-LARGEST_NUMBER, LARGEST_NUMBER), min_size=1, max_size=9))
def test_floats_read_back_exactly(path, values):
    assert numbers(path, *map(repr, values), separator=",") == values


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=9),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_amounts_read_back(path, cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert numbers(path, *cells) == [amount / 100 for amount in cents]


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31", "2024/1/31", "2024.01.31", "20240131", "2024年1月31日", "31/01/2024",
        "1/31/2024", "1/31/24", "31.01.24", "31. 1. 2024", "31 Jan 2024", "31-JAN-24", "31Jan2024",
        "January 31st, 2024", "Wed Jan 31 2024", "2024-Jan-31", "45322", "2024-01-31T23:30:00Z",
        "2024-01-31 00:00:00+09:00", "1/31/2024 4:00 PM",
    ],
)  # fmt: skip
def test_spellings_of_dates(path, text):
    assert dates(path, text) == ["2024-01-31"]


@pytest.mark.parametrize("text", ["", "Total", "2023-02-29", "13/13/2024", "2024", "0024-01-31"])
def test_not_dates(path, text):
    with pytest.raises(InputError, match=r"row 3, column 'Date'.* is not a date"):
        dates(path, "2024-01-02", text)


def test_ambiguous_order(path):
    with pytest.raises(InputError, match=r"row 3.*'01/02/2024' is ambiguous.*--month-first"):
        dates(path, "01/01/2024", "01/02/2024")
    assert dates(path, "01/02/2024", day_first=True) == ["2024-02-01"]
    assert dates(path, "01/02/2024", day_first=False) == ["2024-01-02"]
    assert dates(path, "01/02/2024", "13/02/2024") == ["2024-02-01", "2024-02-13"]
    assert dates(path, "2024-01-02", day_first=True) == ["2024-01-02"]


def test_short_year_could_come_first(path):
    with pytest.raises(InputError, match="day or the year"):
        dates(path, "24-01-15")
    assert dates(path, "24-01-15", day_first=True) == ["2015-01-24"]
    assert dates(path, "24-01-99") == ["1999-01-24"]


def test_orders_may_not_be_mixed(path):
    with pytest.raises(InputError, match=r"row 4.*not a date with the day first"):
        dates(path, "13/02/2024", "14/02/2024", "02/15/2024")
    with pytest.raises(InputError, match="not a date with the month first"):
        dates(path, "13/02/2024", day_first=False)


@given(
    st.lists(
        st.dates(datetime.date(1969, 1, 1), datetime.date(2068, 1, 1)),
        min_size=1,
        max_size=9,
        unique=True,
    ),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y"]),
)
def test_dates_read_back(path, days, spelling):
    cells = [day.strftime(spelling) for day in days]
    assert dates(path, *cells, day_first=spelling.startswith("%d")) == list(map(str, days))
