"""The outcome: its family, and the response that the family reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.families import gaussian, outcome_family
from missel.families.advice import on_default_family
from missel.families.cox.follow_up import FollowUp
from missel.families.exposure import NO_EXPOSURE, Exposure
from missel.families.matched_sets import MatchedSets
from missel.families.offset import with_offset
from missel.families.response import Source
from missel.messages import Note
from missel.options.analysis import Options
from missel.readers.frames import carried
from missel.tables.column import Column
from missel.tables.kinds import Reading

FEW_CENSORED = 10


@dataclass(frozen=True)
class Outcome:
    column: Column | None
    family: str
    y: Floats
    notes: tuple[Note, ...] = ()
    exposure: Exposure = NO_EXPOSURE

    @property
    def times(self) -> Floats | None:
        """The follow-up of a survival outcome, in the rows that have one."""
        if not isinstance(self.exposure, FollowUp):
            return None
        return np.where(np.isnan(self.y), np.nan, self.exposure.time)

    @property
    def contrast(self) -> Floats:
        """What tells the rows' outcomes apart: the time, if hardly any is censored."""
        few = np.count_nonzero(self.y == 0) < FEW_CENSORED
        return self.times if few and self.times is not None else self.y


def with_surv_parts(options: Options, frame: pd.DataFrame) -> Options:
    """An outcome that names an R `Surv` column stands for its status, its time and its entry."""
    parts = carried(frame).get("surv", {}).get(options.outcome)
    if parts is None:
        return options
    times = {role: getattr(options, role) or parts[role] for role in ("time", "entry")}
    return options.model_copy(update={"outcome": parts["status"], **times})


def absorbed_by_strata(outcome: Outcome, reading: Reading) -> Bools:
    """Which columns never vary within a stratum or a matched set."""
    cells, exposure, seen = reading.cells, outcome.exposure, ~np.isnan(outcome.y)
    if isinstance(exposure, MatchedSets):
        seen, exposure = exposure.informative(outcome.y), exposure.at_risk
    elif not isinstance(exposure, FollowUp) or exposure.stratifier is None:
        return np.zeros(len(cells), dtype=bool)
    order = np.flatnonzero(seen)[np.argsort(exposure.stratum[seen])]
    firsts = np.flatnonzero(np.diff(exposure.stratum[order], prepend=-1))
    cells = cells[:, order]
    for j, limits in reading.limits.items():  # A censored cell differs from a measured one.
        below, above = np.isfinite(limits[order, ::-1]).T
        cells[j, below], cells[j, above] = -np.inf, np.inf
    low, high = (f.reduceat(cells, firsts, axis=1) for f in (np.fmin, np.fmax))
    return np.count_nonzero(low < high, axis=1) == 0


def why_absorbed(options: Options) -> str:
    if options.matched is not None:
        return f"constant within each set of {options.matched!r}, so no effect can be estimated"
    strata = f"each stratum of {options.baseline_strata!r}"
    return f"constant within {strata}, whose baseline hazard absorbs its effect"


def read_outcome(
    frame: pd.DataFrame, position: int | None, options: Options, rows: Ints | None
) -> Outcome:
    """The outcome on some rows, or all. It is all missing for a task that has none."""
    if options.outcome is None or position is None:
        absent = np.full(len(frame if rows is None else rows), np.nan)
        return Outcome(None, gaussian.FAMILY.name, absent)
    source = Source(frame, options.outcome, position, options, rows)
    family = outcome_family(source)
    read = with_offset(family.read(source), source, linked=not family.least_squares)
    notes = read.notes
    if (
        family.least_squares
        and options.task == "regression"
        and not (options.family or source.declared)
    ):
        notes += tuple(on_default_family(source.name, source.measured(family.name).y))
    return Outcome(read.column, read.family or family.name, read.y, notes, read.exposure)
