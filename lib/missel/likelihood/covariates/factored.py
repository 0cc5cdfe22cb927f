"""Longer steps for a slow ascent: an M-step that counts only the rows that observe each response.

EM's step falls short by the share of missing information. For a rare level of a mostly missing
column that is nearly all. Were the holes monotone, these would be the curvatures of the factored
likelihood (Little and Rubin, 2002, chapter 7). They only guide a line search.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.model import Block, JointModel
from missel.likelihood.score import ridged_inverse, sum_over

LEAST_SHARE = 0.01
"""What a row that lacks a response counts for."""
MOSTLY_SEEN = 0.8
"""A response with a larger share needs no cross-products of its own."""


@dataclass(frozen=True)
class FactoredStep:
    """Inverse curvatures: of each equation, and of each of the block's sequential regressions."""

    equations: list[Floats]
    responses: list[Floats]
    rows: Floats
    """How many observe each of the block's responses."""

    @classmethod
    def of(cls, chunks: Sequence[Chunk], model: JointModel) -> Self:
        block = model.block
        (rows,) = sum_over(chunks, model, lambda post: [post.weights @ _shares(post)])
        n = sum(chunk.weights.sum() for chunk in chunks)
        sparse = np.flatnonzero(rows < MOSTLY_SEEN * n).tolist()

        def statistics(post: Posterior) -> list[Floats]:
            chunk, weights, shares = post.chunk, post.weights, _shares(post)
            x, found = chunk.matrix.take(block.predictors), []
            for k, y in enumerate(chunk.responses[1:]):
                assert post.chain is not None
                varies = chunk.total(1.0 * (y != chunk.repeat(y[chunk.first[:-1]]))) > 0
                counted = weights * chunk.repeat(np.where(varies, LEAST_SHARE, 1.0))
                found.append(post.chain.fits[k].information(post.chain.cases.totals(counted)[k]))
            return [*found, x.gram(weights), *(x.gram(weights * shares[:, j]) for j in sparse)]

        totals = sum_over(chunks, model, statistics)
        cross, *own = totals[len(model.equations) :]
        prior = block.prior_rows * np.diag(np.arange(len(cross)) > 0)
        usual = ridged_inverse(cross + prior)
        special = {j: ridged_inverse(one + prior) for j, one in zip(sparse, own, strict=True)}
        return cls(
            [
                ridged_inverse(one + model.ridge_of(e))
                for one, e in zip(totals, model.equations, strict=False)
            ],
            [special[j] if j in special else usual * (n / rows[j]) for j in range(len(rows))],
            rows + block.prior_rows,
        )

    def __call__(self, model: JointModel, score: Floats) -> Floats:
        """The step in all parameters but the outcome's."""
        _, *parts, last = model.split(score)
        steps = [inverse @ part for inverse, part in zip(self.equations, parts, strict=True)]
        return np.concatenate([*steps, *self._in_block(model.block, last)])

    def _in_block(self, block: Block, score: Floats) -> list[Floats]:
        root, split = np.linalg.cholesky(block.covariance), block.coefficients.size
        slopes = score[:split].reshape(block.coefficients.shape) @ root
        for j, inverse in enumerate(self.responses):
            slopes[:, j] = inverse @ slopes[:, j]
        change = 2 * root.T @ score[split:].reshape(root.shape) @ root
        change /= np.minimum.outer(self.rows, self.rows)
        return [(slopes @ root.T).ravel(), (root @ change @ root.T).ravel()]


def _shares(post: Posterior) -> Floats:
    """By completion and response of the block: how far its row has observed it."""
    chunk, block, chances = post.chunk, post.model.block, post.probabilities[:, None]
    cells = chunk.regressors.take(block.responses, axis=1)
    variances = chunk.total(chances * cells**2) - chunk.total(chances * cells) ** 2
    seen = ~chunk.holes.mask * (1 - variances * block.precision.diagonal())
    return chunk.repeat(seen.clip(LEAST_SHARE, 1.0))
