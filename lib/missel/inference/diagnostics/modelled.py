"""The observed values of each incomplete column, beside those that the model gives its holes."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.inference.diagnostics.characteristics import QUARTILES, in_units, summarise

FEWEST_HOLES = 5
MOST_COLUMNS = 30
BINS = 16


def modelled_values(
    design: Design, copies: Sequence[Floats], selected: Collection[str], once: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """`modelled_values` has the summaries, and `modelled_bins` the histograms of measurements.

    `copies` are completed tables, with the outcome last. A censored cell counts as observed, at the
    values drawn between its limits. The columns in `once` are summarised over patients, not rows.
    """
    assert design.outcome is not None
    columns, stacked = (*design.columns, design.outcome), np.array(copies)
    holes = np.column_stack([design.missing, np.isnan(design.y)]) & ~np.isnan(stacked[0])
    counts, leading = holes.sum(axis=0), {*selected, design.outcome.name}
    pieces, first = design.pieces, np.ones(len(holes), dtype=bool)
    if design.clustering is not None:
        first = np.isin(np.arange(len(holes)), design.clustering.grouping.leaders)
    order = sorted(
        np.flatnonzero((counts >= FEWEST_HOLES) & (counts < len(holes))).tolist(),
        key=lambda j: (columns[j].name not in leading, -counts[j], columns[j].name),
    )
    summaries, bins = [], []
    for j in order[:MOST_COLUMNS]:
        column, cells = columns[j], in_units(columns[j], stacked[:, :, j])
        sources = {"observed": ~holes[:, j], "modelled": holes[:, j]}
        edges = _edges(cells[:, ~holes[:, j]].ravel(), cells[:, holes[:, j]].ravel())
        for source, every in sources.items():
            rows = every & first if column.name in once else every
            own = cells[:, rows] if source == "modelled" else cells[:1, rows]
            values, weights = own.ravel(), np.tile(design.weights[rows], len(own))
            keys = {"column": column.name, "source": source}
            summaries += [
                keys | summary | {"cells": int(pieces[every].sum())}
                for summary in summarise(column, values, weights)
            ]
            if not column.discrete:
                masses = np.histogram(values.clip(edges[0], edges[-1]), edges, weights=weights)[0]
                shares = {"low": edges[:-1], "high": edges[1:], "share": masses / weights.sum()}
                bins.append(pd.DataFrame(keys | shares))
    if not summaries:
        return {}
    fields = ["column", "source", "cells", "level", "share", "mean", "sd", *QUARTILES]
    tables = {"modelled_values": pd.DataFrame(summaries, columns=fields)}
    return tables | ({"modelled_bins": pd.concat(bins, ignore_index=True)} if bins else {})


def _edges(observed: Floats, modelled: Floats) -> Floats:
    """Of nearly all values. Each bin of a count holds the same number of whole values."""
    ends = np.array([np.quantile(values, [0.005, 0.995]) for values in (observed, modelled)])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    if (observed % 1).any():
        return np.histogram_bin_edges([low, high], BINS)
    low, high = np.round([low, high])
    width = np.ceil((high - low + 1) / BINS)
    return np.asarray(low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1))
