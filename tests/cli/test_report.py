import errno
import os
import re
import shutil

import numpy as np
import pytest

import hpvar as hv
from hpvar._base.destination import Destination
from hpvar._report import distribution, var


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


@pytest.mark.parametrize(
    ("centre", "spread", "count"),
    [(0, 0, 1), (-7.5, 0, 1), (0, 1e-200, 1), (0, 1e200, 1), (1e9, 1e-7, 1), (0, 1, 30)],
)
def test_charts_of_awkward_losses(centre, spread, count):
    losses = np.sort(centre + spread * np.random.default_rng(0).normal(size=1000))
    levels = [
        distribution.TailMarks(c, np.quantile(losses, c), losses[int(1000 * c) :].mean())
        for c in np.linspace(0.99, 0.01, count)[::-1]
    ]
    for chart in (distribution.histogram, distribution.tail):
        assert not re.search(r"\b(nan|inf)\b", chart(losses, levels))


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_inputs_are_not_overwritten(refusal, book, examples, tmp_path, report, link):
    prices = shutil.copy(examples / "prices.csv", tmp_path)
    link(prices, report)
    assert "input" in refusal(*book, "--prices", f"A={prices}", "--report", report)


@pytest.mark.parametrize("name", ["", ".", "new/", "x" * 300])
def test_unusable_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hv.InputError, match="cannot be written"):
        Destination(name)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_old_report_survives_a_failure(report, monkeypatch, error):
    def fail(descriptor):
        raise error

    report.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((hv.InputError, KeyboardInterrupt)):
        Destination(str(report)).write("new")
    assert report.read_text() == "old"
    assert list(report.parent.iterdir()) == [report]


def test_replacing_keeps_mode_and_links(report, tmp_path):
    report.touch(mode=0o600)
    (tmp_path / "latest.html").symlink_to(report)
    Destination(str(tmp_path / "latest.html")).write("new")
    assert (report.read_text(), report.stat().st_mode & 0o777) == ("new", 0o600)
