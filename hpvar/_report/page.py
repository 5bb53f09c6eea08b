"""Puts sections together as one HTML page."""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from hpvar._report.summary import printable
from hpvar._version import __version__


class Section(NamedTuple):
    """A heading, above what a macro of ``templates/sections.html`` makes of its arguments."""

    title: str
    macro: str
    arguments: Mapping[str, object]
    narrow: bool = False
    """Whether it shares a row with its narrow neighbours."""


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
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
        title=title, subtitle=subtitle, sections=sections, version=__version__
    )


def _visible(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
