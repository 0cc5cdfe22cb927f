"""The sections of the page that lists every analysis. It reads only their summaries."""

from collections.abc import Sequence
from math import nan
from typing import Any

from missel.report.html.blocks import Block, Items, Link, Record, Section, Table, csv_url
from missel.report.prose.wording import ABSENT, interval, number, shorten

MOST_TERMS = 40
MOST_ABREAST = 6


def dataset_section(place: int, dataset: str, entries: Sequence[Record]) -> Section:
    """The failures, the analyses in one table, and the regressions' effects side by side."""
    failed = [f"{entry['analysis']}: {entry['error']}" for entry in entries if "error" in entry]
    done = [entry for entry in entries if "error" not in entry]
    by_outcome: dict[tuple[str, ...], list[Record]] = {}
    for entry in done:
        summary = entry["summary"]
        if summary.get("task") == "regression":
            key = summary["outcome"], summary["family"], summary.get("event")
            by_outcome.setdefault(key, []).append(entry)
    blocks: list[Block | None] = [Items(failed, "Failed", "alarm")]
    blocks += [_analyses(f"analyses_{place}", done)] if done else []
    for group in (group for group in by_outcome.values() if len(group) > 1):
        blocks += [
            _effects(f"effects_{place}_{len(blocks) + k}", group[start : start + MOST_ABREAST])
            for k, start in enumerate(range(0, len(group), MOST_ABREAST))
        ]
    return Section(dataset, blocks)


def _analyses(name: str, entries: Sequence[Record]) -> Table:
    header = ["Analysis", "Answer", "Method", "Rows used", "Warnings"]
    rows: list[list[str | Link]] = []
    for entry in entries:
        summary = entry["summary"]
        settings = [summary[key] for key in ("method", "criterion") if key in summary]
        rows.append(
            [
                Link(entry["analysis"], entry["link"]),
                ("" if summary.get("converged", True) else "Not converged. ") + summary["headline"],
                ", ".join(settings),
                number(summary.get("n_used")),
                number(len(summary["warnings"])),
            ]
        )
    values = [
        [
            entry["analysis"],
            *row[1:3],
            entry["summary"].get("n_used"),
            len(entry["summary"]["warnings"]),
        ]
        for entry, row in zip(entries, rows, strict=True)
    ]
    return Table(name, "Analyses", header, rows, csv_url(header, values))


def _effects(name: str, entries: Sequence[Record]) -> Table | None:
    first = entries[0]["summary"]
    words = first.get("words", {})  # Format 1 has none, and its coefficients are shown as they are.
    ratio = words["effect"] if words.get("ratios") else None
    found = [
        {row["term"]: _limits(row) for row in entry["summary"]["coefficients"] if row["column"]}
        for entry in entries
    ]
    terms = list(dict.fromkeys(term for table in found for term in table))
    if not terms:
        return None
    terms.sort(key=lambda term: -sum(term in table for table in found))
    header, notes = (
        ["Term"],
        ["The 95% intervals ignore the selection. A dash marks a term that is not in the model."],
    )
    for entry in entries:
        scaled = entry["summary"]["method"] == "pairwise" and not ratio
        header.append(entry["analysis"] + " (slope / dispersion)" * scaled)
    if len(terms) > MOST_TERMS:
        notes.append(f"Shown: {MOST_TERMS} of {len(terms):,} terms. The CSV file has them all.")
    rows = [
        [term, *(interval(*t[term], ratios=bool(ratio)) if term in t else ABSENT for t in found)]
        for term in terms[:MOST_TERMS]
    ]
    values = [
        [entry["analysis"], term, *limits]
        for entry, table in zip(entries, found, strict=True)
        for term, limits in table.items()
    ]
    event = "" if first.get("event") is None else f" = {first['event']}"
    title = f"{(ratio or 'effect').capitalize()}s for {shorten(first['outcome'] + event, 80)}"
    download = csv_url(["analysis", "term", "coefficient", "ci_low", "ci_high"], values)
    return Table(name, title, header, rows, download, " ".join(notes))


def _limits(row: Record) -> list[Any]:
    return [nan if row.get(key) is None else row[key] for key in ("estimate", "ci_low", "ci_high")]
