"""The quick way through a large square gives just what the general reader does."""

import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hpvar as hv
from hpvar._io import covariance, plain_square

from . import mutations

SIZE = 101
NAMES = [f"F{i}" for i in range(SIZE - 1)] + ["Nestlé"]
ROOT = np.random.default_rng(0).normal(size=(SIZE, 3)) * np.logspace(-8, 3, SIZE)[:, None]
MATRIX = np.tril(ROOT @ ROOT.T) + np.tril(ROOT @ ROOT.T, -1).T


def square(order=range(SIZE), quote="", corner=""):
    names = [quote + name + quote for name in NAMES]
    rows = [[names[i], *map(repr, MATRIX[i, order].tolist())] for i in range(SIZE)]
    return "".join(",".join(row) + "\n" for row in [[corner, *(names[j] for j in order)], *rows])


TEXT = square()
CELL = f",{MATRIX[70, 70].item()!r},"


@pytest.fixture
def read(write, monkeypatch):
    monkeypatch.setattr(plain_square, "_BLOCK_CELLS", 7 * SIZE)
    deltas = write("factor,delta\n" + "".join(f"{name},1\n" for name in NAMES), "deltas.csv")

    def read(content, **options):
        file = write(content.encode() if isinstance(content, str) else content)
        try:
            return hv.read_delta_gamma(deltas, file, **options).covariance.tobytes()
        except hv.InputError as error:
            return str(error)

    return read


@pytest.fixture
def compare(read, monkeypatch):
    def compare(content, **options):
        found = read(content, **options)
        with monkeypatch.context() as patch:
            patch.setattr(covariance, "read_plain_square", lambda *_: None)
            assert found == read(content, **options)

    return compare


PLAIN = {
    "as pandas writes it": TEXT,
    "as R writes it": square(quote='"', corner='""'),
    "columns in another order": square(np.roll(range(SIZE), 5), corner="factor"),
    "from Windows": "\ufeff" + TEXT.replace("\n", "\r\n") + "\r\n",
    "no last line end": TEXT.rstrip(),
    "tabs": TEXT.replace(",", "\t"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize("name", PLAIN)
def test_plain_files_are_read_exactly(read, monkeypatch, name):
    monkeypatch.setattr(covariance, "load_grid", lambda *_: pytest.fail("the general reader ran"))
    assert_array_equal(np.frombuffer(read(PLAIN[name])), MATRIX.ravel())


@pytest.mark.parametrize(
    "cell", ["", " 1 ", "nan", "inf", "1e101", "1,1", '"1,000.5"', "5%", "0x1", "1_0", "+1.", "-1"]
)
def test_odd_cells(compare, cell):
    compare(TEXT.replace(CELL, f",{cell},"))


ODD = {
    "title": "Covariance\n" + TEXT,
    "cut short": TEXT[: len(TEXT) * 199 // 200],
    "a row lacking": TEXT[: TEXT.rindex("Nestlé")],
    "a note": TEXT + "\nSource: us\n",
    "a blank row": TEXT.replace("\nF9,", "\n\nF9,"),
    "a row twice": TEXT.replace("\nF9,", "\nF8,"),
    "a factor twice": TEXT.replace("F9,", "F8,"),
    "letter case": TEXT.replace("\nF9,", "\nf9,"),
    "no label": TEXT.replace("F9,", ","),
    "a factor in the corner": square(corner="F3"),
    "no corner": TEXT[1:],
    "commas after the header": TEXT.replace("\n", ",,\n", 1),
    "asymmetry": TEXT.replace(f",{MATRIX[99, 98].item()!r},", ",7e9,", 1),
    "thousands or decimals": ";".join(["", *NAMES])
    + "".join(f"\n{name}" + ";1.000" * SIZE for name in NAMES),
    "code page": TEXT.encode("cp1252"),
    "UTF-16": TEXT.encode("utf-16"),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_files(compare, name):
    compare(ODD[name])


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("name", ["tabs", "decimal commas", "as R writes it"])
def test_a_given_decimal_mark(compare, name, decimal):
    compare(PLAIN[name], decimal=decimal)


@pytest.mark.parametrize("seed", range(10))
def test_damaged_files(compare, seed):
    compare(mutations.damaged(random.Random(seed), TEXT.encode()))
