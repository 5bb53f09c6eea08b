"""Oversized input is refused with its cause, in a process that has little memory to spare."""

import io
import json
import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hpvar as hv
from hpvar._io import limits

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")

CAPPED = """
import json, resource, sys
import numpy as np, psutil, hpvar as hv
from hpvar import read_book, read_chain, read_delta_gamma, read_fit, read_prices

loss = hv.DeltaGamma([1.0], [1.0], [[1.0]])
market = hv.Market({"A": 1.0}, vol=0.2)
put = hv.BermudanBasket(["A"], "put", 1.0, 1.0, dates=4)
# Libraries reserve address space for their threads and pools when they are first used.
hv.var(loss, trials=2**13), read_prices("small.parquet")
cap = psutil.Process().memory_info().vms + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for call in json.load(sys.stdin):
    try:
        outcome = f"returned {type(eval(call))}"
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    print(json.dumps([call, outcome]), flush=True)
"""
MEMORY = r" needs [\d.,]+ GB of memory, and 0\.\d+ GB is available: (leave out|use fewer)"
REFUSALS = {
    "read_prices('9GB.csv')": "8,000,000,000 bytes",
    "read_prices('9GB.xlsx')": "8,000,000,000 bytes",
    "read_prices('9GB.parquet')": "8,000,000,000 bytes",
    "read_delta_gamma('9GB.npy', 'absent')": "8,000,000,000 bytes",
    "read_delta_gamma('ore.csv', 'absent', trades='1GB.csv')": "500,000,000 bytes",
    "read_fit('1GB.csv')": "10,000,000 bytes",
    "read_chain('1GB.csv')": "reading the file" + MEMORY,
    "read_delta_gamma('bytes.npy', 'absent')": "reading the file" + MEMORY,
    "read_prices('tall.csv')": "50,000,000 rows",
    "read_prices('wide.csv')": "row 2: .* 50,000 columns",
    "read_prices('line.csv')": "row 2: .* 2,000,000 characters in a line",
    "read_prices('cell.csv')": "row 2: .* 131,072 characters in a cell",
    "read_book('book.csv')": "reading the file" + MEMORY,
    "read_prices('long.csv')": "20,000 days by 20,000 assets" + MEMORY,
    "read_prices('days.csv', 'assets.csv')": "20,000 days by 1,201 assets" + MEMORY,
    "read_delta_gamma('ore.csv', 'triples.csv')": "20,000 factors" + MEMORY,
    "read_prices('packed.xlsx')": "1,000,000,000 bytes once unpacked",
    "read_prices('tall.xlsx')": "1,048,576 rows",
    "read_prices('repeats.xlsx')": "sheet 'Sheet': reading the file" + MEMORY,
    "read_prices('tall.parquet')": "50,000,000 rows",
    "read_prices('nulls.parquet')": "reading the file" + MEMORY,
    "read_prices('repeats.parquet')": "8,000,000,000 bytes once unpacked",
    "read_prices('cell.parquet')": "131,072 characters in a cell",
    "hv.DeltaGamma(np.ones(10**5), None, np.broadcast_to(1.0, (10**5,) * 2))": "factors" + MEMORY,
    "hv.var(loss, trials=10**12)": "losses" + MEMORY,
    "hv.var(loss, trials=2**53 + 1)": "trials is .*give a whole number",
    "hv.price(put, market, hv.LongstaffSchwartz(fit_paths=2**34))": "paths" + MEMORY,
    "hv.xva(hv.Book([(1, put)]), market, hv.Credit(0.01), outer=2**31)": "losses" + MEMORY,
}


def sparse(path, start, size):
    with path.open("wb") as stream:
        stream.write(start)
        stream.truncate(size)


def write_texts(folder):
    days, many = np.datetime64("1960-01-01") + np.arange(20_000), range(20_000)
    texts = {
        "tall": "\n" * (limits.ROWS.most + 1),
        "wide": "Date,A\n" + "," * limits.COLUMNS.most,
        "line": "Date,A\n" + "," * (limits.LINE.most + 1),
        "cell": "Date,A\n2024-01-02," + "1" * (limits.CELL.most + 1),
        "book": "type,underlying,quantity\n" + "stock,A,1\n" * 400_000,
        "long": "date,ticker,close\n" + "".join(f"{days[i]},A{i},1\n" for i in many),
        "days": "date,A\n" + "".join(f"{day},1\n" for day in days),
        "assets": "date" + "".join(f",A{i}" for i in range(1200)) + "\n1960-01-01" + "," * 1200,
        "triples": "".join(f"A/B/{i},A/B/{i},1\n" for i in many) + "A/B/0,A/B/1,0.5",
        "ore": "".join(f"T{i},false,A/B/{i},1,,0,X,0,1,0\n" for i in many),
    }
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)


def write_workbook(path, rows, text="", unpacked=None):
    """Write the XML of some rows, in which a shared string is `text`."""
    openpyxl.Workbook().save(empty := io.BytesIO())
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(path, "w") as new:
        parts = {name: old.read(name).decode() for name in old.namelist()}
        parts["xl/sharedStrings.xml"] = f"<sst {space}><si><t>{text}</t></si></sst>"
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
            "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        )
        sheet = "xl/worksheets/sheet1.xml"
        parts[sheet] = f"<worksheet {space}><sheetData>{rows}</sheetData></worksheet>"
        for name, content in parts.items():
            new.writestr(name, content)
        if unpacked:  # as the archive's directory would give it, without the wait to pack so much
            new.getinfo(sheet).file_size = unpacked


def write_parquets(folder):
    def repeated(text, count):
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [text])

    tables = {
        "small": {"date": ["2024-01-02"], "A": [1.0]},
        "tall": {"date": pa.nulls(limits.ROWS.most + 1)},
        "nulls": {"date": pa.nulls(10**7)},
        "repeats": {"date": repeated("x" * 100_000, 100_000)},
        "cell": {"date": repeated("x" * (limits.CELL.most + 1), 1)},
    }
    for name, table in tables.items():
        pq.write_table(pa.table(table), folder / f"{name}.parquet", store_schema=False)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    starts = {"csv": b"Date", "xlsx": b"PK\3\4", "parquet": b"PAR1\x15", "npy": b"\x93NUMPY"}
    for kind, start in starts.items():
        sparse(folder / f"9GB.{kind}", start, 9 * 10**9)
    sparse(folder / "1GB.csv", b"Date", 10**9)
    np.lib.format.open_memmap(folder / "bytes.npy", "w+", np.int8, (10**8,))
    write_texts(folder)
    write_workbook(folder / "packed.xlsx", "", unpacked=2 * 10**9)
    write_workbook(folder / "tall.xlsx", f'<row r="{10**12}"/>')
    cell = '<row><c t="s"><v>0</v></c></row>'
    write_workbook(folder / "repeats.xlsx", cell * 20_000, text="x" * 30_000)
    write_parquets(folder)
    output = subprocess.check_output(
        [sys.executable, "-c", CAPPED],
        input=json.dumps([*REFUSALS]).encode(),
        cwd=folder,
        timeout=120,
    )
    for file in folder.iterdir():
        file.unlink()
    return dict(map(json.loads, output.splitlines()))


@pytest.mark.slow
@linux
@pytest.mark.parametrize("call", REFUSALS)
def test_refusal_under_a_memory_cap(outcomes, call):
    assert re.match(f"InputError: .*{REFUSALS[call]}", outcomes[call])


@pytest.mark.parametrize(
    ("name", "most"), [("ROWS", 3), ("COLUMNS", 2), ("LINE", 14), ("FILE", 37)]
)
def test_a_text_file_may_reach_a_limit(write, monkeypatch, name, most):
    path, limit = write("Date,A\n2024-01-02,1.5\n2024-01-03,2.5\n"), getattr(limits, name)
    monkeypatch.setattr(limits, name, limit._replace(most=most))
    assert hv.read_prices(path).shape == (2, 1)
    monkeypatch.setattr(limits, name, limit._replace(most=most - 1))
    with pytest.raises(hv.InputError, match=f"more than {most - 1} {limit.unit}.*{limit.remedy}"):
        hv.read_prices(path)


def test_the_gaps_in_a_sheet_count_as_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_CELLS", limits.SHEET_CELLS._replace(most=40_000))
    write_workbook(tmp_path / "gaps.xlsx", '<row><c r="XFD1"/></row>' * 3)
    with pytest.raises(hv.InputError, match=r"row 3: .* 40,000 cells"):
        hv.read_prices(tmp_path / "gaps.xlsx")


def test_the_manual_states_each_limit(root):
    page = (root / "docs/limits.md").read_text()
    stated = [limit.most for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert [most for most in stated if f" {most:,} " not in page] == []
