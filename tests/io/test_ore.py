import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hpvar as hv
from hpvar import HpvarWarning, InputError, read_delta_gamma

HEADER = "#TradeId,IsPar,Factor_1,ShiftSize_1,Factor_2,ShiftSize_2,Currency,Base NPV,Delta,Gamma\n"
ROWS = r"""ONE,false,DiscountCurve/XXX/0/1Y,0.0001,,0,XXX,500,10.5,2
ONE,false,EquitySpot/A\/B/0/spot,0.01,,0,XXX,500,20,#N/A
ONE,false,DiscountCurve/XXX/0/1Y,0.0001,EquitySpot/A\/B/0/spot,0.01,XXX,500,0,3
TWO,false,DiscountCurve/XXX/0/1Y,0.0001,,0,XXX,700,1,0.25
TWO,false,EquitySpot/A\/B/0/spot,0.01,DiscountCurve/XXX/0/1Y,0.0001,XXX,700,0,4
"""
COVARIANCE = r"""DiscountCurve/XXX/0/12M DiscountCurve/XXX/0/12M 4
EquitySpot/A\/B/0/spot DiscountCurve/XXX/0/12M 1
EquitySpot/A\/B/0/spot EquitySpot/A\/B/0/spot 9
"""
LONGER_ROWS = ROWS.replace("\n", ",YYY,99,99,99\n")


@pytest.fixture
def read(write):
    def read(report=HEADER + ROWS, covariance=COVARIANCE, **options):
        return read_delta_gamma(write(report, "s.csv"), write(covariance, "c.csv"), **options)

    return read


@pytest.mark.parametrize(
    "report",
    [
        HEADER + ROWS,
        ROWS,
        LONGER_ROWS,
        HEADER[:-1] + ",Currency(Trade),Base NPV(Trade),Delta(Trade),Gamma(Trade)\n" + LONGER_ROWS,
        HEADER + ROWS.replace("\n", ",YYY,99,99,99\n" + HEADER + "# a comment\n", 1),
    ],
    ids=["10 fields", "no header", "14 fields and no header", "14 fields", "joined reports"],
)
@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_trades_are_added_by_factor(read, report, separator):
    loss = read(report, COVARIANCE.replace(" ", separator))
    assert loss.factors == ("DiscountCurve/XXX/0", r"EquitySpot/A\/B/0")
    assert_array_equal(loss.delta, [11.5, 20])
    assert_array_equal(loss.gamma, [[2.25, 7], [7, 0]])
    assert_array_equal(loss.covariance, [[4, 1], [1, 9]])


def test_choice_of_trades(read, write):
    assert_array_equal(read(trades=["TWO"]).delta, [1, 0])
    portfolio = write(
        '<Portfolio><Trade id="ONE"><Trade id="TWO"/></Trade><Trade id="NEW"/></Portfolio>', "p.xml"
    )
    with pytest.warns(HpvarWarning, match="1 of the 2 trades.*'NEW'"):
        assert_array_equal(read(trades=portfolio).delta, [10.5, 20])


def test_gamma_without_crosses_is_a_vector(read):
    assert_array_equal(read(ROWS.splitlines()[0]).gamma, [2])
    assert read(ROWS.splitlines()[1]).gamma is None


def chain_of_factors(size):
    """Write a report with a cross gamma between neighbours, and triples of variances alone."""
    rows = [f"T,false,A/B/{i},1,,0,X,0,3,-2\n" for i in range(size)]
    rows += [f"T,false,A/B/{i},1,A/B/{i + 1},1,X,0,0,0.5\n" for i in range(size - 1)]
    return "".join(rows), "".join(f"A/B/{i} A/B/{i} 4\n" for i in reversed(range(size)))


def test_a_large_report_makes_no_matrix(read):
    size = 10_000
    tracemalloc.start()
    try:
        loss = read(*chain_of_factors(size), reduction="krylov")
        result = hv.var(loss, 0.99, method="moment-normal")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * size**2  # a quarter of a matrix
    variance = size * 3**2 * 4 + 4**2 * (size * 2**2 + 2 * (size - 1) * 0.5**2) / 2
    assert result.var == pytest.approx(4 * size + 2.3263478740 * variance**0.5, rel=1e-3)


def test_a_large_report_still_shows_arrays(read):
    loss, eye = read(*chain_of_factors(2000)), np.eye(2000)
    assert_array_equal(loss.covariance, 4 * eye)
    assert_array_equal(loss.gamma, -2 * eye + (np.eye(2000, k=1) + np.eye(2000, k=-1)) / 2)


def test_only_the_triples_that_are_needed_fill_a_matrix(read):
    report, triples = chain_of_factors(2)[0], chain_of_factors(100_000)[1]
    loss = read(report, triples + "A/B/1 A/B/0 1\nA/B/1 A/B/7 2")
    assert_array_equal(loss.covariance, [[4, 1], [1, 4]])


def test_factors_without_variance(read):
    with pytest.warns(HpvarWarning, match="1 of the 2 risk factors.*zero variance"):
        loss = read(covariance=COVARIANCE.splitlines()[0])
    assert_array_equal(loss.covariance, [[4, 0], [0, 0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trades": ["TWOO"]}, "no trade 'TWOO'.*Did you mean 'TWO'"),
        ({"trades": []}, "is empty"),
        ({"trades": "TWO"}, "no such file.*in a list"),
        ({"report": ROWS.replace("XXX,700", "YYY,700")}, "row 4, column 'Currency': 'YYY'"),
        ({"report": ROWS.replace("10.5", "#N/A")}, "row 1, column 'Delta'"),
        ({"report": ROWS.replace("/0/1Y", "", 1)}, "row 1, column 'Factor_1'"),
        ({"report": HEADER + ROWS[:-5]}, "row 6: the table has 10 columns"),
        ({"covariance": "FXSpot/XXXYYY/0 FXSpot/XXXYYY/0 1"}, "none of the factors"),
        ({"covariance": "FXSpot/XXXYYY/0 FXSpot/XXXYYY/0 ?\n" + COVARIANCE}, "row 1.*'[?]'"),
    ],
)
def test_faults(read, change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<Portfolio><Trade", "cut short"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Portfolio/>', "not an ORE portfolio"),
        ("<Conventions/>", "not a list of <Trade"),
        ('<Portfolio><Trade id="NEW"/></Portfolio>', "none of its trades"),
    ],
)
def test_faulty_portfolios(read, write, text, message):
    with pytest.raises(InputError, match=message):
        read(trades=write(text, "p.xml"))


@pytest.mark.parametrize(
    ("portfolio", "method", "expected"),
    [
        (True, "moment-normal", 14_997_387.06),  # the figure that ORE publishes
        (False, "moment-normal", 15_035_051.32),
        (False, "exact", 15_004_569.59),
    ],
)
def test_example_of_ore(data, portfolio, method, expected):
    folder = data / "ore"
    with pytest.warns(HpvarWarning) as caught:
        loss = read_delta_gamma(
            folder / "sensitivity.csv",
            folder / "covariance.csv",
            trades=folder / "portfolio.xml" if portfolio else None,
        )
    assert portfolio or "106 of the 189 risk factors" in str(caught[0].message)
    assert hv.var(loss, 0.99, method=method).var == pytest.approx(expected, abs=0.01)
