"""A design as a wide regression, with its holes filled and their uncertainty in the loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from math import log

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.families.base import NO_PARAMETERS
from missel.families.cox.screening import PartialLikelihood
from missel.families.glm import fit_glm_and_own
from missel.path import ModelPath, default_gamma
from missel.screening.censored import with_censored_means
from missel.screening.fill import BLOCK, Filler
from missel.screening.limits import MOST_REGRESSORS
from missel.screening.scores import skewed_rows
from missel.solvers.sparse import Loss, SparseFit, WideModel
from missel.solvers.stepwise import StepwiseSearch


@dataclass(frozen=True)
class Problem:
    """The rows that have an outcome. Terms are the design's columns, without the derived ones."""

    design: Design
    y: Floats
    weights: Floats
    """They sum to Kish's effective sample size, so that uneven weights do not pass for evidence."""
    model: WideModel
    filler: Filler | None
    """None if no cell is missing."""
    offset: Floats | float
    own: Floats
    """The family's own parameters, unless its loss profiles them out."""

    def search(self) -> StepwiseSearch:
        """A new search under EBIC."""
        share = self.design.distribution.sample_size(self.y) / len(self.y)
        n, choices = max(share * float(self.weights.sum()), 2.0), self.design.n_choices
        gamma = default_gamma(n, choices, complete=self.filler is None)
        counts = ModelPath((), n, choices, gamma, len(self.model.forced))
        return ebic_search(self.model, counts)

    def helpers(self, terms: Sequence[int]) -> list[int]:
        """The columns that say most about these ones' holes, each one's best first."""
        if self.filler is None:
            return []
        ranks = zip_longest(*map(self.filler.helpers, terms))
        return list(dict.fromkeys(g for rank in ranks for g in rank if g is not None))

    def refreshed(self, fit: SparseFit, terms: list[int]) -> "Problem":
        """Refill the fit's terms and these others, and weigh each row by what its holes hide."""
        if self.filler is not None:
            self.filler.refine(*fit.support, *terms)
        model, own, family = replace(self.model), self.own, self.design.distribution
        # A column that was searched for uses up about two degrees of freedom.
        optimism = 1 / max(1 - 2 * len(fit.positions) / len(self.y), 0.25)
        for _ in range(3):
            fit = model.fit(fit.support, fit)
            hidden_variance = np.zeros(len(self.y))
            if self.filler is not None:
                hidden_variance = self.filler.hidden_variance(fit.support, model.padded(fit))
            eta = fit.coefficients @ model.regressors[fit.positions] + self.offset
            if len(own):
                own = fit_glm_and_own(
                    np.column_stack([np.ones(len(eta)), eta]), self.y, family.name, 0.01, own=own
                ).own
                loss = family.screening_loss_at(self.y, self.weights, hidden_variance, own)
            else:
                dispersion = _dispersion(
                    optimism * (self.y - eta) ** 2, hidden_variance, self.weights
                )
                loss = _loss(self.design, self.weights, hidden_variance, dispersion)
            model = replace(model, loss=_shifted(loss, self.offset))
        return replace(self, model=model, own=own)


def build_problem(design: Design, distributions: str) -> Problem:
    rows = np.flatnonzero(~np.isnan(design.y))
    starts = design.starts[: len(design.columns) + 1]
    regressors = np.empty((starts[-1], len(rows)), np.float32)
    values = design.values.T if len(rows) == len(design.y) else None
    regressors[0], step = 1.0, max(BLOCK // len(rows), 1)
    factors = [j for j, column in enumerate(design.columns) if column.levels]
    for first in range(0, len(design.columns), step):
        span = slice(first, first + step)
        cells = design.values[rows, span].T if values is None else values[span]
        edges = starts[first : first + step + 1]
        regressors[edges[0] : edges[-1]] = (
            np.repeat(cells, np.diff(edges), axis=0) if factors else cells
        )
    observed = ~np.isnan(regressors)
    if not observed.all():
        regressors.view(np.int32)[:] *= observed  # Several times as fast as a masked copy.
    for j in factors:
        regressors[starts[j] : starts[j + 1]] = design.columns[j].encode(design.values[rows, j]).T
    for columns, filled in with_censored_means(design, distributions):
        places, cells = starts[columns], filled[:, rows]
        regressors[places], observed[places] = np.nan_to_num(cells), ~np.isnan(cells)
    y, weights = design.y[rows], design.weights[rows]
    weights = weights * weights.sum() / (weights @ weights)
    offset = design.exposure.take(rows).offset
    offset = offset - np.mean(offset)  # The intercept has a ridge, and starts from zero.
    loss = _shifted(_loss(design, weights, np.zeros(len(rows)), 1.0), offset)
    filler = None
    if not observed.all():
        filler = Filler(
            regressors, observed, starts, skewed_rows(design, regressors, observed, distributions)
        )
    model = WideModel(
        regressors, starts, tuple(design.required), loss, design.distribution.screening_ridge
    )
    family = design.distribution
    own = NO_PARAMETERS if family.least_squares else family.start(y, weights)[1]
    return Problem(design, y, weights, model, filler, offset, own)


def _loss(design: Design, weights: Floats, variance: Floats, dispersion: float) -> Loss:
    family, seen = design.distribution, ~np.isnan(design.y)
    if family.has_baseline:
        baseline = family.baseline(design.y[seen], design.exposure.take(seen))
        return PartialLikelihood(baseline, weights, variance)
    return family.screening_loss(design.y[seen], weights, variance, dispersion)


@dataclass(frozen=True)
class OffsetLoss:
    """A loss whose linear predictor has an offset."""

    loss: Loss
    offset: Floats | float

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        return self.loss(linear_predictor + self.offset)

    def deviance(self, value: float) -> float:
        return self.loss.deviance(value)


def _shifted(loss: Loss, offset: Floats | float) -> Loss:
    return OffsetLoss(loss, offset) if np.any(offset) else loss


def ebic_search(model: WideModel, counts: ModelPath) -> StepwiseSearch:
    """A search under a path's EBIC, among models with at most one free regressor for three rows."""
    free = min(int(counts.n) // 3 + 1, MOST_REGRESSORS)
    most_regressors = len(model.positions(model.forced)) + free
    return StepwiseSearch(
        model, log(counts.n), lambda size: counts.complexity(0, size)["ebic"], most_regressors
    )


def _dispersion(squares: Floats, hidden_variance: Floats, weights: Floats) -> float:
    """The variance that is common to all rows, by maximum likelihood on a grid."""
    grid = (np.average(squares, weights=weights) + 1e-12) * np.geomspace(0.1, 1.0, 25)
    variances = grid[:, None] + hidden_variance
    return float(grid[np.argmin((np.log(variances) + squares / variances) @ weights)])
