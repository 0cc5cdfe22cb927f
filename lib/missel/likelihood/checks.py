"""Checks of assumptions whose failure would otherwise go unseen."""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.model import JointModel
from missel.likelihood.score import sum_over
from missel.messages import Note, quote_names

MOST_DISPERSION = 1.5
MOST_SKEWNESS = 2.0
FEW_HOLES = 0.05
ROWS_A_TERM = 5


def check_size(design: Design, model: JointModel) -> list[Note]:
    """Too many coefficients for large-sample standard errors. Least squares needs no such thing."""
    size, n = len(model.outcome.predictors), design.n_observed
    exact = design.family == "gaussian" and not np.isnan(design.values).any()
    message = (
        f"The model has {size} coefficients for {n} rows with an outcome. The standard errors "
        "assume many more rows than that, and may be much too small."
    )
    return [Note("caution", (), message)] if ROWS_A_TERM * size > n and not exact else []


def check_dispersion(design: Design, chunks: Sequence[Chunk], model: JointModel) -> list[Note]:
    """Counts that vary more than a Poisson's: the intercept's score outgrows its information."""
    if design.family != "poisson":
        return []

    def statistics(post: Posterior) -> list[Floats]:
        return [post.weights @ post.g[1] ** 2, -post.weights @ post.g[2]]

    squares, information = sum_over(chunks, model, statistics)
    ratio = float(squares / information)
    if ratio < max(MOST_DISPERSION, 1 + 4 * np.sqrt(2 / design.n_observed)):
        return []
    message = (
        f"The counts vary {ratio:.1f} times as much as a Poisson outcome would. Intervals are "
        "then too narrow and too many columns are selected. Consider a Gaussian model of their log."
    )
    return [Note("caution", (), message)]


def check_skewness(design: Design, model: JointModel) -> list[Note]:
    """Columns that are far from normal and yet have many cells filled from a normal model."""
    columns = np.sort(model.block.columns)
    cells = design.values[:, columns]
    seen = np.count_nonzero(~np.isnan(cells), axis=0)
    skewness = np.nansum(cells * cells * cells, axis=0) / np.maximum(seen, 1)
    doubtful = (np.abs(skewness) > MOST_SKEWNESS) & (seen < (1 - FEW_HOLES) * len(cells))
    names = tuple(design.columns[j].name for j in columns[doubtful])
    message = (
        f"The missing cells of {quote_names(names)} are filled from a normal model, but the "
        "observed ones are strongly skewed. A derived log column may fit better."
    )
    return [Note("caution", names, message)] if names else []
