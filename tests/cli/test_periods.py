import pandas as pd


def test_a_period_tells_only_of_its_own_gaps(document, examples, tmp_path):
    prices = pd.read_csv(examples / "prices.csv")
    prices.iloc[[20, 100, -1], 1] = None
    prices.to_csv(file := tmp_path / "prices.csv", index=False)
    command = ["var", "--book", examples / "book.csv", "--prices", file, "--method", "historical"]
    assert "3 of 253 dates lack" in " ".join(document(*command)["warnings"])

    period = ["--start", prices["date"][50], "--end", prices["date"][199]]
    said = " ".join(document(*command, *period)["warnings"])
    assert said.count("dates lack") == 1
    assert "1 of 151 dates lack" in said
    assert f"Spot prices are those of {prices['date'][251]}" in said
