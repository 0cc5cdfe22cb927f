"""Rows between the header and the data: questions, units, and a survey tool's own marks."""

import re
from collections.abc import Sequence

from missel.messages import Note
from missel.readers.cells import is_missing, tidy
from missel.readers.spellings import MEASURE, UNIT

MOST_ROWS = 4
_EXPORTED = re.compile(r"""\{["']ImportId["'].*|(Open-Ended )?Response""", re.S)
"""What Qualtrics and SurveyMonkey write under a column's name."""
_TYPE = re.compile(r"num(eric|ber)?|int(eger)?|float|double|string|text|factor|date|<\w+>", re.I)


def is_exported_heading(cells: Sequence[str]) -> bool:
    marks = [cell for cell in cells if _EXPORTED.fullmatch(cell)]
    # One `Response` may be an outcome's name or a patient's result.
    return len(marks) > 1 or marks not in ([], ["Response"])


def count_subheadings(rows: list[list[str]]) -> int:
    """How many of the first rows under the header are not data."""
    for count in range(min(MOST_ROWS, len(rows) - 2), 0, -1):
        above, body = rows[:count], rows[count:]
        if is_exported_heading(above[-1]) and not is_exported_heading(body[0]):
            if above[-1] not in body and not any(cell == "Response" for r in body for cell in r):
                return count
        elif all(_stands_apart(row, body) for row in above):
            return count
    return 0


def _stands_apart(row: list[str], body: list[list[str]]) -> bool:
    """Whether a row has no number, and words that have no like in their columns."""
    if any(map(_is_measure, row)):
        return False
    over_numbers = over_labels = 0
    for j, word in enumerate(row):
        if is_missing(word, among_numbers=True):
            continue
        cells = [cells[j] for cells in body if j < len(cells) and not is_missing(cells[j])]
        if word in cells:
            return False
        over_numbers += sum(map(_is_measure, cells)) > 0.9 * len(cells)
        over_labels += len(cells) >= 30 and len(set(cells)) <= 8 and not _is_measure(cells[0])
    return over_numbers > 1 or over_labels >= (1 if over_numbers else 3)


def _is_measure(cell: str) -> bool:
    return bool(MEASURE.fullmatch(tidy(cell)))


def with_answer_names(names: list[str], below: list[str]) -> list[str]:
    """Name the columns of a question with several boxes, which only the first of them has."""
    named, question = list(names), ""
    for j, (name, answer) in enumerate(zip(names, below, strict=False)):
        question = name or question
        shared = not name or names[j + 1 : j + 2] == [""]
        if shared and question and answer and not _EXPORTED.fullmatch(answer):
            named[j] = f"{question}: {answer}"
    return named


def read_subheadings(
    names: Sequence[str], numbers: Sequence[int], rows: list[list[str]]
) -> tuple[dict[str, str], dict[str, str], list[Note]]:
    """The columns' labels and units, and a note on each of these lines."""
    labels, units, notes = dict[str, str](), dict[str, str](), []
    for number, cells in zip(numbers, rows, strict=True):
        texts = {n: cell for n, cell in zip(names, cells, strict=False) if not is_missing(cell)}
        bare = {name: re.sub(r"^[(\[](.*)[)\]]$", r"\1", text) for name, text in texts.items()}
        n_units = sum(bare[n] != text or bool(UNIT.fullmatch(text)) for n, text in texts.items())
        if is_exported_heading(cells) or all(map(_TYPE.fullmatch, texts.values())):
            meaning = "a further header row"
        elif 3 * n_units >= len(texts):
            meaning, units = "units", {n: text for n, text in bare.items() if text != "-"} | units
        else:
            meaning, labels = "the columns' labels", texts | labels
        message = f"Line {number} was taken for {meaning} and skipped: {' '.join(cells)[:60]!r}."
        notes.append(Note("set aside", (), message))
    return labels, units, notes
