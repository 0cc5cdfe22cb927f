"""The verdicts of a study's report, given to the figures that the benchmarks' pages print."""

import re
from collections.abc import Iterable, Iterator
from importlib import import_module

import pandas as pd

from benchmarks.harness import PAGES
from missel.studies.catalogue import DESIGNS
from missel.studies.comparison import judge
from missel.studies.study import Figure

CELL = re.compile(r"(\S+) \((\S+)\) \[\S+\]")
WHOLE = ("zeros", "positives", "negatives", "recovery", "coverage")
"""The ends of the names of the measures that are counts."""
KEY = ["design", "method", "measure"]


def tables_of(page: str) -> Iterator[pd.DataFrame]:
    for text in re.findall(r"(?:^\|.*\n)+", (PAGES / f"{page}.md").read_text(), re.MULTILINE):
        names, _, *rows = ([*map(str.strip, line.split("|")[1:-1])] for line in text.splitlines())
        yield pd.DataFrame(rows, columns=names)


def verdicts(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Of the papers' own methods. A figure that stands twice is taken from the later table."""
    rows = [found for table in tables for row in table.to_dict("records") for found in _judged(row)]
    every = pd.DataFrame(rows, columns=[*KEY, "figure", "verdict"])
    return every.drop_duplicates(KEY, keep="last")


def _judged(row: dict[str, str]) -> Iterator[tuple[str, ...]]:
    if (group := DESIGNS.get(row.get("design", ""))) is None:
        return
    study = import_module(f"missel.studies.{group.topic.module}").STUDIES[row["design"]]
    published = next((arm.published for arm in study.arms if arm.name == row.get("method")), {})
    for measure in study.measures:
        cell = CELL.fullmatch(row.get(measure.name.replace("_", " "), ""))
        if cell and measure.name in published:
            ours = Figure(float(cell[1]), float(cell[2])), int(row["data sets"])
            theirs = published[measure.name], group.replicates
            verdict = judge(*ours, *theirs, measure.higher_is_better, measure.name.endswith(WHOLE))
            yield study.name, row["method"], measure.name, cell[0], verdict
