"""What the jobs of a study do: run a chunk of replicates, and gather the chunks."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from missel.runtime import track
from missel.studies.catalogue import DESIGNS
from missel.studies.study import Study, run_replicates


def study_of(request: Mapping[str, Any], design: str) -> Study:
    if "own" in request:
        from missel.options.studies import OwnStudy
        from missel.studies.custom import declared

        return declared(OwnStudy.parse(request["own"]))
    return import_module(f"missel.studies.{DESIGNS[design].topic.module}").STUDIES[design]


def run_chunk(request: Mapping[str, Any]) -> pd.DataFrame:
    """CPU times are left out, so that every run stores the same numbers."""
    tables = [(name, k) for name, ends in request["designs"].items() for k in range(*ends)]
    rows = pd.concat(
        run_replicates(study_of(request, name), [k], request["seed"], keep_going=True)
        for name, k in track(tables, "replicates", len(tables))
    )
    return rows[rows["measure"] != "cpu_seconds"].reset_index(drop=True)


def gather(chunks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """All rows by design and replicate, however they were cut into jobs."""
    rows = pd.concat(chunks, ignore_index=True)
    place = rows["study"].map({name: k for k, name in enumerate(DESIGNS)})
    ordered = rows.assign(place=place).sort_values(["place", "replicate"], kind="stable")
    return ordered.drop(columns="place").reset_index(drop=True)
