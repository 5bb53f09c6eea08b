"""Cash, bonds and currencies in a book file."""

import pytest

import hpvar as hv

HEADER = "type,underlying,quantity,currency,coupon,expiry,frequency\nstock,A,1,USD,,,\n"


@pytest.mark.parametrize("heading", ["Currency", "CCY", "currency code", "cur", "Curr"])
def test_cash_and_bonds_need_no_underlying(write, heading):
    text = f"type,qty,{heading},coupon,maturity,freq\ncash,5,eur,,,\nBond,100,USD,4%,10,\n"
    book = hv.read_book(write(text + "bond,-7,USD,0,2,1"))
    bonds = (100, hv.Bond("USD", 0.04, 10)), (-7, hv.Bond("USD", 0, 2, 1))
    assert list(book) == [(5, hv.Cash("EUR")), *bonds]
    assert book._stated_currencies == {0: "EUR", 1: "USD", 2: "USD"}


@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        ("bond,,1,USD,4,10,", "coupon", "0.04 for 4%"),
        ("bond,,1,USD,,10,", "coupon", "has no coupon"),
        ("bond,,1,USD,4%,10,5", "frequency", "coupons in a year"),
        ("bond,T,1,USD,4%,10,", "underlying", "a bond has no underlying"),
        ("cash,,1,,,,", "currency", "has no currency"),
        ("cash,,1,EUR,1%,,", "coupon", "cash has no coupon"),
        ("stock,B,1,Euro,,,", "currency", "Write its code"),
        ("stock,B,1,GBp,,,", "currency", "pence"),
    ],
)
def test_faulty_rows(write, row, column, message):
    with pytest.raises(hv.InputError, match=f"row 3, column '{column}': .*{message}"):
        hv.read_book(write(HEADER + row))


def test_a_coupon_that_may_be_in_percent(write):
    with pytest.warns(hv.HpvarWarning, match="row 3.*write 0.875%"):
        hv.read_book(write(HEADER + "bond,,1,USD,0.875,10,"))


def test_what_were_labels_still_are(write):
    text = "type,underlying,quantity,frequency,currency\nstock,A,1,daily,$\nstock,A,2,4,N/A"
    book = hv.read_book(write(text))
    assert book.columns == {"frequency": ("daily", "4"), "currency": ("$", "N/A")}
    assert hv.BookLoss(book, hv.Market({"A": 2.0}, 0.2)).value == 6


def test_only_one_column_may_mix_currencies(write):
    with pytest.raises(hv.InputError, match="column 'ccy': 'EUR' differs"):
        hv.read_book(write("type,ticker,qty,currency,ccy\nstock,A,1,USD,USD\nstock,B,1,USD,EUR"))
