"""Many outcome models under one covariate model, whose costly half of the E-step they share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk, Posterior, integrate, normalise
from missel.likelihood.families import FAMILIES
from missel.likelihood.glm import gram
from missel.likelihood.model import SMALLEST_VARIANCE, Equation, JointModel
from missel.likelihood.score import sum_over


def outcome_log_likelihoods(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> tuple[Floats, float]:
    """Each outcome's log-likelihood given the observed covariates, and the covariates' own."""

    def statistics(post: Posterior) -> list[Floats]:
        chunk, values = post.chunk, []
        for outcome in outcomes:
            _, g = integrate(chunk, replace(model, outcome=outcome), post.filled, post.covariances)
            values.append(normalise(chunk, post.log_prior + g[0])[0] @ chunk.weights)
        return [np.array(values), normalise(chunk, post.log_prior)[0] @ chunk.weights]

    joint, covariates = sum_over(chunks, model, statistics)
    return joint - covariates, float(covariates)


def with_dispersions(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> list[Equation]:
    """Give Gaussian outcome models their mean squared residual, expected under `model`."""
    if not model.outcome.has_variance:
        return list(outcomes)

    def statistics(post: Posterior) -> list[Floats]:
        y, inside = post.chunk.responses[0], model.block.responses
        seen = ~np.isnan(y)
        moments = gram(
            np.column_stack([post.expected_terms(), np.nan_to_num(y)]), post.weights * seen
        )
        moments[inside[:, None], inside] += post.block_scatter(seen)
        return [moments]

    (moments,) = sum_over(chunks, model, statistics)
    residuals = [np.append(-outcome.padded(model.n_terms), 1.0) for outcome in outcomes]
    return [
        replace(
            outcome, log_variance=float(np.log(r @ moments @ r / moments[0, 0] + SMALLEST_VARIANCE))
        )
        for outcome, r in zip(outcomes, residuals, strict=True)
    ]


def saturated_log_likelihood(family: str, y: Floats, weights: Floats) -> float:
    """Of a binomial or Poisson model that fits every observed outcome exactly."""
    seen = ~np.isnan(y)
    if family != "poisson":
        return 0.0
    at_one = FAMILIES[family].log_density(y[seen], np.zeros(seen.sum()))
    return float(weights[seen] @ (at_one + 1 + xlogy(y[seen], y[seen]) - y[seen]))
