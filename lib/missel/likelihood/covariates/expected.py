"""What a fit expects of the columns, in the form that one M-step on a model of them needs."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.estep.exact import Posterior

SHARED = ("design", "class", "curve", "score")
"""The roles of the regressors that belong to the columns, whatever the outcome."""


class Expected(NamedTuple):
    """Some completions."""

    rows: Ints
    weights: Floats
    regressors: Floats
    """Posterior means of those with a `SHARED` role."""
    scatter: Floats
    """The weighted sum of their posterior covariances."""

    @classmethod
    def of(cls, post: Posterior, counts: Floats | bool = True) -> Self:
        """In the scatter, each completion stands for its `counts` of rows."""
        size = sum(role in SHARED for role in post.model.layout.roles)
        scatter, fitted = np.zeros((size, size)), post.model.block.responses
        own = fitted < size
        scatter[np.ix_(fitted[own], fitted[own])] = post.block_scatter(counts)[np.ix_(own, own)]
        regressors = post.expected_regressors()[:, :size]
        return cls(post.chunk.repeat(post.chunk.rows), post.weights, regressors, scatter)


class ExpectedColumns(NamedTuple):
    margins: dict[int, Margin]
    """By column, in the order of the scores, which are the last regressors."""
    n_completions: int
    parts: Iterator[Expected]
