"""The degrees of freedom of a contrast under random effects (Satterthwaite, 1946)."""

from dataclasses import dataclass
from math import inf

import numpy as np

from missel.arrays import Floats
from missel.estimates import DegreesOfFreedom, Satterthwaite, variances
from missel.likelihood.groups.estep import GroupedPosterior, grouped_posterior
from missel.likelihood.groups.information import FLAT, STEP
from missel.likelihood.groups.score import GroupedEvaluation, evaluate_grouped

MOST_BIAS = 0.6
"""The share of a variance that maximum likelihood is taken to miss, at most."""


@dataclass(frozen=True, kw_only=True)
class EstimatedCovariance(DegreesOfFreedom):
    """A contrast's variance is a function of variance parameters, and is matched to a chi-square
    by the delta method (Giesbrecht and Burns, 1985), as in R's lmerTest and mmrm."""

    whole: Floats
    changes: Floats
    """Of that covariance, for one standard error of each uncorrelated combination of them."""
    bias: Floats
    """What maximum likelihood takes from it, to first order."""

    def of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        whole = variances(contrasts, self.whole) + 1e-300
        errors = sum((variances(contrasts, change) / whole) ** 2 for change in self.changes)
        kept = 1 - (variances(contrasts, self.bias) / whole).clip(0, MOST_BIAS)
        return np.maximum(2 * kept / (errors + 1e-9), 1.0), 1 / kept

    def jointly(self, contrasts: Floats) -> tuple[float, float]:
        """By uncorrelated contrasts (Fai and Cornelius, 1996) that no reference level changes."""
        values, vectors = np.linalg.eigh(contrasts @ self.whole @ contrasts.T)
        known = values > 1e-12 * values[-1]
        white = (vectors[:, known] / np.sqrt(values[known])).T @ contrasts
        if not len(white):
            return super().jointly(contrasts)
        changes = white @ self.changes @ white.T
        df, factors = self.of(np.linalg.eigh((changes @ changes).sum(axis=0))[1].T @ white)
        if df.min() <= 2:
            return float(df.min()), float(factors.mean())
        mean = float((df / (df - 2)).mean())
        return 2 * mean / (mean - 1), float(factors.mean())


def of_covariance(post: GroupedPosterior, at: GroupedEvaluation, n_nodes: int) -> DegreesOfFreedom:
    """For a normal outcome. The information on its variances is the observed one."""
    model, information, size = post.model, at.curvature, len(post.model.outcome.predictors)
    first = size + model.covariance.with_errors
    whole = np.asarray(np.linalg.pinv(information[:size, :size], hermitian=True), float)
    values, vectors = np.linalg.eigh(information[first:, first:])
    axes, scores, curvatures = vectors / np.sqrt(np.maximum(values, 1.0)), [], []
    for axis in axes.T:
        moved = model.moved(np.pad(STEP * axis, (first, len(at.score) - model.size)))
        near = evaluate_grouped(grouped_posterior(post.nest, moved, n_nodes, post), True, False)
        scores.append((at.score - near.score)[: model.size] / STEP)
        curvatures.append((information - near.curvature)[:size, :size] / STEP)
    across, observed = np.array(scores)[:, :size], np.array(scores)[:, first:] @ axes
    values, vectors = np.linalg.eigh((observed + observed.T) / 2 - across @ whole @ across.T)
    falls = np.tensordot(
        vectors[:, values > FLAT] / np.sqrt(values[values > FLAT]), curvatures, (0, 0)
    )
    changes = whole @ falls @ whole
    to_reml = (falls * whole).sum(axis=(1, 2)) / 2 * (not post.nest.restricted)
    bias = np.tensordot(to_reml, changes, 1)
    between = of_means(post, at, robust=False).df
    return EstimatedCovariance(between, whole=whole, changes=changes, bias=bias)


def of_means(post: GroupedPosterior, at: GroupedEvaluation, robust: bool) -> DegreesOfFreedom:
    """From how many coefficients the independent groups' means and slopes decide."""
    design, outcome = post.nest.design, post.model.outcome
    size, exact = len(outcome.tabulated), outcome.has_variance
    inverse = np.asarray(np.linalg.pinv(at.curvature, hermitian=True), float)
    grouping = post.nest.grouping
    effects = len(post.nest.constant) if grouping.units is grouping else 1
    spent = float((inverse * at.between).sum()) / effects
    count = int(np.count_nonzero(grouping.units.total(design.has_outcome)))
    above, within = max(count - spent, 1.0), design.n_observed - count
    below = max(within - len(outcome.predictors) + spent, 1.0)
    return Satterthwaite(
        above,
        within=below if exact else inf,
        between=(inverse if robust else inverse @ at.between @ inverse)[:size, :size],
        whole=inverse[:size, :size],
        inflations=(count / above, within / below if exact else 1.0),
    )
