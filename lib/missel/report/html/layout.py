"""Turn sections into one HTML page that needs nothing outside itself."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from missel.report.html.blocks import Link, Section, anchor
from missel.report.prose.wording import around_code, shorten

INDEX = Link("All analyses", "../../index.html")
"""From a report in a results folder."""


def render_page(
    title: str, subtitle: str, sections: Iterable[Section | None], links: Sequence[Link] = ()
) -> str:
    """A section that is None, or has nothing to show, is left out. `links` lead to other files."""
    filled = [section for section in sections if section and any(section.blocks)]
    # The names of two data sets can differ in their punctuation alone.
    own = [anchor(section.title) for section in filled]
    ids = [name if own.index(name) == k else f"{name}.{k}" for k, name in enumerate(own)]
    return _template().render(title=title, subtitle=subtitle, sections=filled, ids=ids, links=links)


def _brief(text: str) -> str:
    """A cell's text, with any endless name cut in the middle. The saved table has it whole."""
    return shorten(re.sub(r"\S{81,}", lambda word: shorten(word[0], 80), text), 600)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("missel.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda value: type(value).__name__
    environment.filters["around_code"] = around_code
    environment.filters["brief"] = _brief
    return environment.get_template("page.html")
