"""``hpvar xva``."""

import json

import pytest

import hpvar as hv
from hpvar._cli import main


def test_the_command_is_the_python_call(root, tmp_path, capsys):
    book, prices = (str(root / "examples" / "data" / f"{name}.csv") for name in ("book", "prices"))
    flags = (
        "--hazard 0.5=0.01 2=0.03 --own-hazard 0.02 --own-recovery 0.3 --lending 0.01 --outer 256"
    )
    files = ["--book", book, "--prices", prices, "--report", str(tmp_path / "xva.html")]
    assert main(["xva", *files, *flags.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    terms = hv.Credit({0.5: 0.01, 2: 0.03}), hv.Credit(0.02, 0.3), hv.Funding(0, 0.01)
    market = hv.Market.from_prices(hv.read_prices(prices))
    expected = hv.xva(hv.read_book(book), market, *terms, outer=256)
    assert (found["tva"], len(found["exposure"])) == (
        pytest.approx(expected.tva),
        len(expected.exposure),
    )
    assert (tmp_path / "xva.html").read_text().count("<svg") == 1
    assert main(["xva", *files, "--hazard", "2%"]) == 2
    assert "give a fraction" in capsys.readouterr().err
