"""The observed log-likelihood, its score by Fisher's identity, and the M-step that it implies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from missel.arrays import Floats, Ints
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.model import Block, JointModel
from missel.likelihood.profile import OffsetInformation, with_baseline
from missel.runtime import parallel_map, track
from missel.solvers.linear import gram


@dataclass(frozen=True)
class Evaluation:
    """One E-step over the whole table."""

    model: JointModel
    log_likelihood: float
    """Of the observed data, on the inside scale."""
    objective: float
    """The log-likelihood with the ridges."""
    score: Floats
    """The objective's gradient."""
    slope_score: Floats
    """The objective's gradient in the coefficients of all regressors, included or not."""
    curvatures: list[Floats]
    """Without ridges, and only if asked for: each regression's expected curvature, and then the
    cross-products of the block's predictors."""


def sum_over(
    chunks: Sequence[Chunk],
    model: JointModel,
    statistics: Callable[[Posterior], list[Floats]],
    label: str = "",
) -> list[Floats]:
    """Add up statistics of the chunks' posteriors, always in the same order. A pass that can be
    long has a `label` for its progress."""
    parts = parallel_map(lambda chunk: statistics(posterior(chunk, model)), chunks)
    parts = track(parts, label) if label else parts
    totals = next(parts)
    for count, part in enumerate(parts):
        for k, more in zip(range(len(totals)), part, strict=True):
            if count and np.shape(more) == np.shape(totals[k]):  # The total is by now a new array.
                totals[k] += more
            else:
                totals[k] = totals[k] + more
    return totals


def evaluate(
    chunks: Sequence[Chunk], model: JointModel, curved: bool = False, held: Sequence[Floats] = ()
) -> Evaluation:
    """The log-likelihood and the score, and if `curved` what the M-step needs.

    `held` are the covariates' curvatures at a nearby model, which then stand for those at this one.
    """
    model = with_baseline(chunks, model)
    hazards = {
        k: (own, OffsetInformation.expected(chunks, own))
        for k, own in enumerate(model.regressions[: 1 if held else None])
        if curved and own.baseline is not None
    }

    def statistics(post: Posterior) -> list[Floats]:
        for hazard, with_offsets in hazards.values():
            with_offsets.record(post, hazard)
        return _statistics(post) + (_curvatures(post, not held) if curved else [])

    evaluation = _from_totals(model, sum_over(chunks, model, statistics))
    curvatures = evaluation.curvatures
    if curved:
        curvatures += held
    for k, (_, with_offsets) in hazards.items():
        curvatures[k] -= with_offsets.lost()
    return evaluation


def evaluate_posteriors(posteriors: Sequence[Posterior], curved: bool = False) -> Evaluation:
    """`evaluate` from an E-step that has been run, for an outcome without a baseline hazard."""

    def statistics(post: Posterior) -> list[Floats]:
        return _statistics(post) + (_curvatures(post, True) if curved else [])

    parts = zip(*parallel_map(statistics, posteriors), strict=True)
    return _from_totals(posteriors[0].model, [np.sum(part, axis=0) for part in parts])


def _from_totals(model: JointModel, totals: list[Floats]) -> Evaluation:
    value, n, slope_score, by_equation, cross, scatter, *curvatures = totals
    outcome, objective = model.outcome, float(value)
    score = np.concatenate([slope_score[outcome.places], by_equation])
    for equation, part in zip(model.regressions, model.split(score), strict=False):
        if equation.ridged:
            shrinkage = equation.padded(model.n_regressors) @ model.ridge
            part[: equation.coefficients.size] -= equation.raveled(
                shrinkage[:, equation.predictors]
            )
            objective -= (
                float((shrinkage[:, equation.predictors] * equation.coefficients).sum()) / 2
            )
        part[-1] += equation.added_squares / equation.dispersion / 2
        objective -= equation.added_squares / equation.dispersion / 2
    if outcome.ridged:
        slope_score = slope_score - (outcome.padded(model.n_regressors) @ model.ridge).ravel("F")
    prior, block_score = _block_score(model.block, float(n), cross, scatter)
    score = np.concatenate([score, block_score])
    return Evaluation(model, float(value), objective + prior, score, slope_score, curvatures)


def _statistics(post: Posterior) -> list[Floats]:
    chunk, model, weights = post.chunk, post.model, post.weights
    block, roots = model.block, np.sqrt(weights)[:, None]
    if model.outcome.width == 1 and not len(block.responses):
        slope_score, own = chunk.matrix.sums(weights * post.g[1]), post.g[5:] @ weights
        scaled, scatter = post.residuals, np.zeros((0, 0))
    elif model.outcome.width > 1:
        slope_score, own = vector.slope_score(post), np.zeros(0)
        scaled, scatter = (post.residuals + post.shift) * roots, post.block_scatter()
    else:
        slopes, own = model.slopes[block.responses], post.g[5:] @ weights
        scaled, scatter, of_holes = chunk.holes.tilted(
            post.covariances, chunk.first, post.means, post.residuals, slopes, post.g, weights
        )
        slope_score = chunk.matrix.sums(weights * post.g[1])
        slope_score[block.responses] += of_holes
    scatter += scaled.T @ scaled
    if len(block.predictors) == 1 or not len(block.responses):
        cross = (roots.T @ scaled).repeat(len(block.predictors), axis=0)
    else:
        cross = chunk.matrix.sums(np.multiply(scaled, roots, out=scaled), block.predictors)
    chain = post.chain.weighted(weights) if post.chain else []
    return [
        post.log_likelihoods @ chunk.weights,
        chunk.weights.sum(),
        slope_score,
        np.concatenate([own, *(fit.score(totals) for fit, totals in chain)]),
        cross,
        scatter,
    ]


def _block_score(block: Block, n: float, cross: Floats, scatter: Floats) -> tuple[float, Floats]:
    """The block's log prior, and its score in the coefficients and the covariance."""
    if not len(scatter):
        return 0.0, np.zeros(0)
    slopes = block.coefficients.copy()
    slopes[0] = 0.0
    added = block.prior_rows * (np.eye(len(scatter)) + slopes.T @ slopes)
    prior = -((block.precision * added).sum() + block.prior_rows * block.log_determinant) / 2
    excess = scatter + added - (n + block.prior_rows) * block.covariance
    in_coefficients = (cross - block.prior_rows * slopes) @ block.precision
    in_coefficients[block.fixed] = 0.0
    in_covariance = block.precision @ excess @ block.precision / 2
    return float(prior), np.concatenate([in_coefficients.ravel(), in_covariance.ravel()])


def _curvatures(post: Posterior, with_covariates: bool) -> list[Floats]:
    model, curvatures = post.model, [_outcome_curvature(post)]
    if not with_covariates:
        return curvatures
    if post.chain:
        curvatures += [fit.information(own) for fit, own in post.chain.weighted(post.weights)]
    return [*curvatures, post.chunk.matrix.take(model.block.predictors).gram(post.weights)]


def _outcome_curvature(post: Posterior) -> Floats:
    """Fisher's information with the outcome's integral taken as normal. It allows for the holes,
    as the complete-data curvature would not, and so takes much longer strides."""
    outcome, weights, g = post.model.outcome, post.weights, post.g
    if outcome.width > 1:
        return vector.curvature(post)
    in_mean = post.filled_matrix.take(outcome.predictors)
    among = in_mean.gram(-weights * g[2])
    if not (len(post.covariances) or len(outcome.own)):
        return among
    places = block_places(post.model, outcome.predictors)
    inside = np.flatnonzero((places >= 0) & (len(post.covariances) > 0))
    in_variance = 2 * post.row_loadings.take(places[inside], axis=1)
    among[inside[:, None], inside] += gram(in_variance, post.chunk.total(weights * g[2] ** 2 / 2))
    if not len(outcome.own):
        return among
    with_mean, with_variance, own = outcome.distribution.own_curvature(
        post.chunk.responses[0], *post.predictor, outcome.own, g, weights
    )
    across = in_mean.sums(with_mean.T).T
    across[:, inside] += post.chunk.total(with_variance.T).T @ in_variance
    curvature, size = np.empty((outcome.size, outcome.size)), len(among)
    curvature[:size, :size], curvature[size:, size:] = among, own
    curvature[size:, :size], curvature[:size, size:] = across, across.T
    # Least squares has Fisher's information. Another can be indefinite far from the MLE.
    if not outcome.has_variance and np.linalg.eigvalsh(curvature)[0] < -1e-9 * curvature.max():
        return block_diag(among, gram(g[5:].T, weights))
    return curvature


def predictor_gradients(post: Posterior, regressors: Ints) -> tuple[Floats, Floats]:
    """How the coefficients of `regressors` move the mean and the variance that enter `g`."""
    in_mean, places = post.filled.take(regressors, axis=1), block_places(post.model, regressors)
    in_variance, inside = np.zeros(in_mean.shape), np.flatnonzero(places >= 0)
    in_variance[:, inside] = 2 * post.loadings.take(places[inside], axis=1)
    return in_mean, in_variance


def block_places(model: JointModel, regressors: Ints) -> Ints:
    """Each regressor's position in the block, or -1."""
    places = np.full(model.n_regressors, -1)
    places[model.block.responses] = np.arange(len(model.block.responses))
    return places[regressors]


class MStep:
    """The linear map from a score to its EM step, for the curvatures of one evaluation."""

    def __init__(self, evaluation: Evaluation, held: "MStep | None" = None) -> None:
        """`held` is the step of a model with the same curvatures but for the outcome's."""
        model = evaluation.model
        *curvatures, cross = evaluation.curvatures
        self._rows = cross[0, 0] + model.block.prior_rows
        self._inverses: list[Floats] = [
            ridged_inverse(own + model.ridge_of(equation))
            for equation, own in zip(
                model.regressions, curvatures[: 1 if held else None], strict=False
            )
        ]
        self.factored: Callable[[JointModel, Floats], Floats] | None = held and held.factored
        """A better step for the covariate model, once the ascent has turned out to be slow."""
        if held:
            self._inverses += held._inverses[1:]
            self._cross: Floats = held._cross
        else:
            prior = model.block.prior_rows * np.diag(np.arange(len(cross)) > 0)
            self._cross = ridged_inverse(cross + prior)

    def __call__(self, model: JointModel, score: Floats) -> Floats:
        *parts, last = model.split(score)
        if self.factored is not None:
            return np.append(self._inverses[0] @ parts[0], self.factored(model, score))
        steps = [inverse @ part for inverse, part in zip(self._inverses, parts, strict=True)]
        if not len(last):
            return np.concatenate(steps)
        covariance, split = model.block.covariance, model.block.coefficients.size
        coefficients = self._cross @ last[:split].reshape(model.block.coefficients.shape)
        coefficients = model.block.constrained(coefficients @ covariance, self._cross)
        change = 2 / self._rows * covariance @ last[split:].reshape(covariance.shape)
        return np.concatenate([*steps, coefficients.ravel(), (change @ covariance).ravel()])


def ridged_inverse(matrix: Floats) -> Floats:
    """With just enough added to the diagonal to outweigh rounding. It overwrites the matrix."""
    matrix.flat[:: len(matrix) + 1] += 1e-12 * matrix.diagonal() + 1e-10
    return np.asarray(np.linalg.inv(matrix))
