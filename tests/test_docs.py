"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import hpvar as hv
from hpvar._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def run(test):
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


@pytest.mark.parametrize("name", [name for name in hv.__all__ if name != "__version__"])
def test_docstrings(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert getattr(hv, name).__doc__
    for test in doctest.DocTestFinder().find(
        getattr(hv, name), name, module=False, globs={"hv": hv}
    ):
        run(test)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = "\n".join(blocks(page, "pycon"))
    run(doctest.DocTestParser().get_doctest(text, {"hv": hv}, page.name, str(page), 0))


def test_readme_commands(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    transcripts = blocks(PAGES[0], "console")
    assert transcripts
    for transcript in transcripts:
        command, _, shown = transcript.replace("\\\n", "").partition("\n")
        assert main(shlex.split(command)[2:]) == 0
        assert doctest.OutputChecker().check_output(
            shown, capsys.readouterr().out, doctest.ELLIPSIS
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
