"""The pages that the pipeline writes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader

if TYPE_CHECKING:
    from missel.results import Choice
    from missel.tables.profile import Profile

_BASE = Environment(loader=PackageLoader("missel.report"), autoescape=True).get_template(
    "base.html"
)


def render_report(
    result: Choice, profile: Profile, dataset: str, analysis: str, provenance: Mapping[str, Any]
) -> str:
    """The page of one analysis."""
    return _BASE.render(title=f"{dataset} / {analysis}", result=result, profile=profile)


def render_index(entries: Sequence[Mapping[str, Any]]) -> str:
    """The page that lists every analysis."""
    return _BASE.render(title="Results", entries=entries)
