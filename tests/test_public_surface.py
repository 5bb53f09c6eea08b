"""What has been offered stays as it is: calls, arguments, defaults, choices, flags and JSON keys.

A line of public_surface.txt may gain a later, optional argument, and new lines may be added. No
other change is allowed. Running this file prints today's lines.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from pathlib import Path

import pytest

import hpvar as hv
from hpvar import _cli
from hpvar._implied.fourier import Moments
from hpvar._risk.backtest.coverage import Verdict

PINNED = Path(__file__).with_name("public_surface.txt")
DATA = Path(__file__).parents[1] / "examples" / "data"
STORED = Path(__file__).with_name("formats")


def signature(function):
    try:
        found = inspect.signature(function)
    except ValueError:  # an exception
        return ""
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    inherited = dir(Exception) if issubclass(kind, Exception) else ()
    for member in sorted({*dir(kind), *fields}.difference(inherited)):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            is_method = inspect.isroutine(value) and callable(value) and member not in fields
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def python_names():
    for name in sorted(hv.__all__):
        value = getattr(hv, name)
        is_made_by_hpvar = name.endswith("Result") or name in ("Greeks", "Fit", "Chain", "Smile")
        yield name + (signature(value) if callable(value) and not is_made_by_hpvar else "")
        if inspect.isclass(value):
            yield from members(name, value)
    for kind in (Moments, Verdict):
        yield f"{kind.__name__}: {', '.join(kind._fields)}"


def choices():
    """Read the strings that each argument takes from its refusal of another."""
    call, market = hv.European("A", "call", 1, 1), hv.Market({"A": 1.0}, 0.2)
    loss, book = hv.DeltaGamma([1.0], None, [[1.0]]), hv.Book([(1, call)])
    terms = 0.04, 1.0, 0.04, 0.3, -0.5
    calls = [
        (hv.var, (loss,), "backend method"),
        (hv.price, (call, market), "pricer"),
        (hv.greeks, (call, market), "method"),
        (hv.BookLoss, (book, market), "valuation drift distribution"),
        (hv.DeltaGamma, ([1.0], None, [[1.0]]), "lapack"),
        (hv.normal_probability, ([0.0], [[1.0]]), "method"),
        (hv.implied_volatility, (0.1, "call", 1, 1, 1), "errors"),
        (hv.calibrate, (hv.read_chain(DATA / "chain.csv"),), "model method"),
        (hv.Barrier, ("A", "call", 1, 1, 0.5), "kind"),
        (hv.BermudanBasket, (["A", "B"], "put", 1, 1, 4), "basket"),
        (hv.CPU, (), "isa"),
        (hv.Smart, (), "strategy interpolator"),
        (hv.MonteCarlo, (), "generator"),
        (hv.bench, (), "workloads"),
        (lambda **given: hv.Heston(*terms).loss(years=1, **given), (), "scheme side"),
        (lambda **given: hv.OUVolatility(*terms).loss(years=1, **given), (), "scheme"),
    ]
    for function, arguments, names in calls:
        for name in names.split():
            with pytest.raises(hv.InputError, match="choose from") as refusal:
                function(*arguments, **{name: "?"})
            owner = function.__name__.replace("<lambda>", "loss")
            offered = re.findall("'[^']+'", str(refusal.value).partition("choose from")[2])
            yield from (f"{owner} {name}={choice}" for choice in offered)


def flags():
    yield from (f"hpvar {flag}" for flag in _cli._parser([])._option_string_actions)
    for command, module in _cli.COMMANDS.items():
        module.configure(parser := _cli.Parser(add_help=False))
        for action in parser._actions:
            words = ["hpvar", command, *action.option_strings]
            words += [] if action.nargs == 0 else [f"VALUE{action.nargs or ''}"]
            yield " ".join(words)
            yield from (" ".join([*words[:-1], choice]) for choice in action.choices or ())


def keys(value, path):
    """Yield the path to each value. What `details` and `timings` hold depends on the run."""
    if not isinstance(value, dict | list) or not value or path.endswith(("details", "timings")):
        yield path
    elif isinstance(value, list):
        for each in value:
            yield from keys(each, path)
    else:
        for key, each in value.items():
            yield from keys(each, f"{path} {key}")


def json_keys():
    files = ["--book", DATA / "book.csv", "--prices", DATA / "prices.csv"]
    results = [STORED / "bench_schema_1.json"] * 2
    commands = {
        "var": [*files, "--trials", 2**14, "--attribution", "factor"],
        "backtest": [*files, "--window", 200],
        "stress": [*files, "--shock", "fall", "spot=-0.1", "--grid"],
        "xva": [*files, "--hazard", 0.02, "--outer", 2**10],
        "implied": ["--fit", STORED / "fit_schema_1.json"],
        "bench compare": results,
    }
    for command, arguments in commands.items():
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert _cli.main([*command.split(), *map(str, arguments), "--json"]) == 0
        yield from keys(json.loads(out.getvalue()), f"hpvar {command} --json:")


def surface():
    return list(dict.fromkeys([*python_names(), *choices(), *flags(), *json_keys()]))


def test_the_public_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert sorted(pinned - found) == [], "Programs depend on these."
    assert sorted(found - pinned) == [], (
        f"Add these to {PINNED.name}, if they are to be kept for good."
    )


def test_public_classes_report_hpvar_as_their_module():
    classes = filter(inspect.isclass, (getattr(hv, name) for name in hv.__all__))
    assert {kind.__module__ for kind in classes} == {"hpvar"}


if __name__ == "__main__":
    print(*surface(), sep="\n")
