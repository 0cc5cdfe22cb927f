"""The report of a simulation study, and its short form for a terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from missel.options.studies import OwnStudy
from missel.report.html.blocks import Block, Facts, Items, Record, Section, Text
from missel.report.html.layout import INDEX, render_page
from missel.report.sections.study import own, papers
from missel.report.terminal import plain_table
from missel.studies.study import Study

_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Presentation:
    """A study's result as one sentence, as a plain table and as a page."""

    headline: str
    text: str
    page: str


def present(
    name: str,
    designs: OwnStudy | Mapping[str, Study],
    figures: pd.DataFrame,
    warnings: Sequence[str],
    provenance: Record,
) -> Presentation:
    """`figures` has the rows of `studies.comparison.compare`."""
    if isinstance(designs, OwnStudy):
        headline, overview = own.headline(figures), own.overview(figures)
        opening, sections = own.opening(designs, figures), own.sections(designs)
    else:
        headline, overview = papers.headline(figures), papers.overview(figures)
        opening, sections = papers.opening(figures), papers.sections(designs, figures)
    if failed := figures.drop_duplicates(["design", "method"])["failed"].sum():
        headline += f" {failed:,} of the fits failed."
    alarms = list(warnings[:_MOST_WARNINGS])
    if len(warnings) > len(alarms):
        alarms.append(f"There are {len(warnings) - len(alarms):,} more in summary.json.")
    answer: list[Block | None] = [
        Items(alarms, "Fits that failed", "alarm"),
        Text(headline, "lead"),
        overview,
    ]
    versions = ", ".join(f"{key}: {value}" for key, value in provenance["versions"].items())
    origin = Facts({"Seed": str(provenance["seed"]), "Versions": versions})
    page = render_page(
        f"studies / {name}",
        "A simulation study by missel",
        [Section("Answer", [*answer, *opening]), *sections, Section("Provenance", [origin])],
        [INDEX],
    )
    return Presentation(headline, plain_table(overview) if overview else "", page)
