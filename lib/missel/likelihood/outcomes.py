"""Many outcome models under one covariate model, whose costly half of the E-step they share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.gaussian import SMALLEST_VARIANCE
from missel.likelihood.estep.exact import Chunk, Posterior, integrate, normalise
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.score import sum_over
from missel.solvers.linear import gram


def outcome_log_likelihoods(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> tuple[Floats, float]:
    """Each outcome's log-likelihood given the observed covariates, and the covariates' own."""

    def statistics(post: Posterior) -> list[Floats]:
        chunk, values = post.chunk, []
        for outcome in outcomes:
            *_, g = integrate(chunk, replace(model, outcome=outcome), post.filled, post.covariances)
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
        replace(outcome, own=np.log([r @ moments @ r / moments[0, 0] + SMALLEST_VARIANCE]))
        for outcome, r in zip(outcomes, residuals, strict=True)
    ]
