"""What only a real process shows: signals, pipes, terminals and imports."""

import io
import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from hpvar._cli import progress

HPVAR = [sys.executable, "-m", "hpvar"]


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def run(*arguments, stdout=subprocess.PIPE):
    command = [*HPVAR, *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=60)


def test_bad_input():
    done = run("var")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_ascii_terminal(greeks, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = run(*greeks)
    header, row, *_ = done.stdout.splitlines()
    assert (done.returncode, done.stderr) == (0, "")
    assert "+/-" in header
    assert len(header) == len(row)


@pytest.mark.parametrize("command", ["--help", "info"])
def test_closed_pipe(command):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = run(command, stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


def test_quick_commands_import_little():
    script = (
        "import sys; from hpvar._cli import main; main(['var', '--help']); main(['info']);"
        "assert not {'pandas', 'matplotlib', 'jinja2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, timeout=60)


def test_progress_bar_and_interrupt(greeks):
    termios = pytest.importorskip("termios")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = subprocess.Popen(
        [*HPVAR, *greeks, "--backend", "reference", "--trials", "5e7"],
        stdout=subprocess.PIPE,
        stderr=terminal,
    )
    os.close(terminal)
    shown = b""
    try:
        # Once trials are done, nothing is being imported. If Ctrl-C falls in an import's exec(),
        # `python -m` ends by the signal itself, which only a shell reports as 130.
        while not re.search(rb"\| [1-9]\S*/", shown) and select.select([screen], [], [], 60)[0]:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=10)
        with suppress(OSError):  # how Linux says that the other end has closed
            while rest := os.read(screen, 4096):
                shown += rest
    finally:
        process.kill()
        os.close(screen)
    assert (process.returncode, out) == (130, b"")
    assert b"simulate" in shown
    assert b"\n" not in shown
    assert shown.endswith(b" \r")


@pytest.mark.parametrize(("terminal", "delay"), [(True, 0), (True, 60), (False, 0)])
def test_stage_shows_only_on_a_terminal_after_a_delay(monkeypatch, terminal, delay):
    stream, expected = io.StringIO(), terminal and not delay
    stream.isatty = lambda: terminal
    monkeypatch.setattr(progress, "_DELAY", delay)
    with progress.Progress(stream) as bar:
        bar.update("prepare")
        deadline = time.monotonic() + (30 if expected else 0.3)
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert ("prepare" in stream.getvalue()) == expected
