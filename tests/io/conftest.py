import textwrap

import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Write a made-up file from bytes, or from text that may be indented."""

    def write(content, name="table.csv"):
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode()
        path = tmp_path / name
        path.write_bytes(content)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write a workbook whose sheets are given as lists of rows."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        path = tmp_path / "table.xlsx"
        book.save(path)
        return path

    return workbook
