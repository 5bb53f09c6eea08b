import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import hpvar as hv
from hpvar import HpvarWarning, InputError, read_delta_gamma

DELTAS = "factor,delta\nNA,100\nB,-50\n"
SQUARE = ",NA,B\nNA,4,1\nB,1,9\n"
MATRIX = [[4, 1], [1, 9]]


@pytest.fixture
def read(write):
    def read(sensitivities=DELTAS, covariance=SQUARE, **options):
        files = write(sensitivities, "s.csv"), write(covariance, "c.csv")
        return read_delta_gamma(*files, **options)

    return read


@pytest.fixture
def npy(tmp_path):
    def npy(array, name):
        np.save(tmp_path / name, array)
        return tmp_path / f"{name}.npy"

    return npy


def test_var_of_deltas(read):
    deviation = (100**2 * 4 - 2 * 100 * 50 * 1 + 50**2 * 9) ** 0.5
    assert hv.var(read(), 0.99, method="exact").var == pytest.approx(2.3263478740 * deviation)


def test_the_library_can_be_chosen(read):
    assert hv.var(read(lapack="scipy"), trials=2**13).details["lapack"] == "scipy"
    with pytest.raises(InputError, match=r"^lapack cannot be 'blis'"):
        read(lapack="blis")


def test_all_columns(read):
    loss = read("Title\n\nLevel,Theta,Gamma,DELTA,Risk factor,Desk\n10,,3,1,B,x\n2,-7,5,4,NA,y")
    assert loss.factors == ("B", "NA")
    assert loss.theta == -7
    assert_array_equal(loss.delta, [1 * 10, 4 * 2])
    assert_array_equal(loss.gamma, [3 * 10**2, 5 * 2**2])
    assert_array_equal(loss.covariance, [[9, 1], [1, 4]])


@pytest.mark.parametrize(
    "text",
    [
        "factor,delta,NA,B\nNA,1,2,3\nB,1,3,5",
        ",delta,B,NA\nNA,1,3,2\nB,1,5,3",
        "factor,delta,NA,B\nNA,1,2,\nB,1,3,5",
        "factor,delta,gamma,NA,B\nNA,1,2,,3\nB,1,5,,5",
    ],
)
def test_cross_gammas(read, text):
    assert_array_equal(read(text).gamma, [[2, 3], [3, 5]])


def test_factor_called_level(read):
    covariance = "level level 1\nslope slope 1"
    loss = read("factor,delta,level,slope\nlevel,1,2,3\nslope,1,3,5", covariance)
    assert_array_equal(loss.gamma, [[2, 3], [3, 5]])
    loss = read("factor,delta,level\nlevel,1,2\nslope,1,3", covariance)
    assert_array_equal(loss.delta, [2, 3])


def test_unknown_column_of_numbers_is_reported(read):
    with pytest.warns(HpvarWarning, match="'gama'"):
        assert read("factor,delta,gama\nNA,1,2\nB,1,2").gamma is None


@pytest.mark.parametrize(
    "text",
    [
        "Covariance, ten days\n\nfactor,b,na\nNA,1,4\nB,9,1",
        ",C,B,NA\nNA,0,1,4\nB,2,9,1\nC,7,2,0",
        ",NA,B\nNA,4,1\nB,,9",
        ",NA,B\nNA,4\nB,1,9",
        ";NA;B\nNA;4,0;1\nB;1;9",
        "NA,B\n4,1\n1,9",
        "    NA  B\nNA   4  1\nB    1  9",
        "NA NA 4\nNA B 1\nB B 9",
        "B\tNA\t1\nB\tB\t9\nNA\tNA\t4\nNA\tB\t1",
        "# made up\nfactor,factor,value\nNA,NA,4\n# more\nB,NA,1\nB,B,9\nC,C,1",
        "Covariance,Factor 2,Factor 1,Note\n4,NA,NA,x\n1,B,NA,\n9,B,B,",
    ],
)
def test_layouts_of_a_covariance(read, text):
    assert_array_equal(read(covariance=text).covariance, MATRIX)


@pytest.mark.parametrize("text", [",1,2\n1,4,1\n2,1,9", "1 2 1\n1 1 4\n2 2 9"])
def test_numbered_factors(read, text):
    assert_array_equal(read("factor,delta\n1,1\n2,1", text).covariance, MATRIX)


def test_one_factor(read):
    for text in (",A\nA,4", "A A 4"):
        assert_array_equal(read("factor,delta\nA,1", text).covariance, [[4]])


def test_one_workbook_for_both(workbook):
    path = workbook(
        Risk=[["factor", "delta", "A", "B"], ["A", 1, 2, 3], ["B", 1, 3, 5]],
        Market=[[None, "A", "B"], ["A", 4, 1], ["B", 1, 9]],
    )
    loss = read_delta_gamma(path, path)
    assert_array_equal(loss.gamma, [[2, 3], [3, 5]])
    assert_array_equal(loss.covariance, MATRIX)


@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from(["csv", "parquet", "triples"]))
def test_covariances_read_back_exactly(tmp_path_factory, seed, size, form):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.getbasetemp()
    names = ["NA", "0005", "TRUE", "é", "a b", "x,y"][:size]
    root = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-6, 6, (size, 1))
    matrix = pd.DataFrame(root @ root.T, names, names)
    shuffled = matrix.iloc[rng.permutation(size), rng.permutation(size)]
    if form == "triples":
        shuffled.stack().to_csv(folder / "c", header=False)
    else:
        getattr(shuffled, f"to_{form}")(folder / "c")
    pd.DataFrame({"factor": names, "delta": 1}).to_csv(folder / "s")
    assert_array_equal(read_delta_gamma(folder / "s", folder / "c").covariance, matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("factor,exposure\nNA,1", "no column 'delta'"),
        ("label,delta\nNA,1", "no column 'factor'"),
        (DELTAS + "BB,1", r"row 4, column 'factor': 'BB' is not in the covariance.*mean 'B'"),
        (DELTAS + "B,1", "row 4, column 'factor': 'B' is also in row 3"),
        ("factor,delta\nNA,NaN", "row 2, column 'delta': 'NaN'"),
        ("factor,delta,gamma\nNA,1,", "row 2, column 'gamma': an empty cell"),
        ("factor,delta,NA\nNA,1,2\nB,1,3", "row 3.*'B' has no column of cross gammas"),
        ("factor,delta,gamma,NA,B\nNA,1,2,9,3\nB,1,5,3,5", "row 2, column 'NA': '9' differs"),
        ("factor,delta,NA,B\nNA,1,2,3\nB,1,4,5", "symmetric"),
    ],
)
def test_faulty_sensitivities(read, text, message):
    with pytest.raises(InputError, match=rf"s\.csv.*{message}"):
        read(sensitivities=text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",NA,B\nNA,4,1\nB,2,9", "symmetric"),
        (",NA,B\nNA,4,NaN\nB,1,9", "row 2, column 'B': 'NaN'"),
        (",NA,B\nNA,4,\nB,,9", "row 3, column 'NA': an empty cell"),
        (",NA,B,C\nNA,4,1,0\nB,1,9,0", "no row for 'C'"),
        (SQUARE + "C,0,0", "row 4, column 1: 'C' has a row but no column"),
        ("NA,B\n4,1", "1 rows for 2 factors"),
        ("4,1\n1,9", "not a labelled covariance"),
        ("4.5,1,0\n1,9,0\n0,0,1", "not a labelled covariance"),
        ("NA NA 4\nNA B 1\nB B 9\nB NA 2", "row 4, column 'value': '2' differs from '1' in row 2"),
        ("NA NA 4\nNA B 1", "row 2, column 'factor 2': 'B' has a covariance but no variance"),
        ("NA B oops\nNA NA 4\nB B 9", "row 1, column 'value': 'oops'"),
        ("NA B\nNA NA 4\nB B 9", "row 1: the table has 3 columns"),
    ],
)
def test_faulty_covariances(read, text, message):
    with pytest.raises(InputError, match=rf"c\.csv.*{message}"):
        read(covariance=text)


def test_repair_is_passed_on(read):
    indefinite = ",NA,B\nNA,1,2\nB,2,1"
    with pytest.raises(InputError, match="repair"):
        hv.var(read(covariance=indefinite), method="exact")
    with pytest.warns(HpvarWarning):
        hv.var(read(covariance=indefinite, repair=True), method="exact")


@pytest.mark.parametrize(
    ("array", "gamma"),
    [([7, 8], None), ([[7, 2], [8, 5]], [2, 5]), ([[7, 2, 3], [8, 3, 5]], [[2, 3], [3, 5]])],
)
def test_arrays(npy, array, gamma):
    loss = read_delta_gamma(npy(array, "s"), npy(np.float32(MATRIX), "c"))
    assert_array_equal(loss.delta, [7, 8])
    assert_array_equal(loss.gamma, gamma)
    assert_array_equal(loss.covariance, MATRIX)


def test_an_array_takes_the_labels_of_the_other_file(npy, write):
    for files in ((write(DELTAS, "s"), npy(MATRIX, "c")), (npy([1, 2], "s"), write(SQUARE, "c"))):
        loss = read_delta_gamma(*files)
        assert loss.factors == ("NA", "B")
        assert_array_equal(loss.covariance, MATRIX)


@pytest.mark.parametrize(
    ("delta", "covariance", "message"),
    [
        ([1, 2], np.eye(3), r"shape \(3, 3\), but .* has 2 factors"),
        (np.eye(3), np.eye(3), r"shape \(3, 3\)\. For n factors"),
        ([1, 2], [[1, np.nan], [0, 1]], r"element \[0, 1\] is nan"),
        ([1j, 2], MATRIX, "complex128"),
        (np.array([1, None]), MATRIX, r"not a \.npy array of numbers"),
    ],
)
def test_faulty_arrays(npy, delta, covariance, message):
    with pytest.raises(InputError, match=message):
        read_delta_gamma(npy(delta, "s"), npy(covariance, "c"))


def test_array_cut_short(npy, write):
    with pytest.raises(InputError, match="cut short"):
        read_delta_gamma(write(DELTAS), write(npy(MATRIX, "c").read_bytes()[:-4], "cut.npy"))


def test_plain_table_has_no_trades(read):
    with pytest.raises(InputError, match="--trades"):
        read(trades=["A"])
