"""The sections of the page that lists every analysis. It reads only their summaries."""

from collections.abc import Sequence

from missel.report.html.blocks import Block, Items, Link, Record, Section, Table
from missel.report.prose.wording import ABSENT, Numeral, number, shorten

MOST_TERMS = 40
MOST_ABREAST = 6


def dataset_section(place: int, dataset: str, entries: Sequence[Record]) -> Section:
    """The failures, the analyses in one table, and the regressions' effects side by side."""
    failed = [f"{entry['analysis']}: {entry['error']}" for entry in entries if "error" in entry]
    done = [entry for entry in entries if "summary" in entry]
    by_outcome: dict[tuple[str, ...], list[Record]] = {}
    for entry in (entry for entry in done if "error" not in entry):
        summary = entry["summary"]
        if summary.get("answer", {}).get("effects"):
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
    header = ["Analysis", "Answer", "Method", "Number analysed", "Warnings"]
    rows: list[list[str | Link]] = []
    for entry in entries:
        summary, count = entry["summary"], len(entry["summary"]["warnings"])
        answer = summary.get("answer", {})
        settings = [summary[key] for key in ("method", "criterion") if key in summary]
        doubt = "" if summary.get("converged", True) else "Not converged. "
        if "error" in entry:
            doubt = f"From an earlier run, since the latest failed. {doubt}"
        rows.append(
            [
                Link(entry["analysis"], entry["link"]),
                doubt + answer.get("text", summary["headline"]),
                "fixed model" if answer.get("fixed") else ", ".join(settings),
                number(summary.get("n_used")),
                Link(number(count), f"{entry['link']}#warning-1") if count else number(0),
            ]
        )
    return Table(name, "Analyses", header, rows)


def _effects(name: str, entries: Sequence[Record]) -> Table | None:
    """Each report's table to quote, in its own words and numbers."""
    answers = {entry["analysis"]: entry["summary"]["answer"] for entry in entries}
    found = [{tuple(row[:2]): row[2] for row in own["effects"]} for own in answers.values()]
    keys = list(dict.fromkeys(key for table in found for key in table))
    header = ["Variable", "Comparison"]
    header += [f"{analysis}: {own['scale']}" for analysis, own in answers.items()]
    rows = [[*key, *(Numeral(table.get(key, ABSENT)) for table in found)] for key in keys]
    note = "Each is from that report's table to quote. A dash marks a row that it lacks."
    if len(keys) > MOST_TERMS:
        note = f"Shown: {MOST_TERMS} of {len(keys):,} rows. The CSV file has them all. {note}"
    title = f"Effects on {shorten(next(iter(answers.values()))['outcome'], 80)}"
    return Table(name, title, header, rows, note, unshown=frozenset(range(MOST_TERMS, len(rows))))
