"""The lasting files of an analysis: its summary and its tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from missel.inference.across import Analyses
from missel.messages import Note, plain_notes_of
from missel.pipeline.store.csvtext import write_csv
from missel.pipeline.store.files import write_bytes, write_json
from missel.pipeline.store.formats import write_parquet
from missel.report.html.blocks import Section
from missel.report.manuscript import FOLDER, manuscript_files
from missel.results import Choice

_FOR_PROGRAMS = ("edges", "nodes")
"""Tables whose CSV goes to graph tools."""


def export(
    folder: Path,
    result: Choice,
    dataset: str,
    analysis: str,
    provenance: Mapping[str, Any],
    answer: Mapping[str, Any],
) -> None:
    """`answer` is the report's, for the index."""
    criteria = result.path.join(result.criteria).rename_axis("candidate").reset_index()
    criteria["chosen"] = criteria["candidate"] == result.chosen
    write_parquet(folder / "criteria.parquet", criteria)
    _write_tables(folder, result.tables() | {"changes": result.changes})
    summary = {
        "dataset": dataset,
        "analysis": analysis,
        "headline": result.headline(),
        "answer": answer,
        **{name: result.options[name] for name in ("task", "method", "criterion")},
        **result.summary(),
        "n_rows": result.n_rows,
        "n_used": result.n_used,
        "n_complete": result.n_complete,
        "converged": result.converged,
        "warnings": result.warnings,
        "notes": plain_notes_of(result.notes),
        "provenance": provenance,
    }
    write_json(folder / "summary.json", summary)


def export_analyses(
    folder: Path, analyses: Analyses, dataset: str, analysis: str, provenance: Mapping[str, Any]
) -> None:
    """The same for a `for_each`."""
    overview = analyses.overview.reset_index()
    tables = {name: getattr(analyses, name).reset_index() for name in ("effects", "coefficients")}
    _write_tables(folder, tables | {"analyses": overview})
    summary = {
        "dataset": dataset,
        "analysis": analysis,
        "headline": analyses.headline(),
        **{name: analyses.options[name] for name in ("task", "method", "criterion")},
        "analyses": overview.astype(object).where(overview.notna(), None).to_dict("records"),
        "converged": all(own.converged for own in analyses.values()),
        "warnings": analyses.warnings,
        "notes": plain_notes_of(analyses.notes),
        "provenance": provenance,
    }
    write_json(folder / "summary.json", summary)


def write_manuscript(folder: Path, sections: Sequence[Section | None], title: str) -> None:
    for path, content in manuscript_files(sections, title).items():
        write_bytes(folder / FOLDER / path, content)


def notes_in(request: Mapping[str, Any]) -> list[Note]:
    """Those that the plan made."""
    return [
        Note(**note | {key: tuple(note[key]) for key in ("columns", "by_column")})
        for note in request["notes"]
    ]


def _write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_parquet(folder / f"{name}.parquet", table)
        write_csv(folder / f"{name}.csv", table, for_programs=name in _FOR_PROGRAMS)
