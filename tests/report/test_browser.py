"""The reports, in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import hpvar as hv

NAME = "<script>alert(1)</script><img src=x>"


@pytest.mark.slow
def test_reports_ask_for_nothing_log_nothing_and_show_names_as_text(cli, root, tmp_path):
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on PATH")

    book, results = tmp_path / "book.csv", tmp_path / "named.json"
    book.write_text(f"id,type,underlying,quantity\n{NAME},stock,ALDRA,10\n")
    files = ["--book", book, "--prices", root / "examples/data/prices.csv"]
    assert cli("var", *files, "--trials", 2**13, "--report", tmp_path / "var.html").code == 0
    assert cli("stress", *files, "--report", tmp_path / "stress.html").code == 0
    stored = (root / "tests" / "formats" / "bench_schema_1.json").read_text()
    results.write_text(stored.replace("pinned", NAME))
    hv.read_bench(results).save(tmp_path)
    assert cli("bench", "compare", results, results, "--report", tmp_path / "both.html").code == 0

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program) as browser,
    ):
        counts = {"var.html": 3, "stress.html": 1, "report.html": 2, "both.html": 0}
        for name, charts in counts.items():
            page, address, events = browser.new_page(offline=True), (tmp_path / name).as_uri(), []
            for event in ("console", "pageerror", "dialog", "requestfailed"):
                page.on(event, lambda what, events=events: events.append(str(what)))
            page.on("request", lambda request, events=events: events.append(request.url))
            page.goto(address)
            assert events == [address]
            assert page.locator("script, img").count() == 0
            assert NAME in page.locator("main").text_content()
            assert sum(chart.is_visible() for chart in page.locator("svg").all()) == charts
