"""Completions that are weighted by a law fitted to the outcome, in place of its family."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.dispersion import check_variance
from missel.likelihood.information.observed import observed_information, outcome_information
from missel.likelihood.information.scores import Scores, completion_scores, listed_regressors
from missel.likelihood.model import JointModel
from missel.likelihood.score import sum_over
from missel.runtime import parallel_map

MOST_SKEWNESS, MOST_KURTOSIS = 0.5, 1.0
OWN = 9
"""A `mixture` holds the components' parameters, and after so many any slopes of the log scale."""


def has_flexible_errors(
    design: Design, chunks: Sequence[Chunk], model: JointModel, distributions: str
) -> bool:
    """Whether holes could be blamed for an outcome that does not vary as its family says."""
    holes = (design.has_outcome & ~design.complete).any()
    if distributions == "normal" or not (holes and design.distribution.weighing):
        return False
    if not design.distribution.least_squares:
        return check_variance(design, chunks, model).failed
    if distributions == "flexible":
        return True

    def statistics(post: Posterior) -> list[Floats]:
        """The residual is normal within a completion, with this mean and variance."""
        dispersion, seen = model.outcome.dispersion, ~np.isnan(post.chunk.responses[0])
        mean, variance = np.sqrt(dispersion) * post.g[1], 1 + dispersion * post.g[2]
        third = mean**3 + 3 * mean * variance
        fourth = mean**4 + 6 * mean**2 * variance + 3 * variance**2
        return [np.array([np.ones(len(seen)), third, fourth]) @ (post.weights * seen)]

    total, third, fourth = sum_over(chunks, model, statistics)[0]
    chance = 4 * np.sqrt(6 / design.n_observed)
    return bool(
        abs(third / total) > max(MOST_SKEWNESS, chance)
        or fourth / total - 3 > max(MOST_KURTOSIS, 2.5 * chance)
    )


def under_mixture(model: JointModel, mixture: Floats) -> JointModel:
    slopes = mixture[OWN:] if len(mixture) > OWN else None
    law = model.outcome.distribution.weighing
    outcome = replace(model.outcome, family=law, own=mixture[:OWN], scale_slopes=slopes)
    return replace(model, outcome=outcome)


def weigh(chunks: Sequence[Chunk], model: JointModel, mixture: Floats) -> list[Posterior]:
    return unfixed(chunks, under_mixture(model, mixture))


def unfixed(chunks: Sequence[Chunk], model: JointModel) -> list[Posterior]:
    """The model's own posteriors, whatever probabilities the chunks hold fixed."""
    return list(parallel_map(lambda chunk: posterior(chunk.reweighted(fixed=None), model), chunks))


def fix(posteriors: Sequence[Posterior]) -> tuple[Chunk, ...]:
    return tuple(post.chunk.reweighted(fixed=post.probabilities) for post in posteriors)


def refitted(posteriors: Sequence[Posterior], mixture: Floats) -> Floats:
    parts = [(post.chunk.responses[0], post.predictor[0], post.weights) for post in posteriors]
    y, eta, weights = map(np.concatenate, zip(*parts, strict=True))
    if len(mixture) > OWN:
        scales = np.concatenate([p.model.outcome.scales(p.chunk.regressors) for p in posteriors])
        y, eta = y / scales, eta / scales
    seen = ~np.isnan(y)
    own = posteriors[0].model.outcome.distribution.fit_own(
        y[seen], eta[seen], weights[seen], mixture[:OWN]
    )
    return np.append(own, mixture[OWN:])


def estimating_jacobian(
    chunks: Sequence[Chunk], model: JointModel, mixture: Floats, whole: bool
) -> Floats:
    """Minus the derivative of the estimating equation, in all parameters or in the outcome's.

    It is Louis's formula with the covariance of two scores in place of the variance of one: that
    of the family, and the mixture's, through which the parameters move the weights.
    """
    posteriors, tilted, correction = weigh(chunks, model, mixture), [], np.zeros(())
    for post in posteriors:
        outcome, chunk = model.outcome, post.chunk
        g = outcome.distribution.integrate(chunk.responses[0], *post.predictor, outcome.own)
        tilted.append(chunk.reweighted(log_weights=chunk.log_weights + post.g[0] - g[0]))
        squares, everything = post.under(outcome, chunk), np.arange(g.shape[1])
        regressors = outcome.predictors[listed_regressors(post)[outcome.predictors]]
        gaps = np.column_stack([post.filled[:, regressors] * (g[1] - post.g[1])[:, None], *g[5:]])
        gaps -= chunk.repeat(chunk.total(gaps * post.probabilities[:, None]))
        weighted = Scores.empty(squares, everything, whole=False)
        np.multiply(gaps, post.weights[:, None], out=weighted.listed)
        correction = correction + completion_scores(squares, everything, whole).products(weighted)
    jacobian = (observed_information if whole else outcome_information)(tilted, model)
    jacobian[:, : model.outcome.size] += correction
    return jacobian
