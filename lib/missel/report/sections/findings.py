"""What the answer of every task says of its rows and its warnings."""

from collections.abc import Mapping

from missel.messages import plain_notes_of, warnings_of
from missel.readers.frames import count_of
from missel.report.html.blocks import Block, Fold, Items, Tiles
from missel.report.prose.patients import Owners
from missel.report.prose.wording import percent, quoted
from missel.results import Result

MOST_NOTES = 100
MOST_UNFOLDED = 6


def rows_sentence(result: Result) -> str:
    """How many rows were used, how many a complete-case analysis loses, and whose they are."""
    said = _on_rows(result)
    if owners := Owners.of(result):
        said += f" The rows used are from {owners.counted()} ({quoted(owners.column)})."
    return said


def _on_rows(result: Result) -> str:
    used, lost = result.n_used, result.n_used - result.n_complete
    if used < result.n_rows:
        opening = f"The analysis uses {used:,} of the {count_of(result.n_rows, 'row')}"
    else:
        opening = f"The analysis uses all {count_of(used, 'row')}"
    if lost > 0:
        return (
            f"{opening}. A complete-case analysis would have lost {lost:,} of them "
            f"({percent(lost / used)})."
        )
    if used < result.n_rows and result.options["method"] in ("complete-case", "pairwise"):
        return f"{opening}: like any complete-case analysis, it loses those with a missing cell."
    return f"{opening}, and none of them lacks a value that it needs."


def row_tiles(result: Result, own: Mapping[str, str]) -> Tiles:
    rows = {
        "Rows used": f"{result.n_used:,} of {result.n_rows:,}",
        "Complete rows": f"{result.n_complete:,}",
        "Warnings": f"{len(result.warnings):,}",
    }
    return Tiles({**own, **rows})


def alarms(result: Result) -> Items:
    """What did not converge. It goes above the answer."""
    messages = warnings_of(note for note in result.notes if note.action == "not converged")
    if not result.converged and not messages:
        messages = ["The fit did not converge. Do not rely on its estimates."]
    return Items(capped(messages), "Not converged", "alarm")


def notices(result: Result) -> list[Block]:
    """Every other warning, and then the notes."""
    warnings = warnings_of(note for note in result.notes if note.action != "not converged")
    plain = plain_notes_of(result.notes)
    notes: Block = Items(plain, "Notes", "routine")
    if len(plain) > MOST_UNFOLDED:
        notes = Fold(f"Notes ({len(plain):,})", [Items(capped(plain), "", "routine")])
    return [Items(capped(warnings), "Warnings", "caution"), notes]


def doubted_columns(result: Result) -> set[str]:
    """The columns that a warning names."""
    return {name for note in result.notes if note.is_warning for name in note.columns}


def on_bars(result: Result) -> str:
    """What the error bars of a check of the fit are."""
    related = result.options.get("groups") or result.options.get("clusters")
    doubt = ", as if the rows were independent" * bool(related)
    return f"Bars reach two standard errors each way{doubt}."


def capped(messages: list[str]) -> list[str]:
    """As many messages as a page can bear, and a count of the rest."""
    more = len(messages) - MOST_NOTES
    return messages[:MOST_NOTES] + [f"And {more:,} more."] * (more > 0)
