"""Turn sections into one HTML page that needs nothing outside itself."""

from collections.abc import Iterable
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from missel.report.blocks import Section


def render_page(title: str, subtitle: str, sections: Iterable[Section | None]) -> str:
    """A section that is None, or has nothing to show, is left out."""
    filled = [section for section in sections if section and any(section.blocks)]
    return _template().render(title=title, subtitle=subtitle, sections=filled)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("missel.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda value: type(value).__name__
    return environment.get_template("page.html")
