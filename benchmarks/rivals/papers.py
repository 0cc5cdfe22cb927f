"""The verdicts of a study's report, given to the figures that the benchmarks' pages print."""

import re
from collections.abc import Iterable, Iterator
from importlib import import_module

import pandas as pd

from benchmarks.harness import condensed, mean
from missel.studies.catalogue import DESIGNS
from missel.studies.comparison import AHEAD, LEVEL, SHORT, judge
from missel.studies.study import Figure

CELL = re.compile(r"(\S+) \((\S+)\) \[\S+\]")
WHOLE = ("zeros", "positives", "negatives", "recovery", "coverage")
"""The ends of the names of the measures that are counts."""
KEY = ["design", "method", "measure"]


def verdicts(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Of the papers' own methods. A figure that stands twice is taken from the later table."""
    rows = [found for table in tables for row in table.to_dict("records") for found in _judged(row)]
    every = pd.DataFrame(rows, columns=[*KEY, "figure", "verdict"])
    return every.drop_duplicates(KEY, keep="last")


def tally(figures: pd.DataFrame, by: str) -> pd.DataFrame:
    counts = pd.crosstab(figures[by], figures["verdict"])
    return counts.reindex(
        figures[by].unique(), columns=[AHEAD, LEVEL, SHORT], fill_value=0
    ).reset_index()


def by_method(table: pd.DataFrame, *measures: str) -> pd.DataFrame:
    """Each method's means over the designs, and the count of its verdicts."""
    counts = tally(verdicts([table]), "method").astype(str)
    return condensed(table, "method", mean, *measures).merge(counts, how="left").fillna("")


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
