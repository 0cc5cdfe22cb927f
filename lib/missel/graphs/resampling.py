"""Repeat the choice of a graph on resamples of the rows."""

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.graphs.scores import with_normal_scores
from missel.graphs.stability import NO_EDGE
from missel.graphs.trace import trace_graphs
from missel.messages import InputError
from missel.options.analysis import Options
from missel.runtime import track


def resample_edges(design: Design, options: Options, replicates: range) -> pd.DataFrame:
    """The `count` of these resamples that hold each `edge`, numbered as in the path.

    Each resample also has a row with `NO_EDGE`, whose `problem` says what went wrong if anything
    did. A resample depends on the seed and its number alone.
    """
    design = design.take_columns(np.argsort(np.array(design.names, dtype=object)))
    order, found, problems = canonical_rows(design), [np.zeros(0, np.int64)], []
    for number in track(replicates, "Bootstrap", len(replicates)):
        drawn = np.random.default_rng([options.seed, number]).integers(len(order), size=len(order))
        try:
            # A repeated row would pass for new evidence, at each of a great many absent edges.
            found.append(_edges(design.take_rows(order[np.unique(drawn)]), options))
            problems.append("")
        except (InputError, np.linalg.LinAlgError) as error:
            problems.append(str(error))
    edges, counts = np.unique(np.concatenate(found), return_counts=True)
    marks = pd.DataFrame({"edge": NO_EDGE, "count": 1, "problem": problems})
    return pd.concat([marks, pd.DataFrame({"edge": edges, "count": counts, "problem": ""})])


def _edges(design: Design, options: Options) -> Ints:
    """The chosen graph. A column that does not vary in these rows has no edge."""
    values = with_normal_scores(design, options)[0].values
    varied = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
    if len(varied) < 2:
        raise InputError("Fewer than two columns vary in the resample.")
    values = values[:, varied]
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    chosen = trace_graphs(values, options).best(options.criterion)
    first, second = varied[np.array(np.divmod(chosen.support, len(varied)))]
    return np.asarray(first * len(design.columns) + second)
