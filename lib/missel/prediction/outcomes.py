"""Many outcome models under one covariate model, whose costly half of the E-step they share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.gaussian import SMALLEST_VARIANCE
from missel.likelihood.estep.exact import Chunk, Posterior, normalise, posterior
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.profile import with_baselines
from missel.likelihood.score import sum_over
from missel.runtime import parallel_map


def outcome_log_likelihoods(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> tuple[Floats, float]:
    """Each outcome's log-likelihood given the observed covariates, and the covariates' own."""

    def statistics(post: Posterior) -> list[Floats]:
        chunk = post.chunk
        values = [post.under(outcome).log_likelihoods @ chunk.weights for outcome in outcomes]
        return [np.array(values), normalise(chunk, post.log_prior)[0] @ chunk.weights]

    joint, covariates = sum_over(chunks, model, statistics)
    return joint - covariates, float(covariates)


def predictor_moments(
    post: Posterior, regressors: Floats, outcome: Equation
) -> tuple[Floats, Floats]:
    """The posterior mean and variance of another outcome model's linear predictor, given the
    regressors' posterior mean."""
    slopes, chunk = outcome.padded(regressors.shape[1])[0], post.chunk
    inside = slopes[post.model.block.responses]
    variance = chunk.repeat(chunk.holes.times(post.covariances, inside) @ inside)
    variance = variance + post.g[2] * (post.loadings @ inside) ** 2
    return regressors @ slopes + chunk.offset(outcome), variance


def with_own_refitted(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> list[Equation]:
    """Give each outcome model the own parameters that suit its slopes, by an M-step under `model`.

    Each linear predictor's posterior stands as two points, which have its mean and variance.
    """
    if model.outcome.distribution.has_baseline:
        return with_baselines(chunks, model, outcomes)
    if not len(model.outcome.own):
        return list(outcomes)
    if model.outcome.has_variance:
        return _with_variances(chunks, model, outcomes)

    def cases(chunk: Chunk) -> Floats:
        post, y = posterior(chunk, model), chunk.responses[0]
        regressors = post.expected_regressors()
        moments = [part for one in outcomes for part in predictor_moments(post, regressors, one)]
        return np.array([y, post.weights, *moments])[:, ~np.isnan(y) & (post.probabilities > 1e-6)]

    y, weights, *moments = np.hstack(list(parallel_map(cases, chunks)))
    refitted, own = [], model.outcome.own
    for outcome, mean, variance in zip(outcomes, moments[::2], moments[1::2], strict=True):
        both, deviation = variance > 1e-9, np.sqrt(np.maximum(variance, 0.0))
        shares = weights / (1 + both)
        own = outcome.distribution.fit_own(
            np.append(y, y[both]),
            np.append(mean - deviation, (mean + deviation)[both]),
            np.append(shares, shares[both]),
            own,
        )
        refitted.append(replace(outcome, own=own))
    return refitted


def _with_variances(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> list[Equation]:
    """The closed form for least squares: the mean squared residual."""

    def statistics(post: Posterior) -> list[Floats]:
        y, inside = post.chunk.responses[0], model.block.responses
        y = y - post.chunk.offset(model.outcome)
        seen = ~np.isnan(y)
        regressors, weights, y = post.expected_matrix(), post.weights * seen, np.nan_to_num(y)
        with_y = np.append(regressors.sums(weights * y), weights @ y**2)
        moments = np.vstack([np.column_stack([regressors.gram(weights), with_y[:-1]]), with_y])
        moments[inside[:, None], inside] += post.block_scatter(seen)
        return [moments]

    (moments,) = sum_over(chunks, model, statistics)
    residuals = [np.append(-outcome.padded(model.n_regressors), 1.0) for outcome in outcomes]
    return [
        replace(outcome, own=np.log([r @ moments @ r / moments[0, 0] + SMALLEST_VARIANCE]))
        for outcome, r in zip(outcomes, residuals, strict=True)
    ]
