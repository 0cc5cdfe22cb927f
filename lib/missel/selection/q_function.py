"""EM's Q-function: a model's complete-data log-likelihood, expected under a reference fit.

Garcia, Ibrahim and Zhu (2010), section 2.3.
"""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Floats
from missel.families.gaussian import LOG_2PI
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.score import sum_over
from missel.solvers.integration.quadrature import normal_rule

NODES = 12


def q_values(
    chunks: Sequence[Chunk], reference: JointModel, models: Sequence[JointModel]
) -> Floats:
    """`Q(model | reference)` for each model, on the inside scale."""

    def statistics(post: Posterior) -> list[Floats]:
        block, regressors = reference.block, post.expected_matrix()
        moments = regressors.take(np.concatenate([block.predictors, block.responses])).gram(
            post.weights
        )
        moments[len(block.predictors) :, len(block.predictors) :] += post.block_scatter()
        of_equations = {id(model.equations): model.equations for model in models}
        expected = {key: _equations(post, own) for key, own in of_equations.items()}
        if reference.outcome.width > 1:
            dense = post.expected_regressors()
            values = [vector.expected_log_density(post, dense, model) for model in models]
        else:
            slopes = np.array([model.slopes for model in models]).reshape(-1, regressors.width)
            means = np.ascontiguousarray(regressors.times(slopes.T).T)
            values = [
                _outcome(post, mean, model) for mean, model in zip(means, models, strict=True)
            ]
        values = [
            value + expected[id(m.equations)] for value, m in zip(values, models, strict=True)
        ]
        return [np.array(values), moments]

    values, moments = sum_over(chunks, reference, statistics)
    for k, model in enumerate(models):
        block = model.block
        to_residual = np.vstack([-block.coefficients, np.eye(len(block.responses))])
        scatter = to_residual.T @ moments @ to_residual
        constant = moments[0, 0] * (block.log_determinant + len(block.responses) * LOG_2PI)
        values[k] -= (constant + (block.precision * scatter).sum()) / 2
    return values


def _equations(post: Posterior, equations: tuple[Equation, ...]) -> float:
    if (chain := post.chunk.chain(equations)) is None:
        return 0.0
    return sum(float(fit.log_densities @ weights) for fit, weights in chain.weighted(post.weights))


def _outcome(post: Posterior, mean: Floats, model: JointModel) -> float:
    """The linear predictor's posterior, which has this `mean`, enters through its first four
    cumulants, by Edgeworth's series. That is exact for a Gaussian outcome."""
    chunk, inside = post.chunk, model.slopes[model.block.responses]
    family, parameters, y = model.outcome.distribution, model.outcome.own, chunk.responses[0]
    along, mean = chunk.repeat(post.row_loadings @ inside), mean + chunk.offset(model.outcome)
    variance = chunk.holes.law(post.covariances, chunk.first, post.means, inside)[1]
    variance += post.g[2] * along**2
    seen = ~np.isnan(y)
    known, rest = (
        np.flatnonzero(seen & (variance <= 1e-12)),
        np.flatnonzero(seen & (variance > 1e-12)),
    )
    total = post.weights[known] @ family.log_density(y[known], mean[known], parameters)
    if len(rest):
        nodes, weights = normal_rule(4 if family.least_squares else NODES)
        deviation = np.sqrt(variance[rest])
        density = family.log_density(y[rest], mean[rest] + nodes[:, None] * deviation, parameters)
        hermite = np.array(
            [nodes**0, (nodes**3 - 3 * nodes) / 6, (nodes**4 - 6 * nodes**2 + 3) / 24]
        )
        plain, skew, kurtosis = (hermite * weights) @ density
        share = along[rest] / deviation
        series = skew * post.g[3][rest] + kurtosis * post.g[4][rest] * share
        total += post.weights[rest] @ (plain + share * share * share * series)
    if model.outcome.baseline is not None:
        total += post.weights @ chunk.of_baseline(model.outcome.baseline.constants)
    return float(total)
