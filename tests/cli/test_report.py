import os
import re
import shutil

import numpy as np
import pytest

from hpvar._report import var


@pytest.fixture
def report(tmp_path):
    return tmp_path / "report.html"


def test_report_is_self_contained(document, book, examples, report):
    found = document(*book, "--trials", 2000, "--rate", 0.03, "--report", report)
    html = report.read_text(encoding="utf-8")
    for words in (f"{found['levels'][0]['var']:,.2f}", "prices.csv", "0.03", *found["warnings"]):
        assert words in html
    for words in ("<script", "http:", "https:", "Illustration", str(examples)):
        assert words not in html
    assert html.count("<svg") == 3
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#?([^")]*)', html)) <= set(ids)
    assert list(report.parent.iterdir()) == [report]


def test_sample_is_the_one_behind_the_figures(document, greeks, report, monkeypatch):
    samples = []
    monkeypatch.setattr(var, "render", lambda result, losses, *rest: samples.append(losses) or "")
    found = document(
        *greeks, "--method", "random", "--trials", 1e4, "--seed", 3, "--report", report
    )
    assert np.sort(samples[0])[9899] == found["levels"][0]["var"]


def test_names_stay_text(document, greeks, write, report):
    file = write("<script>$x^$\x1b.csv", "factor,delta,<b>\neur_usd,1,2\n")
    document("var", "--sensitivities", file, *greeks[3:], "--method", "exact", "--report", report)
    html = report.read_text(encoding="utf-8")
    for words in (r"&lt;script&gt;$x^$\x1b.csv", "&lt;b&gt;", "Illustration only"):
        assert words in html
    for words in ("<script", "<b>", "\x1b", str(file.parent)):
        assert words not in html


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_inputs_are_not_overwritten(refusal, book, examples, tmp_path, report, link):
    prices = shutil.copy(examples / "prices.csv", tmp_path)
    link(prices, report)
    assert "input" in refusal(*book, "--prices", f"A={prices}", "--report", report)
