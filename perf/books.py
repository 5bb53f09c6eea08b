"""Full revaluation and nested simulation of option books, against chunked NumPy."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads

from . import book_problems, problems
from .baselines import books as baseline
from .harness import Row, compare, in_new_process, peak_megabytes, race, require_close

_RATE, _DAYS = 0.025, 10
Figure = tuple[float, float]


def _figure(losses: FloatArray, confidence: float) -> Figure:
    """Return the VaR of independent losses, and its error."""
    step = math.sqrt(confidence * (1 - confidence) / len(losses))
    low, var, high = np.quantile(losses, [confidence - 2 * step, confidence, confidence + 2 * step])
    return var, (high - low) / 4


def _inputs(assets: int) -> tuple[str, hv.Book, pd.DataFrame]:
    """Return the real book if its folder is named, and otherwise a made-up one of its shape."""
    if assets < 503 or not (folder := problems.data_file(".")):
        return "made-up", *book_problems.option_book(assets)
    book = hv.read_book(Path(folder, "books", "sp500_options.csv"))
    with warnings.catch_warnings(action="ignore"):
        prices = hv.read_prices(Path(folder, "prices", "sp500_wide_2018_joined.csv"))
    return "real", book, prices[list(book.underlyings)]


def _ours(book: hv.Book, prices: pd.DataFrame, trials: int) -> Figure:
    loss = hv.BookLoss(book, hv.Market.from_prices(prices, _RATE), _DAYS)
    result = hv.var(loss, trials=trials, backend="cpu")
    return result.var, result.var_error


def _full(assets: int, trials: int, repeats: int) -> list[Row]:
    kind, book, prices = _inputs(assets)
    table = prices.to_numpy()
    arrays = baseline.arrays(book, list(prices.columns)), table[-1], np.diff(np.log(table), axis=0)
    larger = hv.Book(book_problems.repeated(book, 10))
    runners: dict[str, Callable[[], Figure]] = {
        "hpvar": partial(_ours, book, prices, trials),
        "NumPy": lambda: _figure(baseline.full_revaluation(*arrays, _RATE, _DAYS, trials), 0.99),
        "positions": partial(_ours, larger, prices, trials),
        "scenarios": partial(_ours, book, prices, 10 * trials),
    }
    times = race(runners, repeats)
    (var, error), (theirs, their_error) = times["hpvar"].value, times["NumPy"].value
    require_close("NumPy", theirs, var, 4 * math.hypot(error, their_error))
    require_close("Ten times the scenarios", times["scenarios"].value[0], var, 4 * error)
    measure = f"full revaluation, {kind} book of {len(book):,} positions, {trials:,} scenarios"
    name = f"chunked NumPy (error {their_error / var:.1%})"
    rows = [compare(f"{measure} (error {error / var:.1%})", times["hpvar"], name, times["NumPy"])]
    for what, sizes in (("positions", (10, trials)), ("scenarios", (1, 10 * trials))):
        code = f"from hpvar.perf import books; print(books.peak({assets}, *{sizes}))"
        growth = f"{times[what].seconds / times['hpvar'].seconds:.1f}× the time"
        memory = f"peak memory {in_new_process(code)[0]:,.0f} MB"
        rows.append(Row(f"ten times the {what}; {memory}", str(times[what]), ratio=growth))
    return rows


def peak(assets: int, copies: int, trials: int) -> float:
    """Run one job, and return the megabytes that the process has needed."""
    _, book, prices = _inputs(assets)
    _ours(hv.Book(book_problems.repeated(book, copies)), prices, trials)
    return peak_megabytes()


def _nested(paths: int, repeats: int) -> Row:
    def ours() -> Figure:
        result = hv.var(book_problems.nested_basket(paths), 0.95, trials=paths, backend="cpu")
        return result.var, result.var_error

    theirs = partial(
        baseline.nested, book_problems.BASKET, book_problems.BASKET_VALUE, paths, paths
    )
    times = race({"hpvar": ours, "NumPy": lambda: _figure(theirs(), 0.95)}, repeats)
    for name, timed in times.items():
        require_close(name, timed.value[0], book_problems.BASKET_VAR, 4 * timed.value[1])
    errors = {
        name: f"(error {timed.value[1] / book_problems.BASKET_VAR:.1%})"
        for name, timed in times.items()
    }
    measure = f"nested, five-asset basket, {paths:,} × {paths:,} paths {errors['hpvar']}"
    return compare(measure, times["hpvar"], f"chunked NumPy {errors['NumPy']}", times["NumPy"])


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    assets, trials, paths, repeats = (10, 8192, 1024, 1) if quick else (503, 65_536, 4096, 5)
    rows = [*_full(assets, trials, repeats), _nested(paths, 2 * repeats - 1)]
    return f"Option books on {threads.default_count()} threads.", rows
