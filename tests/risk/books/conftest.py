import numpy as np
import pytest

import hpvar as hv


@pytest.fixture
def book(prices):
    a, b, c = prices.iloc[-1]
    positions = [
        (10, hv.Spot("A")),
        (-20, hv.European("A", "put", a, 0.5, vol=0.3)),
        (5, hv.Forward("B", b, 1.0)),
        (-8, hv.Barrier("B", "call", b, 1.0, 0.9 * b, "down-out", 1.0)),
        (15, hv.GeometricBasket(["C", "A"], "call", (a * c) ** 0.5, 1.0)),
    ]
    return hv.Book(positions, ids="vwxyz", columns={"desk": ["p", "q", "p", "q", ""]})


@pytest.fixture
def repriced():
    """Return each position's loss in given scenarios, by `hv.price` alone."""

    def losses(book, market, days, spot, vol=None, rate=None):
        moved = hv.Scenarios(spot, vol, rate, elapsed_days=days)
        return np.array(
            [
                quantity * (hv.price(i, market).value - hv.price(i, market, scenarios=moved).value)
                for quantity, i in book
            ]
        )

    return losses


@pytest.fixture(scope="session")
def real(data):
    """The real book, and its market."""
    book = hv.read_book(data / "books/sp500_options.csv")
    prices = hv.read_prices(data / "prices/sp500_wide_2018_joined.csv")
    return book, hv.Market.from_prices(prices[list(book.underlyings)], rate=0.025)
