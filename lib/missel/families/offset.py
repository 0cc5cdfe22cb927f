"""An offset: a column of the linear predictor whose coefficient is one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.families.exposure import NO_EXPOSURE, Exposure, Offset
from missel.families.response import Response, Source
from missel.messages import InputError, Note
from missel.readers.cells import number_label
from missel.readers.frames import column_places, count_of, name_row
from missel.tables.column import Column
from missel.tables.kinds import numbers_of

OFFSET_ROLES = ("offset", "person_time")
LARGEST_OFFSET = 50.0
"""On a log or logit scale. A wider range is a column whose logarithm was meant."""


def read_offset(frame: pd.DataFrame, roles: Mapping[str, str], outcome: Column) -> Exposure:
    """Each row's offset on the outcome's inside scale: NaN if unknown, and -inf for no time."""
    places, parts = column_places(frame) if roles else {}, []
    for role in filter(roles.__contains__, OFFSET_ROLES):
        name = roles[role]
        if name not in places:
            raise InputError(
                f"The new rows lack the column {name!r}, which is the model's {role!r}. Add it: "
                + ("0 in every row leaves it out." if role == "offset" else "1 gives a rate.")
            )
        values = numbers_of(frame, name, places[name])
        if role == "person_time":
            for row in np.flatnonzero(values < 0)[:1]:
                raise InputError(
                    f"The person-time in column {name!r}, {name_row(frame, int(row))}, is negative "
                    f"({number_label(float(values[row]))}). Correct it, or declare it under "
                    "'missing_codes'. If the column is a logarithm already, name it as 'offset'."
                )
            with np.errstate(divide="ignore"):
                values = np.log(values)
        parts.append(values / outcome.scale)
    return Offset(np.sum(parts, axis=0)) if parts else NO_EXPOSURE


def with_offset(response: Response, source: Source, linked: bool) -> Response:
    """The response with its offset. A row that has none says nothing of the outcome.

    `linked` says that the linear predictor is a logarithm or a logit.
    """
    roles = source.options.roles
    frame = source.frame if source.rows is None else source.frame.iloc[source.rows]
    exposure = read_offset(frame, roles, response.column)
    if not isinstance(exposure, Offset):
        return response
    offset, y, notes = exposure.values, response.y, list(response.notes)
    names = tuple(roles[role] for role in OFFSET_ROLES if role in roles)
    timeless, unknown = np.isinf(offset) & ~np.isnan(y), np.isnan(offset) & ~np.isnan(y)
    for row in np.flatnonzero(timeless & (y != 0))[:1]:
        raise InputError(
            f"The person-time in column {names[-1]!r}, {name_row(frame, int(row))}, is zero, and "
            f"yet {source.name!r} is {y[row]:g}. Correct it, or leave the row out "
            "with 'filter'."
        )
    usable, named = np.isfinite(offset), " or ".join(map(repr, names))
    if np.isnan(y[usable]).all():
        raise InputError(f"No row with an outcome has a usable {named}. Name another column.")
    if linked and "offset" in roles and np.ptp(offset[usable]) > LARGEST_OFFSET:
        raise InputError(
            f"The offset {names[0]!r} spans {np.ptp(offset[usable]):.3g}, too much for a "
            "logarithm or a logit. For a time or a population, write "
            f"`person_time: {names[0]}`, which takes the logarithm."
        )
    if timeless.any():
        message = (
            f"{count_of(int(timeless.sum()), 'row')} with no time in {names[-1]!r}, and no event, "
            "cannot inform a rate. The outcome is taken as missing there."
        )
        notes.append(Note("set aside", names[-1:], message))
    if unknown.any():
        message = (
            f"{named} is missing in {count_of(int(unknown.sum()), 'row')} with an outcome. An "
            "offset is not filled, so the outcome is taken as missing there. Fill it in "
            "where it is known."
        )
        notes.append(Note("set aside", names, message, grave=True))
    offset[~usable] = np.median(offset[usable])
    return replace(response, y=np.where(usable, y, np.nan), notes=tuple(notes), exposure=exposure)
