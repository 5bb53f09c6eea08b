"""A file is written whole, or not at all."""

import errno
import os

import pytest

import hpvar as hv
from hpvar._base.destination import Destination


@pytest.fixture
def report(tmp_path):
    return tmp_path / "report.html"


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
