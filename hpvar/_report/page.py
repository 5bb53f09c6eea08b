"""Puts sections together as one HTML page."""

from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from hpvar._base.timings import PLACES, Timings
from hpvar._base.version import __version__
from hpvar._report import summary
from hpvar._report.summary import printable


class Section(NamedTuple):
    """A heading, above what a macro of ``templates/sections.html`` makes of its arguments."""

    title: str
    macro: str
    arguments: Mapping[str, object]
    narrow: bool = False
    """Whether it shares a row with its narrow neighbours."""


def table(
    title: str,
    cells: Sequence[Sequence[str]],
    note: str,
    *,
    narrow: bool = False,
    prose: bool = False,
) -> Section:
    """Return a section of one table, whose first row is its header. `prose` is in column two."""
    arguments = {"header": cells[0], "rows": cells[1:], "note": note, "prose": prose}
    return Section(title, "table", arguments, narrow)


def facts(title: str, pairs: Sequence[tuple[str, str]], *, narrow: bool = False) -> Section:
    """Return a section of labelled lines."""
    return Section(title, "facts", {"pairs": pairs}, narrow)


def chart(title: str, svg: Markup, caption: str) -> Section:
    """Return a section of one chart."""
    return Section(title, "chart", {"svg": svg, "caption": caption})


class Inputs(NamedTuple):
    """What a report says of a run, beside its result.

    Attributes
    ----------
    files : sequence of (str, Path)
        The role and path of each input. Reports get passed on, so folders are left out.
    settings : sequence of (str, str)
        Those that the result does not record.
    """

    files: Sequence[tuple[str, Path]]
    settings: Sequence[tuple[str, str]]
    timings: Timings
    warnings: Sequence[str]

    def subtitle(self, details: Mapping[str, object]) -> str:
        """Name the first input, and the date, horizon and currency among a result's details."""
        lines = dict(summary.of_loss(details))
        facts = [lines[k] for k in ("date", "horizon") if k in lines]
        facts += [f"in {details['currency']}"] if details.get("currency") else []
        return " · ".join([self.files[0][1].name, *facts])

    def warned(self) -> list[Section]:
        """Return a section of warnings, if there were any."""
        messages = list(self.warnings)
        for _, path in self.files:
            messages = [text.replace(repr(str(path)), repr(path.name)) for text in messages]
        return [Section("Warnings", "warnings", {"messages": messages})] if messages else []

    def described(self, recorded: Sequence[tuple[str, str]]) -> list[Section]:
        """Return the closing sections, with the settings that the result has recorded."""
        names = [(role, path.name) for role, path in self.files]
        spent = [(name, summary.duration(time)) for name, time in self.timings.items() if time]
        times = [pair for pair in spent if pair[0] not in PLACES]
        times.append(("total", summary.duration(self.timings.total)))
        times += [(f"of which {name}", time) for name, time in spent if name in PLACES]
        return [
            facts("Inputs", [*names, *self.settings], narrow=True),
            facts("Settings", recorded, narrow=True),
            facts("Timings", times, narrow=True),
        ]


def render(title: str, subtitle: str, sections: Sequence[Section], *, wide: bool = False) -> str:
    """Return the page. All text is escaped, unless it is `Markup`."""
    folder = resources.files("hpvar._report") / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, wide=wide, version=__version__
    )


def _visible(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
