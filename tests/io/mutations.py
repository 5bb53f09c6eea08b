"""Random faults in tables, documents and the bytes of files."""

import csv
import datetime
import decimal
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

NUMBERS = [0, -1, 1, 0.5, 1e-9, 5e-324, 1e-300, 1e9, 1e155, 1e300, 1.7e308, -1.7e308, 2**63, 45322]
TEXTS = [
    *map(str, NUMBERS),
    *("", " ", "-", ".", "NA", "#N/A", "#REF!", "nan", "nan(1)", "inf", "1e999", "9" * 400, "0x1F"),
    *("1,234", "1.234", "1,5", "1 234,5", "(5)", "$-5", "€5", "5%", "1e", "−1", "٣", "²", "1_0"),
    *("2024-02-30", "1700-01-01", "2200-12-31", "0000-00-00", "01/02/03", "31/12/24", "20240131"),
    *("2025-01-02 99:99+99:99", "Date: 2025-01-04", "Date: x", "Last: 0", "Last: (1)", "Last: 5%"),
    *("|", "1|", "|1", "1|2", "1;2|3", "0.5|2030-01-01", "AAA|AAA", "1e308|1e308", "none", "true"),
    *('"', "'", "#", "\n", "\r", "\0", "\x1a", "\x1f", "\x85", "\u2003", "\ufeff", "İ", "ß", "😀"),
    *("date", "close", "ticker", "type", "side", "multiplier", "style", "underlyings", "currency"),
    *("strike", "expiry", "days", "years", "vol", "bid", "call", "put", "symbol", "forward"),
    *("factor", "delta", "gamma", "theta", "level", "factor1", "value", "sep=;", "=1+1", "A/B/0"),
]
TYPED = [
    pa.array([None], pa.null()),
    pa.array([True]),
    pa.array([b"\xff"]),
    pa.array([b"AAA"], pa.binary(3)),
    pa.array(["AAA"]).dictionary_encode(),
    pa.array([" "]).dictionary_encode(),
    pa.array([1.5]).dictionary_encode(),
    pa.array([float("nan")]),
    pa.array([2**64 - 1], pa.uint64()),
    pa.array([1], pa.float16()),
    pa.array([decimal.Decimal("1.5")]),
    pa.array([2**31 - 1], pa.date32()),
    pa.array([2**62], pa.timestamp("ms")),
    pa.array([1], pa.timestamp("ns", "Nowhere/City")),
    pa.array([2**62], pa.duration("s")),
    pa.array([1], pa.time64("ns")),
    pa.array([[1.0]]),
    pa.array([{"a": 1}]),
]
VALUES = [*NUMBERS, 10**400, float("nan"), None, True, "", "x", "0001-01-01", [], [[]], [1], {}]
_TOKEN = re.compile(rb"[\w.+-]+")


def edited(rng, rows):
    """Copy a table, with a few of its cells, rows or columns changed."""
    rows = [list(row) for row in rows]
    for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3, 6])):
        row = rng.choice(rows)
        at = rng.randrange(len(row) or 1)
        text = rng.choice(TEXTS if rng.random() < 0.8 else rng.choice(rows) or [""])
        match rng.randrange(12):
            case 0:
                rows.insert(rng.randrange(len(rows) + 1), rng.choice([list(row), [text]]))
            case 1:
                rows = [each for each in rows if each is not row] or rows
            case 2:
                rows = rows[: rng.randint(1, 3)]
            case 3:
                del row[at:]
            case 4:
                rows = [each[:at] + each[at + 1 :] for each in rows]
            case 5:
                rows = [[*each, *each[at : at + 1]] for each in rows]
                rows[0][-1:] = [text]
            case 6:
                for each in rows[1:]:
                    each[at : at + 1] = [text]
            case _:
                row[at : at + 1] = [text]
    return rows


def damaged(rng, content):
    """Change, repeat or remove a few bytes or words."""
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        stop = start + rng.randint(1, 20)
        match rng.randrange(8):
            case 0:
                del content[start : rng.choice([stop, None])]
            case 1:
                content[start:start] = content[start:stop]
            case 2 | 3 | 4 if word := _TOKEN.search(bytes(content), start):
                content[word.start() : word.end()] = rng.choice(TEXTS).encode()
            case _:
                content[start : start + 1] = rng.randbytes(1)
    return bytes(content)


def _typed(text):
    for kind in (int, float, datetime.date.fromisoformat):
        try:
            return kind(text)
        except ValueError:
            continue
    return text or None


def as_text(rng, rows):
    stream = io.StringIO()
    csv.writer(stream, delimiter=rng.choice(",,,,;\t| ")).writerows(rows)
    return stream.getvalue().encode(rng.choice(["utf-8"] * 6 + ["utf-16", "utf-16-be"]))


def as_excel(rng, rows):
    book, saved, repacked = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append([_typed(ILLEGAL_CHARACTERS_RE.sub("", text)[:300]) for text in row])
    book.save(saved)
    # A fault in the packed bytes would rarely get past the checksums to the XML.
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(repacked, "w") as new:
        victim = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml", None, None] * 6])
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, damaged(rng, content) if name == victim else content)
    return repacked.getvalue()


def as_parquet(rng, rows):
    columns = []
    for at in range(len(rows[0])):
        texts = [row[at] if at < len(row) else "" for row in rows[1:]]
        try:
            columns.append(pa.array(map(_typed, texts)))
        except (TypeError, ValueError, OverflowError):
            columns.append(pa.array(texts))
    if columns and rng.random() < 0.3:
        columns[rng.randrange(len(columns))] = rng.choice(TYPED).take(np.zeros(len(texts), int))
    index = {"index_columns": rows[0][:1]}
    metadata = {"pandas": as_json(rng, index) if rng.random() < 0.2 else json.dumps(index)}
    pq.write_table(pa.table(columns, rows[0], metadata=metadata), stream := io.BytesIO())
    return stream.getvalue()


def as_array(rng, numbers):
    array = np.array(numbers)
    array.flat[rng.randrange(array.size)] = rng.choice([*NUMBERS, np.nan, np.inf])
    with np.errstate(all="ignore"):
        array = array.astype(rng.choice(["f8", "f8", ">f8", "f4", "f2", "g", "i8", "?", "c8", "O"]))
        array = array * array if array.dtype == np.longdouble else array
    np.save(stream := io.BytesIO(), rng.choice([array] * 4 + [array[0], array[:0], array[None]]))
    return stream.getvalue()


def as_json(rng, document):
    """Write a document with a few of its values replaced or removed."""

    def places(parent, key):
        yield parent, key
        if isinstance(value := parent[key], dict | list):
            for inner in value if isinstance(value, dict) else range(len(value)):
                yield from places(value, inner)

    root = [json.loads(json.dumps(document))]
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        parent, key = rng.choice(list(places(root, 0)))
        if parent is not root and rng.random() < 0.1:
            del parent[key]
        else:
            parent[key] = json.loads(json.dumps(rng.choice(VALUES)))
    return json.dumps(root[0]).encode()
