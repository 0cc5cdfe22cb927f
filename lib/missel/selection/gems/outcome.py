"""The outcome's observed likelihood when a forest describes the missing cells."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import exp, log

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.base import NO_PARAMETERS
from missel.likelihood.estep.outcome import normalise, variance_slope
from missel.selection.gems.beliefs import Beliefs, condition
from missel.selection.gems.completions import Completions, complete
from missel.selection.gems.forest import Forest
from missel.solvers.sparse import SparseFit, WideModel

SMALLEST_DISPERSION = 1e-8


@dataclass(frozen=True)
class ObservedFit(SparseFit):
    log_likelihood: float
    log_dispersion: float
    converged: bool
    sampled: bool


@dataclass(frozen=True)
class Posterior:
    """What the outcome says of each completion."""

    log_likelihood: float
    chances: Floats
    g: Floats
    """As `Family.integrate` gives it."""
    loadings: Floats
    """For each row, the covariance of the uncertain regressors with the linear predictor."""


def posterior(
    design: Design, rows: Completions, coefficients: Floats, dispersion: float
) -> Posterior:
    slopes = coefficients[rows.uncertain]
    loadings = rows.covariances @ slopes
    y, variance = rows.repeat(design.y), rows.repeat(np.maximum(loadings @ slopes, 0.0))
    own = np.log([dispersion]) if design.distribution.least_squares else NO_PARAMETERS
    g = design.distribution.integrate(y, rows.regressors @ coefficients, variance, own)
    by_row, chances = normalise(rows, g[0] + np.log(np.maximum(rows.chances, 1e-300)))
    return Posterior(float(by_row.sum()), chances, g, loadings)


@dataclass(frozen=True)
class ObservedModel(WideModel):
    """Fits are by the observed likelihood. The expected `regressors` only suggest which to make."""

    design: Design
    beliefs: Beliefs
    uniforms: Floats

    def deviance(self, value: float) -> float:
        return 2 * value

    def completions(self, support: tuple[int, ...]) -> Completions:
        return complete(self.beliefs, self.design.columns, support, self.uniforms)

    def fit(self, terms: Iterable[int], near: SparseFit | None = None) -> ObservedFit:
        """Maximise the ridged observed likelihood by BFGS, from the rows' own curvatures."""
        support = tuple(sorted({*map(int, terms), *self.forced}))
        positions, rows = self.positions(support), self.completions(support)
        ridge, gaussian = self.ridge, self.design.distribution.least_squares

        def evaluate(point: Floats) -> tuple[float, Floats, Posterior]:
            """The point is the coefficients and then the log of the dispersion."""
            coefficients, free = point[:-1], exp(min(point[-1], 5.0))
            post = posterior(self.design, rows, coefficients, free + SMALLEST_DISPERSION)
            in_variance = rows.total(post.chances * variance_slope(post.g))
            score = (post.chances * post.g[1]) @ rows.regressors - ridge * coefficients
            score[rows.uncertain] += 2 * in_variance @ post.loadings
            value = ridge * float(coefficients @ coefficients) / 2 - post.log_likelihood
            return value, np.append(score, gaussian * free * in_variance.sum()), post

        point = np.append(*self._start(positions, rows, near))
        value, score, post = evaluate(point)
        converged = False
        for iteration in range(200):
            if iteration in (0, 2) or iteration % 20 == 0:
                curvature = np.diag(np.full(len(point), self.design.n_observed / 2))
                curvature[:-1, :-1] = self.hessian(rows.regressors.T, -post.chances * post.g[2])
                inverse = np.linalg.inv(curvature)
            step = inverse @ score
            if converged := bool(step @ score < 1e-5):
                break
            step /= max(1.0, np.abs(step).max() / 3)
            for _ in range(30):
                trial = evaluate(point + step)
                if trial[0] < value:
                    break
                step /= 2
            else:
                converged = bool(score @ inverse @ score < 1e-2)
                break
            inverse = _updated(inverse, step, score - trial[1])
            point, (value, score, post) = point + step, trial

        row_score = rows.total(post.chances * post.g[1])
        own = -rows.total(post.chances * post.g[2])
        between = rows.total(post.chances * post.g[1] ** 2) - row_score**2
        return ObservedFit(
            *(
                support,
                positions,
                point[:-1],
                value,
                row_score,
                np.maximum(own - between, own / 10),
            ),
            *(post.log_likelihood, float(point[-1]), converged, rows.sampled),
        )

    def _start(
        self, positions: Ints, rows: Completions, near: SparseFit | None
    ) -> tuple[Floats, float]:
        coefficients = np.zeros(len(positions)) if near is None else self.padded(near)[positions]
        if isinstance(near, ObservedFit):
            return coefficients, near.log_dispersion
        if not self.design.distribution.least_squares:
            return coefficients, 0.0
        squares = (self.design.y[rows.owners] - rows.regressors @ coefficients) ** 2
        return coefficients, log(np.nansum(rows.chances * squares) / self.design.n_observed + 1e-6)


def observed_model(design: Design, forest: Forest, uniforms: Floats) -> ObservedModel:
    beliefs = condition(forest, design.values)
    means, _ = beliefs.marginals()
    expected = [
        column.coding.T @ means[v] if column.discrete else means[v]
        for v, column in enumerate(design.columns)
    ]
    seen = ~np.isnan(design.y)
    loss = design.distribution.screening_loss(
        np.nan_to_num(design.y), seen * 1.0, np.zeros(len(seen))
    )
    regressors = np.vstack([means[-1], *expected])
    ridge = design.distribution.screening_ridge
    return ObservedModel(
        regressors, design.starts, design.keep, loss, ridge, design, beliefs, uniforms
    )


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update of an inverse Hessian."""
    agreement = float(step @ change)
    if agreement <= 0:
        return inverse
    projection = np.eye(len(step)) - np.outer(step, change) / agreement
    return projection @ inverse @ projection.T + np.outer(step, step) / agreement
