"""From the options `groups`, `random_slopes` and `visits` to a design's Grouping."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.design.checks.restarts import doubt_restarts
from missel.design.design import Design
from missel.design.grouping import FEWEST_GROUPS, Grouping, too_few
from missel.design.random_effects import Structure
from missel.design.sampling import read_groups
from missel.design.survey import Survey
from missel.messages import InputError
from missel.options.analysis import Options
from missel.readers.frames import count_of, name_columns, name_row
from missel.tables.column import Column
from missel.tables.kinds import read_columns

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
MOST_VISITS = 20
MOST_SLOPES = 2
"""Where the effects are integrated by quadrature, whose cost is exponential in their number."""


def with_grouping(
    design: Design, frame: pd.DataFrame, places: Mapping[str, int], options: Options
) -> Design:
    """A family without a random intercept takes the groups as a survey's clusters."""
    grouping = _read_labels(design, frame, places, options)
    if options.random_slopes:
        grouping = _with_slopes(grouping, design, frame, options)
    if options.visits is not None:
        grouping = _with_visits(grouping, design, frame, places, options)
    units = grouping.units
    if design.folds is not None and not units.is_constant(design.folds[:, None].astype(float))[0]:
        raise InputError(
            f"The 'fold_column' puts rows of one {units.name!r} in different folds, which would "
            "let them predict each other. Give each group one fold, or remove the option."
        )
    design = replace(design, grouping=grouping)
    design = design.noting(*doubt_restarts(design, frame, places, options))
    if design.distribution.random_intercept:
        return design
    return replace(design, survey=Survey(0 * units.codes, units.codes))


def _read_labels(
    design: Design, frame: pd.DataFrame, places: Mapping[str, int], options: Options
) -> Grouping:
    def read(name: str) -> Grouping:
        codes, labels = read_groups(frame, places, name, "group", design.rows)
        return Grouping(name, labels, codes).take(np.arange(len(codes)))

    grouping = read(str(options.group))
    if options.outer_group is not None:
        outer = read(options.outer_group)
        structure = Structure(outer="random" if design.distribution.least_squares else "clusters")
        if outer.name in options.held:
            structure = Structure(outer="kept")
        grouping = grouping.take(np.arange(len(outer.codes)), outer.codes)
        grouping = replace(grouping, structure=structure, outer=outer)
        if grouping.units is outer:
            _check_outer(design, grouping, outer)
    if grouping.count < FEWEST_GROUPS:
        raise InputError(too_few(grouping))
    return grouping


def _check_outer(design: Design, grouping: Grouping, outer: Grouping) -> None:
    if outer.count == grouping.count:
        raise InputError(
            f"No {outer.name!r} has more than one {grouping.name!r}, so they are not two levels. "
            "Under 'groups', the outer column comes first."
        )
    if outer.count < FEWEST_GROUPS:
        raise InputError(
            f"Column {outer.name!r} has {count_of(outer.count, 'group')}, and the variance between "
            f"groups needs at least {FEWEST_GROUPS}. Name it under 'keep' too: it then tells apart "
            f"the labels of {grouping.name!r}, and is adjusted for as a categorical predictor."
        )
    lacking = outer.is_constant(design.values) & np.isnan(design.values).any(axis=0)
    if lacking.any() and design.distribution.random_intercept:
        names = name_columns([design.columns[j].name for j in np.flatnonzero(lacking)])
        raise InputError(
            f"{names}: the value of a whole {outer.name!r} is missing, which nested groups cannot "
            f"model. Fill it in or exclude the column, or write `groups: {outer.name}` for one row "
            f"a {grouping.name!r}."
        )


def _with_slopes(
    grouping: Grouping, design: Design, frame: pd.DataFrame, options: Options
) -> Grouping:
    if not design.distribution.random_intercept:
        raise InputError(
            f"Family {design.distribution.option!r} has no random effects, so it cannot take "
            "'random_slopes'. Remove the option: its cluster-robust intervals allow for them."
        )
    own = [design.places[name] for name in dict.fromkeys(options.random_slopes)]
    columns, cells = tuple(design.columns[j] for j in own), design.values[:, own]
    for column, holes in zip(columns, np.isnan(cells.T) & design.has_outcome, strict=True):
        if holes.any():
            raise InputError(
                f"Column {column.name!r} has a random slope, and so needs a value beside every "
                f"outcome, but {name_row(frame, int(design.rows[holes.argmax()]))} has none. "
                "Fill it in, or leave such rows out with 'filter'."
            )
    width = sum(column.width for column in columns)
    if width > MOST_SLOPES and not design.distribution.least_squares:
        raise InputError(
            f"Option 'random_slopes' asks for {width} slopes, and family "
            f"{design.distribution.option!r} takes at most {MOST_SLOPES}. Name fewer columns, and "
            "write `standard_errors: robust` to allow for the others."
        )
    return replace(grouping, structure=replace(grouping.structure, slopes=columns), cells=cells)


def _with_visits(
    grouping: Grouping,
    design: Design,
    frame: pd.DataFrame,
    places: Mapping[str, int],
    options: Options,
) -> Grouping:
    name, seen = str(options.visits), design.has_outcome
    if not design.distribution.least_squares:
        raise InputError(
            f"Option 'visits' needs a Gaussian outcome, and the family is "
            f"{design.distribution.option!r}. Write `random_slopes: {name}` in its place, or "
            "`standard_errors: robust`."
        )
    reading = read_columns(
        frame, [name], np.array([places[name]]), {name: "categorical"}, rows=design.rows,
        wanted=[name], levels=options.levels,
    )  # fmt: skip
    reading.raise_first_error()
    count = len(reading.columns[0].levels) if 0 in reading.columns else 0
    if not 1 < count <= MOST_VISITS:
        raise InputError(
            f"Option 'visits' needs 2 to {MOST_VISITS} scheduled visits, and column {name!r} has "
            f"{count:,}. For times that differ between patients, write `random_slopes: {name}`."
        )
    column, cells, rows = reading.columns[0], reading.cells[0], design.rows[seen]
    if name not in options.levels and not getattr(
        frame.dtypes.iloc[places[name]], "ordered", False
    ):
        column, cells = _in_order_of_time(column, cells, seen)
    if (holes := np.isnan(cells[seen])).any():
        raise InputError(
            f"The visit in column {name!r}, {name_row(frame, int(rows[holes.argmax()]))}, is "
            "missing. Give every outcome its visit, or leave the row out with 'filter'."
        )
    pairs = grouping.codes[seen] * count + cells[seen].astype(np.int64)
    if len(twice := np.flatnonzero(np.bincount(pairs)[pairs] > 1)):
        first, second = rows[pairs == pairs[twice[0]]][:2].tolist()
        group, visit = divmod(int(pairs[twice[0]]), count)
        raise InputError(
            f"{grouping.name!r} {grouping.labels[group]} has two outcomes at {name!r} "
            f"{column.levels[visit]}, in {name_row(frame, first)} and {name_row(frame, second)}. "
            "Keep one row a visit."
            + f" If the labels restart in each centre, write `groups: [centre, {grouping.name}]`."
            * (grouping.outer is None)
        )
    structure = replace(grouping.structure, visits=column)
    return replace(grouping, structure=structure, cells=cells[:, None])


def _in_order_of_time(column: Column, cells: Floats, seen: Bools) -> tuple[Column, Floats]:
    """By their numbers if the labels differ in nothing else, as `week 2` and `week 12` do. Any
    others by their attendance, which falls with time."""
    numbers = [_NUMBER.findall(label) for label in column.levels]
    if all(numbers) and len({_NUMBER.sub("", label) for label in column.levels}) == 1:
        keys = [[*map(float, own)] for own in numbers]
    else:
        keys = [[-float(np.count_nonzero(cells[seen] == k))] for k in range(len(numbers))]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    levels, shares = tuple(column.levels[k] for k in order), tuple(column.shares[k] for k in order)
    places = np.append(np.argsort(order), np.nan)[np.nan_to_num(cells, nan=-1).astype(np.int64)]
    return Column(column.name, "categorical", levels=levels, shares=shares), places
