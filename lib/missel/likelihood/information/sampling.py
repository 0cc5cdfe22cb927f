"""The Monte Carlo error that sampled completions leave in the estimates."""

from collections.abc import Callable, Sequence

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.model import JointModel

ROWS = 60
"""So many rows stand for all but the most influential."""


def seed_deviations(
    design: Design,
    chunks: Sequence[Chunk],
    model: JointModel,
    sensitivity: Floats,
    redraw: Callable[[Ints], Sequence[Chunk]],
) -> Floats:
    """The standard deviation of each estimate's move under another seed. Rows are sampled apart,
    so their squared moves add up.

    `redraw` gives other completions for some rows, to set beside those that the fit used.
    """
    counts = np.zeros(len(design.y))
    for chunk in chunks:
        counts[chunk.rows] = np.diff(chunk.first)
    order = canonical_rows(design)
    order = order[counts[order] > 1]
    if not len(order):
        return np.zeros(sensitivity.shape[1])
    order = order[np.argsort(-counts[order], kind="stable")]
    step = max((len(order) - ROWS // 3) // ROWS, 1)
    rows = np.append(order[: ROWS // 3], order[ROWS // 3 + step // 2 :: step])
    stands_for = np.where(np.arange(len(rows)) < ROWS // 3, 1, step) * design.weights[rows] ** 2
    whole = len(sensitivity) > model.outcome.size

    def influences(parts: Sequence[Chunk]) -> Floats:
        result = np.zeros((len(design.y), sensitivity.shape[1]))
        for chunk in parts:
            result[chunk.rows] = row_scores(posterior(chunk, model), whole) @ sensitivity
        return result[rows]

    used = [c.of_rows(own) for c in chunks if (own := np.isin(c.rows, rows)).any()]
    squares = stands_for @ (influences(used) - influences(redraw(rows))) ** 2
    return np.sqrt(squares)
