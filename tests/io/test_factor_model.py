import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hpvar as hv

FILES = {
    "sensitivities": "factor,delta\nA,100\nB,-50\n",
    "loadings": "factor,market,size\nC,9,9\nB,2,-1\nA,1,3\n",
    "specific": "factor,specific\nA,0.5\nD,7\nB,0.25\nC,1\n",
    "factor_covariance": ",size,other,market\nsize,1,0,0.5\nother,0,3,0\nmarket,0.5,0,4\n",
}
ARRAYS = {
    "sensitivities": [100, -50],
    "loadings": [[1, 3], [2, -1]],
    "specific": [0.5, 0.25],
    "factor_covariance": [[4, 0.5], [0.5, 1]],
}
IN_ORDER = {
    "sensitivities": FILES["sensitivities"],
    "loadings": ",market,size\nA,1,3\nB,2,-1",
    "specific": ",Specific variance\nA,0.5\nB,0.25",
    "factor_covariance": "market market 4\nsize market 0.5\nsize size 1",
}
WHOLE = [[16.5, 7.5], [7.5, 15.25]]
REPORT = "T,false,Spot/A/0/spot,1,,0,X,0,100,2\nT,false,Spot/A/0/spot,1,Spot/B/0/spot,1,X,0,0,3"


@pytest.fixture
def read(write, tmp_path):
    def save(name, content):
        if isinstance(content, str):
            return write(content, f"{name}.csv")
        np.save(tmp_path / name, content)
        return tmp_path / f"{name}.npy"

    def read(**changes):
        files = (FILES | changes).items()
        named = {k: save(k, v) for k, v in files if v is not None}
        return hv.read_delta_gamma(**{"covariance": None} | named)

    return read


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, WHOLE),
        ({"specific": None}, [[16, 7.5], [7.5, 15]]),
        ({"factor_covariance": None}, [[10.5, -1], [-1, 5.25]]),
        ({"loadings": "Model of May\n\nsize;Ticker;market\n3,0;A;1\n-1;B;2"}, WHOLE),
        (
            dict.fromkeys(["loadings", "specific"], ",market,specific,size\nA,1,.5,3\nB,2,.25,-1"),
            WHOLE,
        ),
    ],
)
def test_files_are_matched_by_label(read, changes, expected):
    loss = read(**changes)
    assert loss.factors == ("A", "B")
    assert_allclose(loss.covariance.toarray(), expected)


@pytest.mark.parametrize("names", [*([name] for name in ARRAYS), list(ARRAYS)])
def test_arrays_are_matched_by_position(read, names):
    loss = read(**IN_ORDER | {name: ARRAYS[name] for name in names})
    assert_allclose(loss.covariance.toarray(), WHOLE)


def test_columns_of_text_are_left_out(read):
    with pytest.warns(hv.HpvarWarning, match="left out the columns 'sector'"):
        loss = read(loadings="factor,market,sector,size\nA,1,Oil,3\nB,2,,-1")
    assert_allclose(loss.covariance.toarray(), WHOLE)


def test_one_workbook_may_hold_them_all(workbook):
    book = workbook(**{k: [row.split(",") for row in v.split()] for k, v in FILES.items()})
    sheets = {name: f"{book}::sheet={name}" for name in FILES}
    loss = hv.read_delta_gamma(covariance=None, **sheets)
    assert_allclose(loss.covariance.toarray(), WHOLE)


def test_loadings_as_pandas_saves_them(write, tmp_path):
    pd.DataFrame(ARRAYS["loadings"], ["A", "B"], ["x", "y"]).to_parquet(file := tmp_path / "l")
    loss = hv.read_delta_gamma(write(FILES["sensitivities"]), None, loadings=file)
    assert_allclose(loss.covariance.toarray(), [[10, -1], [-1, 5]])


def test_the_factors_of_ore(read):
    loadings = "factor,market,size\nSpot/B/0/x,2,-1\nSpot/A/0,1,3"
    loss = read(sensitivities=REPORT, loadings=loadings, specific=None)
    assert_allclose(loss.covariance.toarray(), [[16, 7.5], [7.5, 15]])
    assert_allclose(loss.gamma.toarray(), [[2, 3], [3, 0]])
    with pytest.raises(hv.InputError, match="loadings lacks 'Spot/B/0'"):
        read(sensitivities=REPORT, loadings=loadings.replace("B", "C"), specific=None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariance": ",A\nA,1"}, "leave out either it, or the factor model"),
        ({"loadings": None}, "give covariance=, or a factor model's loadings="),
        ({"loadings": "factor,size\nA,1"}, "row 3.*'B' is not in the table of loadings"),
        ({"loadings": "A,1,3\nB,2,-1"}, "no column 'factor'"),
        ({"loadings": "factor\nA\nB"}, "there are no loadings"),
        ({"loadings": "factor,size,size\nA,1,1"}, "'size' is also the heading of column 2"),
        ({"loadings": "factor,size\nA,1\nA,1"}, "row 3.*'A' is also in row 2"),
        ({"loadings": "factor,size\nA,1\nB,"}, "row 3, column 'size': an empty cell"),
        ({"loadings": ",x,Specific risk\nA,1,1", "specific": None}, "not a common factor"),
        ({"loadings": ",Size\nA,1\nB,1"}, "covariance.csv': it lacks 'Size'.*mean 'size'"),
        ({"loadings": np.ones((4, 3))}, r"loadings has shape \(4, 3\).*give a 2 x 3 matrix"),
        ({"specific": "factor,specific\nA,1\nC,1"}, "specific.csv': it lacks 'B'"),
        ({"specific": "factor,specific\nA,-1"}, "row 2, column 'specific': '-1' is negative"),
        ({"specific": "factor,specific vol\nA,1"}, "no column 'specific'"),
        ({"specific": [1, 1]}, r"shape \(2,\), but .* has 3 rows"),
        ({"specific": [1, 1, -1]}, "specific.npy': the array holds -1"),
        ({"factor_covariance": np.eye(3)}, r"shape \(3, 3\), but .* has 2 factors"),
        ({"factor_covariance": [[1, 2], [2, 1]]}, "covariance.npy': .*not positive semidefinite"),
    ],
)
def test_faults(read, changes, message):
    with pytest.raises(hv.InputError, match=message):
        read(**changes)
