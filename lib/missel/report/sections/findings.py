"""What the answer of every task says of its rows and its warnings."""

from collections.abc import Callable, Iterable, Mapping

from missel.messages import Note, plain_notes_of, warnings_of
from missel.readers.frames import LOW_CELLS
from missel.report.html.blocks import Block, Fold, Items, Link, Tiles
from missel.report.prose.naming import naming
from missel.report.prose.patients import Owners
from missel.report.prose.wording import percent
from missel.results import Result

MOST_NOTES = 100
MOST_UNFOLDED = 6
MOST_LINKS = 3


def rows_sentence(result: Result, without_outcome: int = 0) -> str:
    """How many rows were used, how many a complete-case analysis loses, and whose they are."""
    words, owners = naming(result), Owners.of(result)
    used, lost = result.n_used, result.n_used - result.n_complete
    share = f"{used:,} of the" if used < result.n_rows else "all"
    opening = f"The analysis uses {share} {words.counted(result.n_rows)}"
    if owners:
        name = words.said(owners.column)
        opening += f", from {owners.counted()}" + f" ({name})" * (name != owners.unit)
    if lost > 0:
        amount = f"{words.counted(lost)} ({percent(lost / used)})"
        if lost == without_outcome:
            return f"{opening}. The outcome is missing for {amount}, and the rest are complete."
        partly = f", {without_outcome:,} of them for lack of the outcome" * bool(without_outcome)
        sets = getattr(result, "details", {}).get("matched_sets")
        if sets is not None and (stranded := sets["stranded"].iloc[0]):
            partly += f", and {stranded:,} more whose set would lack a case or a control"
        if any(note.kind == LOW_CELLS for note in result.notes):
            partly += ", if values too low to measure were taken as missing"
        return f"{opening}. A complete-case analysis would have lost {amount}{partly}."
    if used < result.n_rows and result.options["method"] in ("complete-case", "pairwise"):
        return f"{opening}: like any complete-case analysis, it loses those with a missing value."
    return f"{opening}, and none lacks a value that it needs."


def row_tiles(result: Result, own: Mapping[str, str]) -> Tiles:
    count = len(result.warnings)
    rows: dict[str, str | Link] = {
        f"{naming(result).heading} analysed": f"{result.n_used:,} of {result.n_rows:,}",
        "Complete cases": f"{result.n_complete:,}",
        "Warnings": Link(f"{count:,}", "#warning-1") if count else "0",
    }
    return Tiles({**own, **rows})


def _ranked(result: Result) -> tuple[list[str], list[str]]:
    """The warnings in the order of their numbers: what did not converge, and the rest."""
    grave = warnings_of(note for note in result.notes if note.action == "not converged")
    if not result.converged and not grave:
        grave = ["The fit did not converge. Do not rely on its estimates."]
    return capped(grave), capped([text for text in result.warnings if text not in grave])


def alarms(result: Result) -> Items:
    """What did not converge. It goes above the answer."""
    return Items(_ranked(result)[0], "Not converged", "alarm", first=1)


def cautions(result: Result) -> Items:
    """Every other warning."""
    grave, others = _ranked(result)
    return Items(others, "Warnings", "caution", first=len(grave) + 1)


def notes(result: Result) -> Block:
    plain = plain_notes_of(result.notes)
    if len(plain) > MOST_UNFOLDED:
        return Fold(f"Notes ({len(plain):,})", [Items(capped(plain), "", "routine")])
    return Items(plain, "Notes", "routine")


def warning_links(result: Result, wanted: Callable[[Note], bool]) -> list[Link]:
    """To the first of the warnings that are wanted."""
    messages = {note.message for note in result.notes if note.is_warning and wanted(note)}
    grave, others = _ranked(result) if messages else ([], [])
    numbers = [k for k, text in enumerate([*grave, *others], 1) if text in messages]
    return [Link(f"warning {k}", f"#warning-{k}") for k in numbers[:MOST_LINKS]]


def warnings_on(result: Result, columns: Iterable[str]) -> list[Link]:
    names = set(columns)
    return warning_links(result, lambda note: not names.isdisjoint(note.columns))


def on_bars(result: Result) -> str:
    """What the error bars of a check of the fit are."""
    related = any(map(result.options.get, ("groups", "clusters", "replicate_weights")))
    doubt = f", as if the {naming(result).rows} were independent" * bool(related)
    return f"Bars reach two standard errors each way{doubt}."


def capped(messages: list[str]) -> list[str]:
    """As many messages as a page can bear, and a count of the rest."""
    more = len(messages) - MOST_NOTES
    return messages[:MOST_NOTES] + [f"And {more:,} more."] * (more > 0)
