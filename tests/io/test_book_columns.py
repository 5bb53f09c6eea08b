"""Columns that change a position are applied or refused, and never pass for labels."""

import pytest

import hpvar as hv

STOCK, CALL = hv.Spot("A"), hv.European("A", "call", 90, 1)


@pytest.fixture
def read(write):
    """Read a stock and an option, with further columns."""

    def read(heading, first, second, quantities=(5, 2), kind="call"):
        text = f"""
            type,underlying,quantity,strike,expiry,{heading}
            stock,A,{quantities[0]},,,{first}
            {kind},A,{quantities[1]},90,1,{second}
        """
        return hv.read_book(write(text))

    return read


@pytest.mark.parametrize(
    ("heading", "first", "second", "expected"),
    [
        ("side", "Buy", "SELL", [(5, STOCK), (-2, CALL)]),
        ("B/S", "S", "B", [(-5, STOCK), (2, CALL)]),
        ("Position", "short", "long", [(-5, STOCK), (2, CALL)]),
        ("multiplier", "", "100", [(5, STOCK), (200, CALL)]),
        ("Contract Size,side", "1,buy", "10,sell", [(5, STOCK), (-20, CALL)]),
        ("IV", "", "25%", [(5, STOCK), (2, hv.European("A", "call", 90, 1, vol=0.25))]),
        ("style", "", "American", [(5, STOCK), (2, hv.American("A", "call", 90, 1))]),
        ("exercise,dates", ",", "B,4", [(5, STOCK), (2, hv.Bermudan("A", "call", 90, 1, 4))]),
    ],
)
def test_applied(read, heading, first, second, expected):
    assert list(read(heading, first, second)) == expected


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("desk", "cash", "flow"),
        ("symbol", "A", "A300621C90"),
        ("position", "1", "2"),
        ("weight", "60%", "40%"),
        ("volume", "100", "200"),
        ("style", "growth", "European"),
        ("Put/Call", "", "C"),
        ("currency", "usd", "USD"),
        ("fx rate", "1.0", ""),
    ],
)
def test_labels_and_columns_that_change_nothing(read, heading, first, second):
    book = read(heading, first, second)
    assert list(book) == [(5, STOCK), (2, CALL)]
    assert book.columns == {heading: (first, second)}


def test_sides_may_only_confirm_signed_quantities(read):
    assert list(read("side", "", "sell", (5, -2))) == [(5, STOCK), (-2, CALL)]
    for quantities, side in [((5, -2), "buy"), ((-5, 2), "sell")]:
        with pytest.raises(hv.InputError, match=r"row 3, column 'side': .* contradicts"):
            read("side", "", side, quantities)


@pytest.mark.parametrize("kind", ["european-put", "bermudan-put", "best-of-put"])
def test_a_style_must_agree_with_a_type_that_has_one(read, kind):
    with pytest.raises(hv.InputError, match=f"column 'style': 'American' does not fit a {kind}"):
        read("style", "", "American", kind=kind)


@pytest.mark.parametrize(
    ("heading", "first", "second", "message"),
    [
        ("side", "buy", "", "has no side"),
        ("side", "buy", "pay", "is not a side"),
        ("multiplier", "1", "", "is not a multiplier"),
        ("multiplier", "1", "-100", "is not a multiplier"),
        ("multipler", "", "100", "Head the column 'multiplier'"),
        ("volatilty", "", "0.3", "Head the column 'vol'"),
        ("style", "", "Asian", "is not a style"),
        ("right", "", "put", "does not fit a call"),
        ("Base currency", "USD", "EUR", "differs from 'USD' in row 2"),
        ("Trade Ccy", "GBP", "GBp", "differs from 'GBP' in row 2"),
        ("fx", "1", "1.1", "--fx"),
        ("lot size", "1", "100", "'multiplier'"),
        ("dividend yield", "", "2%", "the market"),
        ("cap", "0", "120", "is not read"),
    ],
)
def test_refused(read, heading, first, second, message):
    with pytest.raises(hv.InputError, match=f"csv', row 3, column '{heading}': .*{message}"):
        read(heading, first, second)


@pytest.mark.parametrize("headings", ["vol,iv", "multiplier,contract size", "desk,maturity"])
def test_two_columns_for_one_term(read, headings):
    with pytest.raises(hv.InputError, match=r"row 1, column 7: .* is also the heading"):
        read(headings, ",", "1,1")
