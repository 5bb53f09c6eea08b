"""What all readers share: formats, encodings, separators and faults of the file as a whole."""

import datetime
import gzip
import os
import zipfile

import openpyxl
import pandas as pd
import pytest

from hpvar import InputError
from hpvar._io.book import read_book
from hpvar._io.prices import read_prices

TEXT = "Date,AAA,Société\n2024-01-02,1234.5,20.25\n2024-01-15,1235.75,\n2024-01-16,1230,22.5\n"
EXPECTED = pd.DataFrame(
    {"AAA": [1234.5, 1235.75, 1230], "Société": [20.25, None, 22.5]},
    index=pd.to_datetime(["2024-01-02", "2024-01-15", "2024-01-16"]).rename("date"),
)
ROWS = [
    ["Date", "AAA", "Société"],
    [datetime.date(2024, 1, 2), 1234.5, 20.25],
    [datetime.datetime(2024, 1, 15, 16, 30), "1,235.75", None],
    ["2024-01-16", 1230, 22.5],
]


def check(path, **options):
    pd.testing.assert_frame_equal(read_prices(path, **options), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_need_no_option(write, encoding):
    check(write(TEXT.encode(encoding)))


def test_code_page_is_asked_for(write):
    path = write(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"row 1: the byte 0xE9 .*encoding=.*--encoding"):
        read_prices(path)
    check(path, encoding="cp1252")


def test_code_page_leaves_unicode_files_alone(write):
    check(write(TEXT), encoding="cp1252")


SAVED = {
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "declared": "sep=^\n" + TEXT.replace(",", "^"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "blanks": TEXT.replace(",\n", ",NA\n").replace(",", "   "),
    "padded": TEXT.replace(",", " ,\xa0"),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "empty rows": TEXT.replace("\n", "\n\n  \n,,\n"),
    "title": "Prices, daily\nDate,2024-02-01\n\n" + TEXT,
    "title over semicolons": "Prices, daily\n" + TEXT.replace(",", ";").replace(".", ","),
    "heading in capitals": TEXT.replace("Date", " DATE "),
    "heading unknown": TEXT.replace("Date", "Päivä"),
    "heading empty": TEXT.replace("Date", ""),
}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(write, way):
    check(write(SAVED[way].encode()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n,,\n", "is empty"),
        (b"Date,A\n", "no rows under the header"),
        (b"\x00\x01\x02\xff" * 9, "not text"),
        (gzip.compress(b"Date,A", mtime=0), "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"\x93NUMPY\x01\x00", "no column names"),
        (TEXT.encode("utf-16")[:-1], "row 4: .*cut short"),
        (b"<html><body>Too many requests</body></html>", "no header"),
        (b"Date,A,B\n\n2024-01-02,1,2\n2024-01-03,1", "row 4: the table has 3 columns.* has 2"),
        (b"Date,A\n2024-01-02,1\n2024-01-03,1,234.5\n", "row 3: the table has 2 columns.* has 3"),
        (b"Date,A,B\n2024-01-02,1,2\n2024-01-03,1,234.5,\n", "row 3: .*put quotes"),
        (b"Date,,B\n2024-01-02,1,2\n", "row 2, column 2: '1' has no heading"),
        (b'Date,A\n2024-01-02,"1\n2024-01-03,2\n', "row 2: .*quotation mark"),
        (b'"Two\nlines"\nDate,A\n2024-01-02,1\n2024-01-03,x\n', "row 5, column 'A': 'x'"),
        (b"Date,A\n2024-01-02,\x1b[2J\n", r"'\\x1b\[2J' is not a number"),
    ],
)
def test_faulty_files(write, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        read_prices(write(content))


@pytest.mark.parametrize("reader", [read_prices, read_book])
def test_things_that_are_not_files(tmp_path, reader):
    for file, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "folder"),
        ("a\0b", "cannot be opened"),
        ("x" * 5000, "cannot be opened"),
        ("", "Expected the path"),
        (3, "Expected the path"),
        (EXPECTED, "not DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            reader(file)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe or a device"):
        read_prices(tmp_path / "pipe")


@pytest.mark.parametrize(
    "option",
    [{"encoding": "latin-99"}, {"encoding": "hex"}, {"decimal": ";"}, {"day_first": "yes"},
     {"sheet": 0}, {"column": 1}],
)  # fmt: skip
def test_faulty_options(write, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_prices(write(TEXT), **option)


def test_workbook(workbook):
    check(workbook(Notes=[["Made up"]], Prices=[["A title"], [], *ROWS], Empty=[]))


def test_workbook_numbers_have_no_decimal_mark(workbook):
    path = workbook(Prices=[["Date", "A"], ["2024-01-02", 1.234], ["2024-01-03", "1,5"]])
    assert read_prices(path)["A"].tolist() == [1.234, 1.5]


def test_choice_of_sheet(workbook):
    path = workbook(Old=ROWS[:2], New=ROWS)
    with pytest.raises(InputError, match=r"'Old', 'New'.*--sheet"):
        read_prices(path)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read_prices(path, sheet="Newer")
    check(path, sheet="new")


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=B2*2", "column 'B': .*formula"), ("#REF!", "column 'AAA': '#REF!'"), (True, "'TRUE'")],
)
def test_faulty_cells_in_workbook(workbook, cell, message):
    with pytest.raises(InputError, match=f"sheet 'P', row 5.*{message}"):
        read_prices(workbook(P=[*ROWS, ["2024-01-17", cell, 1]]))


def test_workbook_with_calculated_formulas_and_wrong_dimensions(workbook, tmp_path):
    rows = [ROWS[0], [ROWS[1][0], "=1234.5", 20.25], [*ROWS[2][:2], '=""'], ROWS[3]]
    edits = {
        b"<f>1234.5</f><v />": b"<f>1234.5</f><v>1234.5</v>",
        b'<c r="C3">': b'<c r="C3" t="str">',
        b'ref="A1:C4"': b'ref="A1:B2"',
    }
    path = tmp_path / "calculated.xlsx"
    with zipfile.ZipFile(workbook(P=rows)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for before, after in edits.items():
                content = content.replace(before, after)
            new.writestr(name, content)
    check(path)


def test_workbook_keeps_leading_zeros_of_a_format(workbook):
    path = workbook(P=[["Date", 5, True], ["2024-01-02", 61.5, 3]])
    book = openpyxl.load_workbook(path)
    book["P"]["B1"].number_format = "0000"
    book.save(path)
    assert list(read_prices(path)) == ["0005", "TRUE"]


@pytest.mark.parametrize(
    "frame",
    [
        EXPECTED,
        EXPECTED.reset_index(),
        EXPECTED.rename_axis(None),
        EXPECTED.tz_localize("Asia/Tokyo"),
        EXPECTED.astype("float32"),
        EXPECTED.astype("string"),
    ],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "any name")
    check(tmp_path / "any name")


def test_parquet_rows_count_from_one(tmp_path):
    EXPECTED.assign(AAA=[1, float("inf"), 3]).to_parquet(tmp_path / "p.parquet")
    with pytest.raises(InputError, match="row 2, column 'AAA': 'inf' is not a finite"):
        read_prices(tmp_path / "p.parquet")


def test_parquet_of_lists(tmp_path):
    EXPECTED.assign(AAA=[[1], [2], [3]]).to_parquet(tmp_path / "p.parquet")
    with pytest.raises(InputError, match="column 'AAA': values of type"):
        read_prices(tmp_path / "p.parquet")


def test_binary_files_cut_short(workbook, write):
    for content in (workbook(P=ROWS).read_bytes(), EXPECTED.to_parquet()):
        with pytest.raises(InputError, match="damaged, cut short"):
            read_prices(write(content[: len(content) // 2]))


def test_accents_are_joined_to_their_letters(write):
    check(write(TEXT.replace("é", "e\u0301")))
    assert read_book(write("type,underlying,quantity\nstock,e\u0301,1")).underlyings == ("é",)


@pytest.mark.parametrize("size", [1, 4, 6, 7])
def test_rows_are_collected_in_batches(monkeypatch, write, workbook, size):
    monkeypatch.setattr("hpvar._io.grid._BATCH_CELLS", size)
    check(write("A title\n\n" + TEXT))
    check(workbook(P=[["A title"], [], *ROWS]))
