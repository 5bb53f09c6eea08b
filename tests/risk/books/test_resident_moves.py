"""Moves that stay on an engine give the losses that the same moves give on the host."""

import numpy as np
import pytest

import hpvar as hv
from hpvar._compute.backends import host_engine
from hpvar._compute.resident import DeviceArray, rows_on_host

pytestmark = pytest.mark.filterwarnings("ignore:.*are held still")
NAMES = ["A", "B", "C", "D", "E"]
MARKET = hv.Market(dict.fromkeys(NAMES, 100.0), 0.3, 0.03, 0.01, correlation=0.2)


@pytest.mark.parametrize(
    ("basket", "stays"),
    [
        (hv.GeometricBasket(["D", "A"], "call", 100, 1.0, weights=[0.25, 0.75]), True),
        (hv.GeometricBasket(NAMES, "put", 95, 0.5), True),
        (hv.GeometricBasket(["B", "C"], "put", 100, 5 / 252), False),
        (hv.GeometricBasket(["B", "C"], "put", 1e40, 1.0), False),
    ],
)
def test_a_geometric_basket(basket, stays, monkeypatch):
    book = hv.Book([(2, hv.European("E", "put", 100, 1.0)), (-3, basket)])
    loss = hv.BookLoss(book, MARKET)._prepare(threads=1)
    stream, trials = loss.stream("sobol", 1, 500), range(500)
    with host_engine(work=0) as engine:
        expected = loss.valuation.losses(engine, loss.moves(engine, stream, trials)).total
        if stays:
            monkeypatch.delattr(type(loss.valuation.positions[1]), "losses")
        found = loss.resident_losses(engine, stream, trials).total
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


def test_only_the_rows_that_are_asked_for_are_read():
    table, reads = np.arange(24.0).reshape(6, 4), []

    class Memory:
        def read(self, address, out):
            reads.append(len(out))
            out[:] = table.ravel()[address // 8 :][: len(out)]

    resident = DeviceArray(Memory(), 0, (6, 4), (4, 1), table.dtype)
    np.testing.assert_array_equal(rows_on_host(resident, [0, 3, 4]), table[[0, 3, 4]])
    assert rows_on_host(resident, []).shape == (0, 4)
    assert reads == [4, 8]
