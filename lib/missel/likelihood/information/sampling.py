"""The Monte Carlo error that sampled completions leave in the estimates."""

from collections.abc import Callable, Sequence

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.estep.exact import Chunk

ROWS = 60
"""So many rows stand for all but the most influential."""


def seed_deviations(
    design: Design,
    chunks: Sequence[Chunk],
    influences_of: Callable[[Chunk], Floats],
    redraw: Callable[[Ints], Sequence[Chunk]],
) -> Floats:
    """The standard deviation of the move under another seed, of whatever the rows have these
    unweighted influences on. Rows are sampled apart, so their squared moves add up.

    `redraw` gives other completions for some rows, to set beside those that the fit used.
    """
    counts = np.zeros(len(design.y))
    for chunk in chunks:
        counts[chunk.rows] = np.diff(chunk.first)
    order = canonical_rows(design)
    order = order[counts[order] > 1]
    if not len(order):
        return np.zeros(1)
    order = order[np.argsort(-counts[order], kind="stable")]
    step = max((len(order) - ROWS // 3) // ROWS, 1)
    rows = np.append(order[: ROWS // 3], order[ROWS // 3 + step // 2 :: step])
    stands_for = np.where(np.arange(len(rows)) < ROWS // 3, 1, step) * design.weights[rows] ** 2

    def influences(parts: Sequence[Chunk]) -> Floats:
        places = np.argsort(np.concatenate([chunk.rows for chunk in parts]))
        return np.vstack([influences_of(chunk) for chunk in parts])[places]

    used = [c.of_rows(own) for c in chunks if (own := np.isin(c.rows, rows)).any()]
    squares = stands_for[np.argsort(rows)] @ (influences(used) - influences(redraw(rows))) ** 2
    return np.sqrt(squares)
