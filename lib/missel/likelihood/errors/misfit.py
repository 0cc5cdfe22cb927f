"""Whether a measured outcome is a line plus errors of one law, as the holes' weights assume."""

import numpy as np
from scipy.special import ndtri

from missel.arrays import Floats
from missel.likelihood.estep.exact import normalise
from missel.likelihood.model import JointModel
from missel.likelihood.profile import by_row
from missel.likelihood.rows import Rows
from missel.solvers.linear import residuals_of

LEVEL = 0.01
"""Of all the tests together."""
COPIES = 4
REACH = 2.5
"""In standard deviations. Beyond it, a few far rows would decide a test."""


def departs_from_line(rows: Rows, model: JointModel) -> bool:
    """By score tests for a curve in the fitted mean or in a column, and for a spread that follows
    the mean. A row's score is its mean over a few draws of its holes."""
    design, rng, seen = rows.design, np.random.default_rng(0), rows.design.has_outcome
    weights, errors = design.weights[seen], rows.weighing_model(model).outcome
    continuous = design.starts[:-1][: len(design.columns)][~design.discrete]
    scores = np.zeros((len(weights), len(continuous) + 2))
    for _ in range(COPIES):
        x = design.matrix(rows.draw(model, rng)[:, :-1])
        eta = model.outcome.linear_predictor(x)
        residuals = (design.y - eta - design.exposure.offset)[seen]
        x, eta = x[seen], eta[seen]
        bounded = _bounded(np.column_stack([eta, x[:, continuous]]))
        scales = errors.scales(x)
        sizes = np.sqrt(np.abs(residuals) / scales)
        varying = np.column_stack([x[:, 0], np.log(scales)])
        scores[:, :-1] += residuals[:, None] * residuals_of(bounded**2, x, weights)
        scores[:, -1] += np.prod(
            residuals_of(np.column_stack([sizes, bounded[:, 0]]), varying, weights), 1
        )
    totals = np.zeros((design.units.max() + 1, scores.shape[1]))
    np.add.at(totals, design.units[seen], scores * weights[:, None])
    z = totals.sum(axis=0) / (np.linalg.norm(totals, axis=0) + 1e-6)
    return bool(np.abs(z).max() > -ndtri(LEVEL / 2 / len(z)))


def _bounded(values: Floats) -> Floats:
    return ((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)).clip(-REACH, REACH)


def outcome_fits(rows: Rows, model: JointModel) -> Floats:
    """Each row's log-likelihood of the outcome given the columns, under the model that weighs the
    completions. It is zero but in the complete rows, whose integrals are exact or nearly so."""
    posteriors = rows.weighing_posteriors(model)
    parts = [post.log_likelihoods - normalise(post.chunk, post.log_prior)[0] for post in posteriors]
    return np.where(rows.design.complete, by_row(rows.chunks, parts), 0.0)
