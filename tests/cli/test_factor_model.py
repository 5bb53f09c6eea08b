import pytest


@pytest.fixture
def model(write):
    return [
        *("var", "--sensitivities", write("s.csv", "factor,delta\nA,100\nB,-50")),
        *("--loadings", write("l.csv", "factor,market\nB,1\nA,2")),
        *("--specific", write("own.csv", "factor,specific\nA,1\nB,3")),
        *("--factor-covariance", write("common.csv", ",market\nmarket,4")),
    ]


def test_var_of_a_factor_model(document, model, tmp_path):
    found = document(*model, "--method", "exact", "--report", report := tmp_path / "report.html")
    variance = (200 - 50) ** 2 * 4 + 100**2 * 1 + 50**2 * 3
    assert found["levels"][0]["var"] == pytest.approx(2.3263478740 * variance**0.5)
    for words in ("l.csv", "own.csv", "common.csv", "factor covariance"):
        assert words in report.read_text(encoding="utf-8")


def test_faults(refusal, model, book):
    assert "--loadings does not apply" in refusal(*model, "--covariance", "c.csv")
    assert "--loadings FILE" in refusal(*model[:3], *model[5:])
    assert "does not apply to --book" in refusal(*book, *model[3:5])
