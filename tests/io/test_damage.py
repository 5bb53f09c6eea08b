"""Faults that the libraries for each format pass over, or report in their own way."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hpvar as hv

PRICES = pa.table({"date": ["2024-01-02", "2024-01-03"], "A": [1.0, 2.0]})
CHAIN = "Last: {}\ndate,days,strike,vol\n2025-01-02,30,95,0.2\n2025-01-02,30,99,0.2"
SQUARE = ",A,B\nA,1,0\nB,0,1"


@pytest.fixture
def parquet(tmp_path):
    def parquet(table, **options):
        pq.write_table(table, path := tmp_path / "table.parquet", **options)
        return path

    return parquet


@pytest.mark.parametrize(
    "table",
    [
        PRICES.replace_schema_metadata({"pandas": "1"}),
        PRICES.replace_schema_metadata({"pandas": '{"index_columns": 0.5}'}),
        PRICES.set_column(0, "date", pa.array([0, 2**31 - 1], pa.date32())),
        PRICES.set_column(0, "date", pa.array([0, 1], pa.timestamp("ms", "Nowhere/City"))),
    ],
    ids=["metadata", "index", "date", "time zone"],
)
def test_parquet_that_python_cannot_hold(parquet, table):
    with pytest.raises(hv.InputError, match=r"table\.parquet.*damaged"):
        hv.read_prices(parquet(table))


@pytest.mark.parametrize("row_group_size", [1, 2])
def test_parquet_whose_footer_contradicts_itself(parquet, row_group_size):
    path = parquet(PRICES, row_group_size=row_group_size)
    # The column is made a required one, while its chunks still count values that may be missing.
    optional, required = b"\x25\x02\x18\x01A", b"\x25\x00\x18\x01A"
    assert path.read_bytes().count(optional) == 1
    path.write_bytes(path.read_bytes().replace(optional, required))
    if int(pa.__version__.split(".")[0]) < 20:
        pytest.skip("this Arrow writes no such counts")
    with pytest.raises(hv.InputError, match=r"table\.parquet.*damaged"):
        hv.read_prices(path)


def test_parquet_without_names(parquet, write):
    with pytest.raises(hv.InputError, match="the columns have no names"):
        hv.read_delta_gamma(write("factor,delta\nA,1"), parquet(PRICES.rename_columns(["", " "])))


@pytest.mark.parametrize(
    ("encoding", "categories"),
    [(None, True), (None, False), ("PLAIN", False), ("DELTA_BYTE_ARRAY", False)],
)
def test_blank_rows_of_parquet_are_skipped_however_text_is_stored(parquet, encoding, categories):
    dates = pa.array(["2024-01-02", " ", "2024-01-03"])
    table = pa.table(
        {"date": dates.dictionary_encode() if categories else dates, "A": [1, None, 2]}
    )
    options = {"use_dictionary": False, "column_encoding": {"date": encoding}} if encoding else {}
    assert hv.read_prices(parquet(table, row_group_size=2, **options))["A"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "table",
    [
        "factor,delta,level\nA,1e308,50\nB,1,1",
        "factor,delta,theta\nA,1,1e308\nB,1,1e308",
        "T,false,A/B/0,1,,0,X,0,1,1e308\n" * 2,
    ],
    ids=["product", "sum", "sum of trades"],
)
def test_numbers_that_would_overflow(write, table):
    with pytest.raises(hv.InputError, match=r"row \d, .*'1e308' is not a finite number within"):
        hv.read_delta_gamma(write(table), write(SQUARE, "square.csv"))


@pytest.mark.parametrize("value", [np.finfo(np.longdouble).max, -1e101, np.float32("inf")])
def test_arrays_that_would_overflow(tmp_path, write, value):
    np.save(tmp_path / "delta.npy", np.array([1, value], type(value)))
    with pytest.raises(hv.InputError, match=r"element \[1\] is .*finite number within"):
        hv.read_delta_gamma(tmp_path / "delta.npy", write(SQUARE))


@pytest.mark.parametrize(("forward", "message"), [(10**400, "too large"), (5e-324, "no strike")])
def test_fits_that_would_overflow(root, write, forward, message):
    document = json.loads((root / "tests/formats/fit_schema_1.json").read_text())
    document["smiles"][0]["forward"] = forward
    with pytest.raises(hv.InputError, match=message):
        hv.read_fit(write(json.dumps(document)))


@pytest.mark.parametrize("spot", ["0", "(1)"])
def test_a_spot_in_a_title_is_checked_like_any_other(write, spot):
    with pytest.raises(hv.InputError, match=r"row 1, .*is not above zero"):
        hv.read_chain(write(CHAIN.format(spot)))


def test_a_frame_that_is_no_table():
    with pytest.raises(hv.InputError, match="DataFrame"):
        hv.read_chain(pd.DataFrame({"strike": ["1" * 200_000]}))
