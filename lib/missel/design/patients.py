"""A table with several rows a patient, made ready: one value for what never changes, one row for a
follow-up that was only cut, and the labels by which the patients are counted."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.clustering import Clustering
from missel.design.design import Design
from missel.design.grouping import Grouping, is_plainly_shared, with_group_values
from missel.design.intervals import are_successive, find_pieces, may_have_changed
from missel.design.other_rows import summarise_other_rows
from missel.messages import Note
from missel.options.analysis import Options
from missel.readers.cells import read_cells
from missel.tables.derive import with_derived_cells
from missel.tables.steps import derivations_of

TRIAL_ROWS = 20
"""So many rows show most columns to vary, which spares a wide table the whole comparison."""


def with_patient_values(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, names: Collection[str]
) -> pd.DataFrame:
    """`with_group_values` for `groups`, or for `clusters` where chance cannot explain it."""
    key = options.group or options.clusters
    if key is None or not frame.iloc[:, places[key]].duplicated().any():
        return frame
    rows = np.arange(len(frame))
    if (outer := options.outer_group) is not None:
        codes = read_cells(frame.iloc[:, places[outer]], as_labels=True).codes
        frame = with_group_values(frame, places, outer, codes, names, plainly=True)
    codes = read_labels(frame, places, options, rows)
    frame = with_group_values(frame, places, key, codes, names, plainly=options.groups is None)
    return with_derived_cells(frame, derivations_of(frame))


def read_labels(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, rows: Ints
) -> Ints:
    """A number for each row's group or cluster, or -1. Strata and outer groups may reuse labels."""
    labels, strata = (
        read_cells(frame.iloc[rows, places[name]], as_labels=True).codes if name else 0 * rows
        for name in (options.group or options.clusters, options.outer_group or options.strata)
    )
    return np.where((labels < 0) | (strata < 0), -1, strata * (labels.max() + 1) + labels)


def find_intervals_to_join(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, design: Design, own: Floats
) -> tuple[Ints, Ints] | None:
    """By row of the table, the first and the last of its run of intervals, if any run has several.
    `own` is each row's weight."""
    if options.entry is None or not (options.group or options.clusters):
        return None
    rows, cells = design.rows, [design.values, own[design.rows], *design.censored.values()]
    for name in filter(None, (*options.auxiliary, options.fold_column)):
        read = read_cells(frame.iloc[rows, places[name]])
        cells += [read.values] if read.limits is None else [read.values, read.limits]
    labels = read_labels(frame, places, options, rows)
    apart = may_have_changed(labels, design.follow_up, design.values)
    first, last = find_pieces(labels, design.y, design.follow_up, np.column_stack(cells), apart)
    if (first == last).all():
        return None
    ends = np.tile(np.arange(len(frame)), (2, 1))
    ends[:, rows] = rows[first], rows[last]
    return ends[0], ends[1]


def on_joined(options: Options, last: Ints) -> Note:
    sizes, key = np.bincount(last), str(options.group or options.clusters)
    message = (
        f"Consecutive intervals of one {key!r} that differ in nothing were joined, "
        f"{sizes[sizes > 1].sum():,} rows into {np.count_nonzero(sizes > 1):,}, so it does not "
        "matter where follow-up was cut."
    )
    return Note("recoded", (key,), message)


def with_clustering(design: Design, options: Options, labels: Ints) -> Design:
    """The design with its `clustering`, if one of its labels has several rows in the table."""
    present, codes = np.unique(labels, return_inverse=True)
    if len(present) == design.count_rows():
        return design
    name = str(options.group or options.clusters)
    grouping = design.grouping or Grouping(name, tuple(map(str, present)), codes)
    successive = options.entry is not None and (
        len(present) == len(codes) or are_successive(codes, design.follow_up)
    )
    clustering = Clustering(
        "groups" if options.groups else "clusters",
        grouping,
        successive,
        (),
        np.zeros((len(codes), 0)),
    )
    sure = bool(options.groups) or clustering.of_patients
    constant = [
        name
        for own in filter(None, (design, design.auxiliary))
        for name in _constant_columns(own, grouping, sure)
    ]
    clustering = replace(clustering, constant=tuple(constant))
    others = summarise_other_rows(replace(design, clustering=clustering))
    return replace(design, clustering=replace(clustering, others=others))


def _constant_columns(design: Design, grouping: Grouping, sure: bool) -> list[str]:
    leaders = grouping.leaders[grouping.codes]
    tried = np.flatnonzero(leaders != np.arange(len(leaders)))[:TRIAL_ROWS]
    differs = np.abs(design.values[tried] - design.values[leaders[tried]]) > 1e-6
    found = np.flatnonzero(~differs.any(axis=0))
    return [
        design.columns[j].name
        for j in found[grouping.is_constant(design.values[:, found])].tolist()
        if (j not in design.censored or grouping.is_constant(design.censored[j]).all())
        and (sure or is_plainly_shared(grouping.codes, design.values[:, j]))
    ]
