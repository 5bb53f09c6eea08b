import json
from typing import NamedTuple

import pytest

from hpvar._cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        return Run(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture
def document(cli):
    """Run a command that must succeed, and return its JSON."""

    def run(*arguments):
        code, out, err = cli(*arguments, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def refusal(cli):
    """Run a command that must be refused, and return its one message."""

    def run(*arguments):
        code, out, err = cli(*arguments)
        assert (code, out) == (2, "")
        (message,) = err.splitlines()
        assert message.startswith("error: ")
        return message

    return run


@pytest.fixture
def examples(root):
    return root / "examples" / "data"


@pytest.fixture
def book(examples):
    files = ["--book", examples / "book.csv", "--prices", examples / "prices.csv"]
    return ["var", *files, "--valuation", "delta-gamma"]


@pytest.fixture
def greeks(examples):
    covariance = ["--covariance", examples / "covariance.csv"]
    return ["var", "--sensitivities", examples / "sensitivities.csv", *covariance]


@pytest.fixture
def write(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save
