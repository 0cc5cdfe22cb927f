"""Rows that have their outcome, on the inside scale of a model that was fitted to others."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.encode import encode_rows
from missel.families.cox.causes import is_censoring
from missel.families.cox.curves import CumulativeHazard
from missel.families.cox.follow_up import FollowUp
from missel.families.exposure import Exposure
from missel.families.response import Source
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.analysis import Options
from missel.prediction.predictor import Predictor
from missel.readers.cells import match_labels, match_values, read_cells
from missel.readers.frames import carried_notes, column_places, count_of, described
from missel.tables.checks.bookkeeping import is_named_as_identifier
from missel.tables.checks.suspicion import config_line
from missel.tables.measurements import transform_in
from missel.tables.numbers import numbers_of

FEWEST_ROWS = 10
MOST_REPEATS = 10
"""An identifier with more rows to a value may be a centre's."""


def sampling_of(options: Mapping[str, Any]) -> dict[str, str]:
    """A fit's columns by which a cohort is weighted and resampled: `weights` and `units`."""
    groups = options.get("groups")
    outermost = groups if isinstance(groups, str | None) else groups[0]
    named = {"weights": options.get("weights"), "units": options.get("clusters") or outermost}
    return {role: name for role, name in named.items() if name}


def read_cohort(
    predictor: Predictor, rows: pd.DataFrame, sampling: Mapping[str, str]
) -> tuple[Design, Ints]:
    """The rows that have an outcome, and the independent unit of each.

    The columns of `sampling` apply if the rows have them.
    """
    if "matched" in predictor.roles:
        raise InputError(
            "A model of 'matched' sets predicts no risks, so it cannot be evaluated in another "
            "cohort. The option 'validate' measures how well it finds each set's cases."
        )
    places, name = column_places(rows), predictor.outcome.name
    wanted = [name, *predictor.roles.values(), *sampling.values()]
    rows = rows.rename(columns={own_name(places, own): own for own in wanted})
    places = column_places(rows)
    if absent := [own for own in (name, *predictor.roles.values()) if own not in places]:
        raise InputError(
            f"To evaluate the model, the rows need the column {quote_names(absent)} of its "
            "outcome. Rename theirs to match."
        )
    design = predictor.of_every_cause().design_of(rows)
    y, exposure, notes = _response(predictor, rows)
    read = {*wanted, *(column.name for column in predictor.columns)}
    carried = (note for note in carried_notes(rows) if note not in design.notes)
    notes += [n for n in carried if not n.columns or read.intersection(n.columns)]
    used = ~np.isnan(y) & np.isfinite(exposure.offset)
    if not used.all():
        message = f"Left out for lack of an outcome: {count_of(int((~used).sum()), 'row')}."
        notes.append(Note("set aside", (name,), message, grave=bool(used.mean() < 0.95)))
    if absent := [own for own in sampling.values() if own not in places]:
        message = (
            f"The model was fitted with the column {quote_names(absent)}, which these rows lack, "
            "so the measures make no allowance for it."
        )
        notes.append(Note("caution", tuple(absent), message))
    present = {option: own for option, own in sampling.items() if own in places}
    weights, units = _weights(rows, present.get("weights"), used), np.arange(len(rows))
    if unit := present.get("units"):
        codes = read_cells(rows.iloc[:, places[unit]], as_labels=True).codes
        units = np.where(codes < 0, len(rows) + units, codes)
    elif "units" not in sampling:
        notes += _on_repeats(rows[used])
    used &= weights > 0
    outcomes = y[used] if predictor.hazard is None else np.append(y[used], 0.0)
    if used.sum() < FEWEST_ROWS or np.ptp(outcomes) == 0:
        raise InputError(
            f"To evaluate the model needs {FEWEST_ROWS} rows or more whose outcomes differ. These "
            f"have {count_of(len(np.unique(y[used])), 'value')} of {name!r} in "
            f"{count_of(int(used.sum()), 'row')}."
        )
    design = replace(design, y=y, weights=weights, exposure=exposure).noting(*notes)
    return design.take_rows(used), units[used]


def _on_repeats(rows: pd.DataFrame) -> list[Note]:
    """A model of one row a patient, beside a cohort that has several."""
    places = column_places(rows)
    for name in filter(is_named_as_identifier, places):
        counts = np.bincount(read_cells(rows.iloc[:, places[name]], as_labels=True).codes + 1)[1:]
        if 1.05 * len(counts) < counts.sum() <= MOST_REPEATS * len(counts):
            message = (
                f"Rows repeat within {name!r}, with {counts.sum():,} rows for {len(counts):,} "
                "values, and each was counted as a patient. If they are several endpoints or "
                "visits, keep one with 'filter'."
            )
            return [Note("caution", (name,), message)]
    return []


def on_other_scales(predictor: Predictor, rows: pd.DataFrame) -> list[Note]:
    """For a cohort that was read by options of its own: a `transform` that is not the model's."""
    units, notes = described(rows, "units"), []
    for column in (*predictor.columns, predictor.outcome):
        ours, theirs = map(transform_in, (column.unit, units.get(column.name, "")))
        if ours != theirs and column.name in column_places(rows):
            remedy = f"Write `{config_line('transform', {column.name: ours})}` there."
            message = (
                f"Column {column.name!r} has {f'its {theirs}' if theirs else 'no transformation'}, "
                f"and the model takes {f'its {ours}' if ours else 'it as it is'}. "
                + (remedy if ours else "Remove it from 'transform' there.")
            )
            notes.append(Note("caution", (column.name,), message))
    return notes


def _response(predictor: Predictor, rows: pd.DataFrame) -> tuple[Floats, Exposure, list[Note]]:
    outcome, family = predictor.outcome, predictor.model.outcome.distribution
    if predictor.hazard is None and (outcome.discrete or family.least_squares):
        y = _labelled_or_scaled(predictor, rows)
        return y, family.exposure_of(rows, predictor.roles, outcome), []
    values: dict[str, Any] = {"outcome": outcome.name, "family": family.option, **predictor.roles}
    if predictor.hazard is not None:
        values["event"] = family.event(outcome)
        if predictor.hazard.rivals:
            values["competing"] = _causes_in(rows, outcome.name, values["event"], predictor.hazard)
    options = Options.parse(values)
    read = family.read(Source(rows, outcome.name, column_places(rows)[outcome.name], options, None))
    if predictor.hazard is None:
        return read.y, family.exposure_of(rows, predictor.roles, outcome), []
    assert isinstance(read.exposure, FollowUp)
    alike = match_labels(read.column.levels, outcome.levels).tolist() == [0, 1]
    if not (alike or outcome.levels[0] == "censored" or np.nanmin(read.y) == 1):
        raise InputError(
            f"The model's status {outcome.name!r} is {outcome.levels[1]!r} for the event and "
            f"{outcome.levels[0]!r} for censoring, and these rows have other values. Recode them."
        )
    strata = np.maximum(predictor.hazard.strata_of(rows), 0).astype(float)
    return read.y, read.exposure.within(strata), []


def _causes_in(rows: pd.DataFrame, name: str, event: str, hazard: CumulativeHazard) -> list[str]:
    """The model's competing events that these rows have. A small cohort may lack one, but then an
    unknown status could be that one under another name."""
    labels = read_cells(rows.iloc[:, column_places(rows)[name]], as_labels=True).labels
    causes = [rival.cause for rival in hazard.rivals]
    found = [cause for cause in causes if (match_values(labels, [cause]) >= 0).any()]
    others = list(compress(labels, match_values(labels, [event, *causes]) < 0))
    if len(found) < len(causes) and not all(map(is_censoring, others)):
        raise InputError(
            f"In the model's status {name!r}, the event is {event!r} and {quote_names(causes)} "
            f"compete with it, but these rows have {quote_names(labels)}. Recode them to match."
        )
    return found


def _labelled_or_scaled(predictor: Predictor, rows: pd.DataFrame) -> Floats:
    outcome = predictor.outcome
    try:
        return encode_rows(rows, [outcome], ())[:, 0]
    except InputError:
        if not outcome.discrete:
            raise
    found = read_cells(rows.iloc[:, column_places(rows)[outcome.name]], as_labels=True).labels
    raise InputError(
        f"The model's outcome {outcome.name!r} has the values {quote_names(outcome.levels)}, and "
        f"these rows have {quote_names(found)}. Recode them to match."
    )


def _weights(rows: pd.DataFrame, name: str | None, used: Bools) -> Floats:
    if name is None:
        return np.ones(len(rows))
    weights = numbers_of(rows, name, column_places(rows)[name])
    if bad := int((used & ~(weights >= 0)).sum()):
        raise InputError(
            f"The weight {name!r} is missing or negative in {count_of(bad, 'row')} with an "
            "outcome. Correct it, or leave those rows out."
        )
    return weights
