"""The outcome: its family, and the response that the family reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.families import check_roles, default_family, family_of, gaussian
from missel.families.advice import on_default_family
from missel.families.offset import with_offset
from missel.families.response import Source
from missel.messages import Note
from missel.options.analysis import Options
from missel.tables.column import Column


@dataclass(frozen=True)
class Outcome:
    column: Column | None
    family: str
    y: Floats
    notes: tuple[Note, ...] = ()
    exposure: Floats | None = None


def read_outcome(
    frame: pd.DataFrame, position: int | None, options: Options, rows: Ints | None
) -> Outcome:
    """The outcome on some rows, or all. It is all missing for a task that has none."""
    if options.outcome is None or position is None:
        absent = np.full(len(frame if rows is None else rows), np.nan)
        return Outcome(None, gaussian.FAMILY.name, absent)
    source = Source(frame, options.outcome, position, options, rows)
    family = family_of(options.family) if options.family else default_family(source)
    check_roles(family, options)
    read = with_offset(family.read(source), source, linked=not family.least_squares)
    notes = read.notes
    if (
        family.least_squares
        and options.task == "regression"
        and not (options.family or source.declared)
    ):
        notes += tuple(on_default_family(source.name, source.measured(family.name).y))
    return Outcome(read.column, family.name, read.y, notes, read.exposure)
