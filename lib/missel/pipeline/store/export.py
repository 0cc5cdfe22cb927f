"""The lasting files of an analysis: its summary and its tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from missel.messages import plain_notes_of
from missel.pipeline.plan.fingerprint import versions
from missel.pipeline.store.csvtext import write_csv
from missel.pipeline.store.files import file_hash, write_json
from missel.pipeline.store.formats import write_parquet
from missel.results import Choice

_FOR_PROGRAMS = ("edges", "nodes")
"""Tables whose CSV goes to graph tools."""


def provenance_of(result: Choice, source: Mapping[str, Any], table: Path) -> dict[str, Any]:
    """What made a result. An example has no file of its own, so its hash is of the table read."""
    return {
        "options": result.options,
        "seed": result.options["seed"],
        "input": source.get("file") or source["example"],
        "input_sha256": source.get("sha256") or file_hash(table),
        "versions": versions(),
    }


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
    for name, table in (result.tables() | {"changes": result.changes}).items():
        write_parquet(folder / f"{name}.parquet", table)
        write_csv(folder / f"{name}.csv", table, for_programs=name in _FOR_PROGRAMS)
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
