"""`task: graph`: a path of Gaussian graphs, and the chosen one in the user's names and units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.graphs.expectation import Cells, expect, log_likelihood
from missel.graphs.gems import is_fitted_finely
from missel.graphs.model import Gaussian
from missel.graphs.notes import doubt_choice, doubt_columns, doubt_hubs, explain_ridge
from missel.graphs.pool import model_of, ridge_of
from missel.graphs.refit import fine_tolerance, refit_graph, shrink_precision
from missel.graphs.result import Graph
from missel.graphs.scores import with_normal_scores
from missel.graphs.trace import trace_graphs
from missel.messages import InputError
from missel.options.analysis import Options
from missel.path import ModelPath

MOST_NODES = 20_000


def find_path(design: Design, options: Options) -> ModelPath:
    """Candidate graphs, with the best that the method finds for each criterion.

    Nodes are numbered in the order of their names, so that the table's order cannot matter.
    """
    p = len(design.columns)
    if p > MOST_NODES:
        raise InputError(
            f"A graph takes up to {MOST_NODES:,} columns, and the table has {p:,}. Name the ones "
            "that matter with 'predictors', or leave some out with 'exclude'."
        )
    design, _ = with_normal_scores(design, options)
    return trace_graphs(design.values[:, _by_name(design)], options).path(*doubt_columns(design))


def describe(design: Design, path: ModelPath, options: Options, fields: dict[str, Any]) -> Graph:
    """The chosen graph. That of `gems` is fitted once more, unless it is to be as published."""
    design, scored = with_normal_scores(design, options)
    order, candidate = _by_name(design), path.candidates[fields["chosen"]]
    plain, p = Cells.of(design.values[:, order]), len(order)
    model, converged, value = model_of(candidate, p), candidate.converged, candidate.log_likelihood
    cells = replace(plain, ridge=ridge_of(candidate))
    refitted = options.method == "gems" and options.candidates != "published"
    if refitted and not is_fitted_finely(cells, model.pattern):
        start = expect(cells, model, whole=True)
        fitted = refit_graph(cells, model.pattern, start, fine_tolerance(p), final=True)
        converged = fitted is not None and fitted.converged
        if fitted is not None:
            model, value = fitted.model, fitted.log_likelihood
    shrunk = refitted and options.distributions != "normal"
    if shrunk:
        model = shrink_precision(plain, model)
    if cells.ridge or shrunk:
        value = log_likelihood(plain, model)
    columns = [design.columns[j] for j in order]
    names = np.array([column.name for column in columns], dtype=object)
    centres, scales = np.array([(column.centre, column.scale) for column in columns]).T
    means = centres + scales * model.mean
    nodes = pd.DataFrame(
        {
            "column": pd.array(names, dtype="str"),
            "degree": np.diff(model.pattern.starts) - 1,
            "component": _components(model),
            "mean": np.where(np.abs(means) > 1e-12 * scales, means, 0.0),  # Or it shows rounding.
            "residual_sd": scales / np.sqrt(model.precision[model.pattern.diagonal]),
            "normal_scores": scored[order],
        }
    )
    notes = (
        *explain_ridge(model, names.tolist(), cells.ridge),
        *doubt_choice(plain, model, names.tolist(), candidate.source, converged),
        *doubt_hubs(plain, model, names.tolist()),
    )
    return Graph(
        **fields,
        converged=converged,
        notes=(*design.notes, *path.notes, *notes),
        edges=_edges(model, nodes["column"]),
        nodes=nodes.iloc[np.argsort(order)].reset_index(drop=True),
        log_likelihood=value - float((~plain.missing).sum(axis=0) @ np.log(scales)),
    )


def _by_name(design: Design) -> Ints:
    return np.argsort(np.array(design.names, dtype=object))


def _edges(model: Gaussian, names: pd.Series) -> pd.DataFrame:
    correlations = -(model.precision / model.scaling)[model.pattern.upper]
    source, target = (names.array[end] for end in model.pattern.ends)
    edges = pd.DataFrame({"source": source, "target": target, "partial_correlation": correlations})
    return edges.iloc[np.argsort(-np.abs(correlations), kind="stable")].reset_index(drop=True)


def _components(model: Gaussian) -> Ints:
    """Each node's component, numbered from 1 by falling size and then by first name."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    pattern = model.pattern
    joined = csr_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.columns)))
    labels = connected_components(joined, directed=False)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels] + 1
