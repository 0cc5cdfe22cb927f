"""The columns that describe how rows were sampled: weights, strata, clusters and folds."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.replicates import read_replicates
from missel.design.survey import Survey
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.readers.cells import number_label, read_cells
from missel.readers.frames import name_row
from missel.tables.left_out import count_left_out, group_keys, left_out_keys
from missel.tables.numbers import numbers_of

_FREQUENCY = re.compile(r"freq(uency)?|counts?|n|cases|number|fw(eights?|t)?", re.I)


def read_weights(frame: pd.DataFrame, places: Mapping[str, int], name: str | None) -> Floats:
    """Every row's weight, zeros included."""
    if name is None:
        return np.ones(len(frame))
    weights = numbers_of(frame, name, places[name])
    wrong = np.flatnonzero(~(weights >= 0))
    if len(wrong):
        value = float(weights[wrong[0]])
        found = "is missing" if np.isnan(value) else f"is negative ({number_label(value)})"
        raise InputError(
            f"The weight in column {name!r}, {name_row(frame, int(wrong[0]))}, {found}. "
            "Give every row a weight of zero or more, or leave the row out with 'filter'."
        )
    if not weights.any():
        raise InputError(f"Every weight in column {name!r} is zero. Name another column.")
    return weights


def on_frequencies(name: str | None, weights: Floats) -> list[Note]:
    """A warning if the weights seem to count the cases that each row stands for."""
    whole = (weights == weights.round()).all() and weights.max() > 1
    if name is None or not (whole and _FREQUENCY.fullmatch(name)):
        return []
    message = (
        f"The weights in {name!r} look like frequencies, and were used as a survey's: the sample "
        f"is its {len(weights):,} rows, and not {weights.sum():,.0f} cases. If they are "
        "frequencies, the intervals are too wide and too little is selected. Repeat each row in "
        f"their place, as by `table.loc[table.index.repeat(table[{name!r}])]`."
    )
    return [Note("caution", (name,), message)]


def read_survey(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, rows: Ints
) -> tuple[Survey | None, list[Note]]:
    """The sampling design of these rows. Without clusters, each row is its own.

    The rows are a subpopulation of the whole sample, whose strata keep all their clusters.
    """
    if options.replicate_weights:
        return read_replicates(frame, places, options, rows)
    if options.weights is None and options.strata is None and options.clusters is None:
        return None, []
    strata, units = np.zeros(len(rows), np.int64), np.arange(len(rows))
    labels: tuple[str, ...] = ()
    if options.strata is not None:
        strata, labels = read_groups(frame, places, options.strata, "stratum", rows)
    if options.clusters is not None:
        units, _ = read_groups(frame, places, options.clusters, "cluster", rows)
    pairs, clusters = np.unique(strata * len(rows) + units, return_inverse=True)
    if len(pairs) == 1:
        raise InputError(
            f"Column {options.clusters!r} has one cluster among the rows used, and a variance "
            "needs at least two. Remove the option 'clusters'."
        )
    sampled, notes = _count_sampled(frame, places, options, rows)
    sampled = np.maximum(sampled, np.bincount(pairs // len(rows))[strata])
    if len(lonely := np.unique(strata[sampled == 1])):
        raise InputError(
            f"In column {options.strata!r}, stratum {quote_names(labels[k] for k in lonely)} has "
            "one cluster, and a variance needs two in each. Merge it with a similar stratum by a "
            "recode under 'derive'."
        )
    return Survey(strata, clusters.astype(np.int64), sampled), notes


def _count_sampled(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, rows: Ints
) -> tuple[Ints, list[Note]]:
    """For each of these rows, the clusters of its stratum among all rows, filtered or not."""
    n = len(frame) + count_left_out(frame)
    keys, lost = [np.ones(n, np.int64), np.arange(1, n + 1)], []
    for k, name in enumerate((options.strata, options.clusters)):
        if name is not None:
            gone = left_out_keys(frame, name)
            if gone is None:
                gone = np.zeros(n - len(frame), np.int64)
                lost.append(name)
            keys[k] = np.append(group_keys(frame.iloc[:, places[name]]), gone)
    sample = pd.DataFrame({"stratum": keys[0], "unit": keys[1]})
    counts = sample[(sample > 0).all(axis=1)].groupby("stratum")["unit"].nunique()
    message = (
        f"The values of {quote_names(lost)} in the rows that the filter left out are not known, so "
        "the standard errors miss any cluster that lies wholly outside the subpopulation. In place "
        "of the filter, give those rows a weight of zero."
    )
    notes = [Note("caution", tuple(lost), message)] if lost else []
    return counts.reindex(keys[0][rows], fill_value=0).to_numpy(np.int64), notes


def read_folds(
    frame: pd.DataFrame, places: Mapping[str, int], name: str | None, rows: Ints
) -> Ints | None:
    if name is None:
        return None
    folds, labels = read_groups(frame, places, name, "fold", rows)
    if len(labels) < 2:
        raise InputError(f"Column {name!r} names one fold, and cross-validation needs two or more.")
    return folds


def read_groups(
    frame: pd.DataFrame, places: Mapping[str, int], name: str, role: str, rows: Ints
) -> tuple[Ints, tuple[str, ...]]:
    cells = read_cells(frame.iloc[rows, places[name]], as_labels=True)
    holes = rows[np.isnan(cells.values)]
    if len(holes):
        raise InputError(
            f"The {role} in column {name!r}, {name_row(frame, int(holes[0]))}, is missing. "
            f"Give every row a {role}, or leave the row out with 'filter'."
        )
    return cells.values.astype(np.int64), cells.labels
