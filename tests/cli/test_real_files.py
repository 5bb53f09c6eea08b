import pytest


@pytest.mark.slow
def test_book_of_options(document, data):
    command = ["var", "--book", data / "books" / "sp500_options.csv", "--rate", "0.025"]
    command += ["--prices", data / "prices" / "sp500_wide_2018_joined.csv"]
    command += ["--valuation", "delta-gamma"]
    exact, simulated = document(*command, "--method", "exact"), document(*command)
    assert round(exact["details"]["value"], 2) == -635_738.51
    assert round(exact["levels"][0]["var"], 2) == 411_900.59
    assert simulated["backend"] == "cpu"
    assert [text[:27] for text in simulated["warnings"]] == ["Volatilities are held still"]
    for figure in ("var", "es"):
        level = simulated["levels"][0]
        assert abs(level[figure] - exact["levels"][0][figure]) < 3 * level[f"{figure}_error"]


@pytest.fixture
def ore(data):
    covariance = ["--covariance", data / "ore" / "covariance.csv"]
    return ["var", "--sensitivities", data / "ore" / "sensitivity.csv", *covariance]


@pytest.mark.parametrize(
    ("method", "expected"), [("moment-normal", 15_035_051.32), ("exact", 15_004_569.59)]
)
def test_ore(document, ore, method, expected):
    found = document(*ore, "--method", method)
    assert found["levels"][0]["var"] == pytest.approx(expected, abs=0.02)
    assert "106 of the 189" in found["warnings"][0]


def test_ore_portfolio(document, ore, data):
    found = document(*ore, "--method", "moment-normal", "--trades", data / "ore" / "portfolio.xml")
    assert found["levels"][0]["var"] == pytest.approx(14_997_387.06, abs=0.02)


def test_ore_trade_ids(refusal, ore):
    assert "there is no trade 'absent'" in refusal(*ore, "--trades", "absent")
