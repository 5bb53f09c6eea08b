"""A progress bar for long work."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn, Self, TextIO

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 1.0
_REFRESH = 0.1
_WITH_STEPS = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
_WITHOUT_STEPS = "{desc} [{elapsed}]"


class Progress:
    """Shows the current stage on a terminal once the work has taken a second, and then erases it.

    A thread does the drawing, since a stage such as a factorisation reports nothing until it ends.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._state = ("", 0, 0)
        self._bar: tqdm[NoReturn] | None = None
        self._drawing = threading.RLock()  # drawing may itself give a warning
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._animate, name="hpvar progress", daemon=True)

    def __enter__(self) -> Self:
        if self._stream is not None and self._stream.isatty():
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def update(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Record how far the work has come. A stage without a total shows only its name."""
        self._state = (stage, done, total)

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clear the terminal's last line for other text."""
        with self._drawing:
            if self._bar is not None:
                self._bar.clear()
            yield

    def close(self) -> None:
        """Erase the bar for good."""
        self._finished.set()
        if self._thread.is_alive():
            self._thread.join()

    def _animate(self) -> None:
        due = time.monotonic() + _DELAY
        with suppress(OSError):  # the terminal has gone
            while not self._finished.wait(_REFRESH):
                if self._state[0] and time.monotonic() >= due:
                    with self._drawing:
                        self._draw(*self._state)
            with self._drawing:
                self._erase()

    def _draw(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm

        if self._bar is not None and (self._bar.desc, self._bar.total) == (stage, total):
            self._bar.n = done
            self._bar.refresh()
            return
        self._erase()
        self._bar = tqdm(
            desc=stage,
            total=total,
            initial=done,
            file=self._stream,
            leave=False,
            unit_scale=True,
            dynamic_ncols=True,
            bar_format=_WITH_STEPS if total else _WITHOUT_STEPS,
        )

    def _erase(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
