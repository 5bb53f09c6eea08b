"""Every instrument in a book file, against the same instrument built in Python."""

import io
import re

import pandas as pd
import pytest

import hpvar as hv
from hpvar._finance.instruments.base import Instrument
from hpvar._io.book_types import INSTRUMENTS, TYPES

QUARTERS = ["2026-03-20", "2026-06-19", "2026-09-18"]
NOTE = {"coupon": 0.02, "coupon_barrier": 0.7, "knock_in": 0.6, "notional": 1000}
EXOTICS = [
    (1500, hv.Spot("ALDRA")),
    (-800, hv.Forward("BRYNT", 144.5, "2026-06-19")),
    (4000, hv.European("CORVO", "call", 45, "2026-09-18")),
    (600, hv.American("DELMA", "put", 205, "2026-06-19", vol=0.28)),
    (5000, hv.Bermudan("ESKER", "put", 26, "2026-12-18", QUARTERS)),
    (-2000, hv.Barrier("ALDRA", "call", 85, 0.75, 70, "down-out", 1.5)),
    (500, hv.GeometricBasket(["ALDRA", "BRYNT", "DELMA"], "call", 135, 1)),
    (1200, hv.ArithmeticBasket(["ALDRA", "CORVO", "ESKER"], "put", 60, 1, weights=[0.5, 0.3, 0.2])),
    (-400, hv.Spread(["DELMA", "BRYNT"], "call", 70, 0.5)),
    (700, hv.BestOf(["ALDRA", "CORVO"], "call", 90, 0.5, weights=[1, 2])),
    (-300, hv.WorstOf(["BRYNT", "DELMA"], "put", 135, "2026-09-18", weights=[1.5, 1])),
    (2500, hv.BermudanBasket(["CORVO", "ESKER"], "put", 34, 1, dates=4)),
    (250, hv.Lookback("BRYNT", "put", 0.5, dates=6, maximum=150.25)),
    (100, hv.Autocallable(["ALDRA", "DELMA"], [88.5, 205], 2, dates=8, **NOTE)),
]
CALL = {"type": "call", "underlying": "A", "quantity": 1, "strike": 90, "expiry": 1}
BARRIER = CALL | {"type": "barrier-call", "barrier": 80, "kind": "down-out"}
BERMUDAN = CALL | {"type": "bermudan-call", "expiry": 2, "dates": 4}
BASKET = CALL | {"type": "arithmetic-basket-call", "underlying": "A|B"}
AUTOCALLABLE = CALL | {"type": "autocallable", "strike": "", "initial": 90, "dates": 4}


@pytest.fixture
def read(write):
    """Read a book whose rows are given as dictionaries."""
    return lambda *rows, **options: hv.read_book(
        write(pd.DataFrame(rows, dtype=object).to_csv(index=False)), **options
    )


@pytest.mark.parametrize("form", ["csv", "semicolons in lists", "continental", "xlsx", "parquet"])
def test_the_example(root, write, workbook, form):
    text = (root / "examples/data/exotics.csv").read_text()
    frame = pd.read_csv(io.StringIO(text))
    if form == "semicolons in lists":
        text = text.replace("|", " ; ")
    elif form == "continental":
        text = text.replace(",", ";").replace(".", ",")
        text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text)
    if form == "xlsx":
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        path = workbook(Book=[list(frame), *cells])
    else:
        path = write(frame.to_parquet() if form == "parquet" else text)
    book = hv.read_book(path)
    assert list(book) == EXOTICS
    assert book.columns == {}


def test_every_instrument_has_a_type_an_example_and_a_line_in_the_manual(root):
    public = [getattr(hv, name) for name in hv.__all__]
    built_in = {c for c in public if isinstance(c, type) and issubclass(c, Instrument)}
    examples = [*EXOTICS, *hv.read_book(root / "examples/data/mixed_book.csv")]
    assert set(INSTRUMENTS.values()) == {type(i) for _, i in examples} == built_in - {hv.Custom}
    lines = (root / "docs/files.md").read_text().splitlines()
    for kind in TYPES.values():
        words = [f"`{word}`" for word in (kind.name.replace("-put", "-call"), *kind.terms)]
        assert any(all(word in line for word in words) for line in lines), kind.name


@pytest.mark.parametrize("name", ["best-of-put", "Best Of Put", "BEST_OF_PUT"])
def test_spellings_of_a_type(read, name):
    assert list(read(BASKET | {"type": name})) == [(1, hv.BestOf(["A", "B"], "put", 90, 1))]


@pytest.mark.parametrize(
    ("row", "term", "cell", "expected"),
    [
        (BERMUDAN, "dates", "4.0", 4),
        (BERMUDAN, "dates", "20000", 20_000),
        (BERMUDAN, "dates", "1|", (1.0,)),
        (BERMUDAN, "dates", "0.5 | 1", (0.5, 1.0)),
        (BERMUDAN, "dates", "46192", (pd.Timestamp("2026-06-19").date(),)),
        (BERMUDAN, "dates", "Jun 19, 2026", (pd.Timestamp("2026-06-19").date(),)),
        (BASKET, "weights", "150%|(50%)", (1.5, -0.5)),
        (BARRIER, "kind", "Up and In", "up-in"),
        *[(BARRIER, "breached", cell, True) for cell in ("Yes", "TRUE", "1", "1.0")],
        *[(BARRIER, "breached", cell, False) for cell in ("no", "False", "0", "")],
        (AUTOCALLABLE, "call_barrier", "None", None),
        (AUTOCALLABLE, "call_barrier", "", 1.0),
        (AUTOCALLABLE, "call_barrier", "0", 0.0),
        (AUTOCALLABLE, "knock_in_dates", "252", 252),
    ],
)
def test_cells(read, row, term, cell, expected):
    [(_, instrument)] = read(row | {term: cell})
    assert getattr(instrument, term) == expected


def test_one_column_settles_the_date_order_and_the_decimal_mark_of_another(read):
    row = BERMUDAN | {"expiry": "01/12/2030", "dates": "01/02/2030|21/06/2030", "strike": "1,500"}
    [(_, option), _] = read(row, BASKET | {"weights": "0,5|0,5"})
    assert option == hv.Bermudan("A", "call", 1.5, "2030-12-01", ["2030-02-01", "2030-06-21"])


def test_a_book_may_have_both_underlying_and_underlyings(read):
    book = read(CALL, BASKET | {"underlying": "", "underlyings": "NA|0005"})
    assert book.underlyings == ("0005", "A", "NA")


@pytest.mark.parametrize(
    ("row", "column", "cell", "message"),
    [
        (CALL, "type", "barier-put", "Did you mean 'barrier-put'"),
        (CALL, "barrier", "80", "a call has no barrier"),
        (CALL, "breached", "no", "a call has no breached"),
        (CALL, "underlying", "A|B", "a call is on one asset"),
        (CALL, "underlyings", "B", "differs from the row's underlying"),
        (CALL, "strike", "90|100", "is a list"),
        (BASKET, "vol", "0.2", "an arithmetic-basket-call has no vol"),
        (BASKET, "underlying", "A,B", "has a comma"),
        (BASKET, "underlying", "A|A", "each once"),
        (BASKET, "underlying", "A|B;C", "has both"),
        (BASKET | {"type": "spread-put"}, "underlying", "A", "two underlyings"),
        (BASKET, "weights", "1|2|3", "3 entries for 2 assets"),
        (BASKET, "weights", "1||2", "has a gap"),
        (BASKET, "weights", "0.5,0.5", "Write a list as in"),
        (BASKET, "weights", "#N/A", "clear the cell"),
        (BARRIER, "barrier", "80%", "is a percentage"),
        (BARRIER, "kind", "", "has no kind"),
        (BARRIER, "kind", "down", "choose from 'down-out'"),
        (BARRIER, "breached", "maybe", "is not a flag"),
        (BERMUDAN, "dates", "0.25", "is not a count"),
        (BERMUDAN, "dates", "0", "from 1 to 20,000"),
        (BERMUDAN, "dates", "monthly", "is not a count, a date or years"),
        (BERMUDAN, "dates", "1|3", "runs past the expiry"),
        (BERMUDAN, "dates", "01/02/2030|01/03/2030", "is ambiguous"),
        (BERMUDAN | {"expiry": "21/06/2030"}, "dates", "03/15/2030", "day first|month first"),
        (AUTOCALLABLE, "coupon", "5", "0.05 for 5%"),
        (AUTOCALLABLE, "knock_in", "60", "give a fraction"),
        (AUTOCALLABLE, "notional", "none", "clear the cell"),
    ],
)
def test_faulty_cells(read, row, column, cell, message):
    with pytest.raises(hv.InputError, match=rf"csv', row 3, column '{column}': .*({message})"):
        read(CALL | {"expiry": row["expiry"]}, row | {column: cell})
