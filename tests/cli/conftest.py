import pytest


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
