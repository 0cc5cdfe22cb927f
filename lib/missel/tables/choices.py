"""A column that lists several answers, as one column of 0 and 1 for each answer."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from missel.messages import InputError, Note, quote_names
from missel.readers.cells import distinct_texts, is_missing, is_plain_number, sort_key, spread
from missel.readers.frames import carry, column_places, describe, described, find_column
from missel.readers.limits import MAX_DECLARED_LEVELS
from missel.readers.spellings import split_answers
from missel.tables.filters import OTHER_CODING


def split_choices(
    frame: pd.DataFrame, name: str, wanted: Iterable[str] | None = None
) -> pd.DataFrame:
    """Put the answers' columns in the place of the lists. A blank cell is missing in all of them.

    New rows get the `wanted` columns of this name, whichever answers they happen to give.
    """
    places = column_places(frame)
    position = find_column(places, name, "choices")
    series = frame.iloc[:, position]
    if is_plain_number(series.dtype) and (series.dropna() % 1).any():
        raise InputError(
            f"Column {name!r} holds fractions, where 'choices' needs lists such as 1,3. If its "
            "commas were read as decimal marks, give 'choices' where the file is read."
        )
    codes, texts = distinct_texts(series)
    lists = [None if is_missing(text) else split_answers(text) for text in texts]
    spellings = sorted({answer for answers in lists for answer in answers or ()}, key=sort_key)
    given = {answer.casefold(): answer for answer in spellings}
    if wanted is not None:
        spellings = [own.removeprefix(f"{name}_") for own in wanted if own.startswith(f"{name}_")]
    answers = {answer.casefold(): answer for answer in spellings}
    if len(answers) > MAX_DECLARED_LEVELS:
        raise InputError(
            f"Column {name!r} lists {len(answers):,} different answers, and the limit is "
            f"{MAX_DECLARED_LEVELS}. Remove it from 'choices'."
        )
    folded = [None if own is None else {*map(str.casefold, own)} for own in lists]
    marks = {
        f"{name}_{answer}": spread(codes, [np.nan if own is None else key in own for own in folded])
        for key, answer in answers.items()
    }
    if wanted is not None:
        marks = {own: cells for own, cells in marks.items() if own not in places}
    elif taken := sorted(marks.keys() & places.keys()):
        raise InputError(f"Option 'choices' needs the name {taken[0]!r}. Rename that column.")
    parts = [
        frame.iloc[:, :position],
        pd.DataFrame(marks, frame.index),
        frame.iloc[:, position + 1 :],
    ]
    result = pd.concat(parts, axis=1)
    result.attrs = frame.attrs
    question = described(frame, "labels").get(name)
    labels = {f"{name}_{answer}": f"{question}: {answer}" for answer in spellings if question}
    message = f"Column {name!r} became a binary column for each answer: {quote_names(marks)}."
    carry(result, [Note("recoded", tuple(marks), message)])
    others = [answer for key, answer in given.items() if key not in answers]
    if others and (unseen := [answer for key, answer in answers.items() if key not in given]):
        message = (
            f"In the new rows, column {name!r} lists {quote_names(others, 6)}, which the model "
            f"does not use, and never {quote_names(unseen, 6)}. If that is another spelling, the "
            "predictions are wrong. Code the column as in the fitted table."
        )
        carry(result, [Note("caution", (name,), message, kind=OTHER_CODING)])
    return describe(result, listed_in=dict.fromkeys(marks, name), labels=labels)
