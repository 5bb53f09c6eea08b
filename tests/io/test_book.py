import datetime

import pandas as pd
import pytest

from hpvar import European, InputError, Spot
from hpvar._io.book import read_book

HEADER = "id,type,underlying,quantity,strike,expiry,vol\n"
JUNE = datetime.date(2030, 6, 21)
ROWS = [
    ["id", "type", "underlying", "quantity", "strike", "expiry", "vol", "Desk"],
    ["007", "stock", "NA", 1200, None, None, None, "cash"],
    ["b", "call", "0005", -5, 100.5, 0.25, 0.3, None],
    ["c", "put", "TRUE", 2.5, 90, JUNE, None, "flow"],
]
POSITIONS = [
    (1200, Spot("NA")),
    (-5, European("0005", "call", 100.5, 0.25, vol=0.3)),
    (2.5, European("TRUE", "put", 90, JUNE)),
]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "typed by hand"])
def test_book(write, workbook, form):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    if form == "xlsx":
        path = workbook(Book=ROWS)
    elif form == "parquet":
        path = write(frame.astype({"expiry": "string"}).to_parquet())
    elif form == "csv":
        path = write(frame.to_csv())
    else:
        path = write("""
            Positions at the close

            Desk; Volatility; Expiry; Strike; QTY; Ticker; Type; ID
            cash; ; -; n/a; 1.200; NA; Stock; 007
            ; 30 %; 0,25; 100,5; (5); 0005; CALL; b
            flow; ; 21.06.2030; 90; 2,5; TRUE; Put; c
        """)
    book = read_book(path)
    assert list(book) == POSITIONS
    assert book.ids == ("007", "b", "c")
    assert book.columns == {"Desk": ("cash", "", "flow")}


def test_stocks_need_three_columns(write):
    book = read_book(write("type,underlying,quantity\nstock,A,1\nstock,B,0"))
    assert list(book) == [(1, Spot("A")), (0, Spot("B"))]
    assert book.ids == ("1", "2")


def test_options_settle_ambiguities(write):
    path = write(HEADER + 'a,put,A,"1,000",90,01/02/2030,')
    with pytest.raises(InputError, match="column 'quantity': '1,000' is ambiguous"):
        read_book(path)
    with pytest.raises(InputError, match="column 'expiry': '01/02/2030' is ambiguous"):
        read_book(path, decimal=".")
    assert list(read_book(path, decimal=".", day_first=True)) == [
        (1000, European("A", "put", 90, "2030-02-01"))
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,cal,A,1,90,1,", "'type': 'cal' is not a type.*Did you mean 'call'"),
        ("Total,,,1,,,", "'type': an empty cell is not a type"),
        ("b,stock,,1,,,", "'underlying': .*no underlying"),
        ("b,stock,A,,,,", "'quantity': .*no quantity"),
        ("b,stock,A,NaN,,,", "'quantity': .*no quantity"),
        ("b,stock,A,ten,,,", "'quantity': 'ten' is not a number"),
        ("b,stock,A,1,90,,", "'strike': a stock has no strike"),
        ("b,call,A,1,,1,", "'strike': .*no strike"),
        ("b,call,A,1,-90,1,", "'strike': strike is -90"),
        ("b,call,A,1,90,,", "'expiry': .*no expiry"),
        ("b,call,A,1,90,-1,", "'expiry': .*expired"),
        ("b,call,A,1,90,2030,", "'expiry': expiry is 2030 years"),
        ("b,call,A,1,90,3M,", "'expiry': '3M' is neither a date nor years"),
        ("b,call,A,1,90,2030-02-30,", "'expiry': '2030-02-30' is not a date"),
        ("b,call,A,1,90,1,25", "'vol': vol is 25.*0.25"),
        ("b,call,A,1,90,1,#N/A", "'vol': '#N/A' is not a vol"),
    ],
)
def test_faulty_rows(write, row, message):
    with pytest.raises(InputError, match=rf"table\.csv', row 3, column {message}"):
        read_book(write(HEADER + "a,stock,A,1,,,\n" + row))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\ntype,underlying,size\nstock,A,1", "row 2: there is no column 'quantity'"),
        ("type,underlying,quantity\ncall,A,1", "row 2: .*Add a column 'strike'"),
        ("type,underlying,quantity,Quantity\nstock,A,1,2", "column 4: 'quantity' is also"),
    ],
)
def test_faulty_headers(write, text, message):
    with pytest.raises(InputError, match=message):
        read_book(write(text))


def test_large_book_agrees_with_pandas(data):
    path = data / "books" / "sp500_options.csv"
    expected = [
        (
            row.quantity,
            Spot(row.underlying)
            if row.type == "stock"
            else European(row.underlying, row.type, row.strike, row.expiry, vol=row.vol),
        )
        for row in pd.read_csv(path).itertuples()
    ]
    assert list(read_book(path)) == expected


def test_a_column_in_two_currencies_is_refused(tmp_path):
    file = tmp_path / "book.csv"
    rows = "type,underlying,quantity,strike,expiry\ncall,A,1,$100,1\nput,B,1,€90,1\n"
    file.write_text(rows, encoding="utf-8")
    with pytest.raises(InputError, match=r"row 3.*another currency"):
        read_book(file)
