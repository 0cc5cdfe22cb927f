"""Cells that list several answers to one question."""

from missel.readers.cells import Cells
from missel.readers.spellings import are_lists, split_answers
from missel.tables.checks.suspicion import Complaint, Suspicion

LISTS = Complaint(
    "lists of answers",
    "choices",
    "These look like lists of a few codes, one for each answer, and {line} gives each answer a "
    'binary column. If they are numbers with a decimal comma, set `decimal: ","`.',
)


def doubt_lists(name: str, cells: Cells, used: bool) -> Suspicion | None:
    if not are_lists(cells.labels):
        return None
    example = next(label for label in cells.labels if len(split_answers(label)) > 1)
    fate = "has a level for each combination" if used else "was set aside"
    return LISTS.about([name], f"column {name!r}, with cells such as {example!r}, {fate}", [name])
