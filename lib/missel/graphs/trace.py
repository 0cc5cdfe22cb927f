"""From standardised columns to the graphs that a method fits to them."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.graphs.expectation import Cells
from missel.graphs.gems import trace_gems
from missel.graphs.lasso import trace_lasso
from missel.graphs.pool import Pool, Singular, graph_gamma
from missel.graphs.published import trace_published
from missel.messages import InputError
from missel.options.analysis import Options

RIDGE = 1e-3


def trace_graphs(values: Floats, options: Options) -> Pool:
    """The candidates, with the nodes numbered as the columns are."""
    n, p = values.shape
    order = _by_content(values)
    cells = Cells.of(values[:, order])
    gamma = graph_gamma(n, p) if options.ebic_gamma is None else options.ebic_gamma
    for ridge in (0.0, RIDGE):
        pool = Pool(replace(cells, ridge=ridge), gamma)
        try:
            if options.method != "gems":
                trace_lasso(pool, options.strength, em=options.method == "missglasso")
            elif options.candidates == "published":
                trace_published(pool)
            else:
                trace_gems(pool, glasso=options.candidates == "glasso")
        except Singular:
            continue
        return pool.renumbered(order)
    raise InputError(
        f"Method {options.method!r} found no positive-definite precision matrix for these {p:,} "
        "columns. Raise 'strength', or use the default method."
    )


def _by_content(values: Floats) -> Ints:
    """An order of the columns that no name, unit, sign or order of the rows changes.

    A rough fit depends on the order of its nodes, and a greedy search magnifies the difference.
    """
    sizes = np.fmax(np.abs(values), 0.0)
    return np.argsort((sizes.mean(axis=1) @ sizes / len(sizes)).round(10), kind="stable")
