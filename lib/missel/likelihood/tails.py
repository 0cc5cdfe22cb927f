"""How far a censored column reaches beyond its limit, which no reading shows.

The margin's continuation is a prior guess. Each such tail has one more parameter, the log of a
factor that stretches it. The outcome informs it if its model fits the rows that have a reading, and
otherwise would pass its own misfit to it. Information is the outer product of the rows' scores
(Berndt, Hall, Hall and Hausman, 1974), with the outcome's parameters estimated too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.likelihood.covariates.margins import Tail, departs_from_normal
from missel.likelihood.covariates.pooled import with_pooled_margins
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.profile import by_row, efficient_scores

STEP = 0.05
FARTHEST = 2.5
"""In prior standard deviations."""
LEVEL, OVERDISPERSED = 0.01, 1.5


@dataclass(frozen=True)
class Stretches:
    """The tails' parameters in a model."""

    tails: list[tuple[int, Tail]]
    """Each with its column."""
    score: Floats
    information: Floats
    """Both with the prior's."""
    along: Floats
    """How the outcome's parameters move with them."""

    @classmethod
    def of(cls, design: Design, chunks: Sequence[Chunk], model: JointModel) -> Self | None:
        tails = [(j, tail) for j, margin in model.margins.items() for tail in margin.tails]
        if not tails:
            return None
        tails.sort(key=lambda own: design.columns[own[0]].name)
        score, information, along = _profiled(
            design, chunks, model, lambda post: [_tail_scores(design, post, *own) for own in tails]
        )
        informed, deviations, stretches = np.array(
            [(tail.informed, tail.deviation, tail.stretch) for _, tail in tails]
        ).T
        information = information * np.outer(informed, informed) + np.diag(deviations**-2)
        return cls(tails, informed * score - stretches / deviations**2, information, along)

    @property
    def covariance(self) -> Floats:
        """What they add to that of the outcome's parameters."""
        return self.along @ np.linalg.solve(self.information, self.along.T)

    @property
    def step(self) -> Floats:
        """Newton's."""
        most, now = np.array([(FARTHEST * own.deviation, own.stretch) for _, own in self.tails]).T
        return np.clip(np.linalg.solve(self.information, self.score), -most - now, most - now)

    def drawn(self, rng: np.random.Generator) -> Floats:
        """A step to a draw from their posterior."""
        root = np.linalg.cholesky(self.information)
        return np.asarray(np.linalg.solve(root.T, rng.standard_normal(len(root))))

    def moved(self, model: JointModel, steps: Floats) -> JointModel:
        assert model.copula is not None
        margins = dict(model.margins)
        for (j, tail), step in zip(self.tails, steps.tolist(), strict=True):
            margins[j] = margins[j].stretched(tail.side, step)
        return replace(model, copula=replace(model.copula, margins=margins))


def with_renewed_margins(design: Design, chunks: Sequence[Chunk], model: JointModel) -> JointModel:
    """Those of the censored columns, and of the others."""
    if model.copula is None:
        return model
    margins = dict(model.margins)
    for j in (j for j, margin in model.margins.items() if margin.tails):
        fits = _fits_the_readings(design, chunks, model, j)
        tails = tuple(replace(tail, informed=fits) for tail in margins[j].tails)
        margins[j] = replace(margins[j], tails=tails)
    model = replace(model, copula=replace(model.copula, margins=margins))
    stretches, model = (
        Stretches.of(design, chunks, model),
        with_pooled_margins(design, chunks, model),
    )
    if stretches is None:
        return model
    outcome = model.outcome.moved(stretches.along @ stretches.step)
    return replace(stretches.moved(model, stretches.step), outcome=outcome)


def _profiled(
    design: Design,
    chunks: Sequence[Chunk],
    model: JointModel,
    scores_of: Callable[[Posterior], Sequence[Floats]],
    rows: Bools | bool = True,
) -> tuple[Floats, Floats, Floats]:
    """The score and information of further parameters, and how the outcome's move with them."""
    scores = efficient_scores(
        chunks, model, lambda post: np.column_stack([row_scores(post, False), *scores_of(post)])
    )
    weights, size = design.weights * rows, model.outcome.size
    moments, totals = (scores.T * weights) @ scores, weights @ scores
    held = moments[:size, :size] + model.ridge_of(model.outcome)
    along = -np.asarray(np.linalg.lstsq(held, moments[:size, size:], rcond=1e-9)[0], float)
    score = totals[size:] + totals[:size] @ along
    return score, moments[size:, size:] + moments[size:, :size] @ along, along


def _fits_the_readings(design: Design, chunks: Sequence[Chunk], model: JointModel, j: int) -> bool:
    """Whether the outcome shows no curve in this column, and varies as its family says."""
    seen, width = ~np.isnan(design.values[:, j]) & design.has_outcome, model.outcome.width
    squares = np.where(seen, design.values[:, j], 0.0) ** 2

    def slopes(post: Posterior) -> Floats:
        return post.chunk.total((post.probabilities * post.g[1 : 1 + width]).T)

    score, information, _ = _profiled(
        design, chunks, model, lambda post: list(slopes(post).T * squares[post.chunk.rows]), seen
    )
    if chdtrc(width, score @ np.linalg.lstsq(information, score)[0]) < LEVEL:
        return False
    if width > 1 or model.outcome.baseline is not None:
        return True
    posteriors = [posterior(chunk, model) for chunk in chunks]
    first, second = by_row(
        chunks, [post.chunk.total((post.probabilities * post.g[1:3]).T) for post in posteriors]
    )[seen].T
    if model.outcome.has_variance:
        return not departs_from_normal(first)
    return bool(first @ first < -OVERDISPERSED * second.sum())


def _tail_scores(design: Design, post: Posterior, j: int, tail: Tail) -> Floats:
    chunk, model = post.chunk, post.model
    assert model.copula is not None
    scores, rows = chunk.regressors[:, model.copula.regressors_of([j])[0]], chunk.repeat(chunk.rows)
    past = np.flatnonzero(np.isnan(design.values[rows, j]) & (tail.side * (scores - tail.edge) > 0))
    cells = design.values[rows[past]]
    continuous = np.flatnonzero(design.modelled & ~design.discrete)
    cells[:, continuous] = post.filled[past][:, design.starts[continuous]]
    ends = []
    for step in (-STEP, STEP):
        margin = model.margins[j].stretched(tail.side, step)
        cells[:, j] = np.interp(scores[past], margin.scores, margin.values)
        ends.append(design.matrix(cells))
    slopes, moves = model.outcome.padded(model.n_regressors), np.zeros(len(scores))
    changes = slopes[:, : design.starts[-1]] @ (ends[1] - ends[0]).T / (2 * STEP)
    moves[past] = (post.g[1 : 1 + len(slopes), past] * changes).sum(axis=0)
    return chunk.total(post.probabilities * moves)
