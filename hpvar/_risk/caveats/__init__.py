"""Warnings that a figure means less than its error suggests, given once the figure is known."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import singledispatch

from hpvar._risk.caveats import estimates, exercise, held_still, quadratic, student
from hpvar._risk.caveats.findings import Findings
from hpvar._risk.losses.base import Loss
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.methods.base import Method

__all__ = ["Findings", "check", "describe", "model_under_test", "review"]

_under_test = ContextVar("under_test", default=False)


def review(loss: Loss, found: Findings) -> None:
    """Warn of whatever undermines a call's figures."""
    # Called directly, it would put a frame of functools where a warning looks for the caller.
    check.dispatch(type(loss))(loss, found)


@singledispatch
def check(loss: Loss, found: Findings) -> None:
    """Run the checks that a kind of loss has registered, if any."""


@check.register
def _review_book(loss: BookLoss, found: Findings) -> None:
    if found.has_es:
        student.warn_if_es_is_infinite(loss)
    if not _under_test.get():
        held_still.warn_if_material(loss, found.method, found.deepest[1])
        estimates.warn_if_unreliable(loss, found)
        exercise.warn_if_material(loss, found)
        quadratic.warn_if_far_off(loss, found)


def describe(loss: Loss, method: Method) -> dict[str, object]:
    """Return the kinds of factor that moved and that were held still, unless a backtest will."""
    return {} if _under_test.get() else held_still.describe(loss, method)


@contextmanager
def model_under_test() -> Iterator[None]:
    """Leave out the doubts about a model that a backtest is there to settle."""
    token = _under_test.set(True)
    try:
        yield
    finally:
        _under_test.reset(token)
