"""The E-step with a random intercept, by adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994).

Given a completion of a group's own holes (a *case*), its total intercept is normal, and given that
its rows are independent. To the groups' level, the rows are then one outcome with an integral `g`.
To a row, the intercept is part of its outcome's error, which gives it another `g`. With those, the
row-wise formulas yield the exact score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.likelihood.estep.exact import Chunk, Posterior, normalise, posterior
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.model import Equation
from missel.runtime import parallel_map
from missel.solvers.integration.quadrature import normal_rule, posterior_modes

SMALLEST_VARIANCE = 1e-10


def _adding(owners: Ints, count: int) -> csr_array:
    """The matrix that adds up the entries of each owner."""
    size = len(owners)
    return csr_array((np.ones(size), (owners, np.arange(size))), shape=(count, size))


def _runs(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The numbers in each run, and the run that each belongs to."""
    owners = np.arange(len(counts)).repeat(counts)
    return np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners], owners


def _blind(chunk: Chunk) -> Chunk:
    responses = chunk.responses.copy()
    responses[0] = np.nan
    return chunk.reweighted(responses=responses)


class Nest:
    """How completions nest. A *member* is a row with an outcome under one case of its group, and a
    *pair* is a member with one of the row's completions."""

    def __init__(self, grouping: Grouping, rows: Level, top: Level) -> None:
        self.grouping, self.rows, self.top = grouping, rows, top
        self.blind = [[_blind(chunk) for chunk in level.chunks] for level in (rows, top)]
        self.y = np.concatenate([chunk.responses[0] for chunk in rows.chunks])
        self.row_of, self.group_of_case = (
            np.concatenate([chunk.rows[chunk.owners] for chunk in level.chunks])
            for level in (rows, top)
        )
        _, first, counts = np.unique(self.row_of, return_index=True, return_counts=True)
        seen = np.flatnonzero(~np.isnan(self.y[first]))
        seen = seen[np.argsort(grouping.codes[seen], kind="stable")]
        sizes = np.bincount(grouping.codes[seen], minlength=grouping.count)
        starts, cases = sizes.cumsum() - sizes, self.group_of_case
        members, self.member_case = _runs(starts[cases], sizes[cases])
        self.member_row, self.member_y = seen[members], self.y[first[seen[members]]]
        counts = counts[self.member_row]
        self.pair_completion, self.pair_member = _runs(first[self.member_row], counts)
        self.pair_case, self.first_pairs = (
            self.member_case[self.pair_member],
            counts.cumsum() - counts,
        )
        self.by_member = _adding(self.pair_member, len(members))
        self.by_case = _adding(self.member_case, len(cases))
        self.by_completion = _adding(self.pair_completion, len(self.y))
        self.has_mixtures = len(self.pair_member) > len(members)


@dataclass(frozen=True)
class GroupedPosterior:
    """Both levels under a model."""

    nest: Nest
    model: GroupedModel
    rows: list[Posterior]
    """Their log-likelihoods are those of the covariates alone."""
    top: list[Posterior]
    """Their log-likelihoods include the outcomes of the group's rows."""
    curvatures: Floats
    """Minus each row completion's second derivative in its predictor, at a known intercept."""
    case_means: Floats
    case_variances: Floats
    """Of the total intercept."""

    @cached_property
    def chances(self) -> Floats:
        """Each case's probability."""
        return np.concatenate([post.probabilities for post in self.top])

    @cached_property
    def case_g(self) -> Floats:
        return np.hstack([post.g for post in self.top])

    def by_group(self, by_case: Floats) -> Floats:
        """The mean over each group's cases."""
        return np.bincount(self.nest.group_of_case, self.chances * by_case).astype(float)

    def by_row(self, by_completion: Floats) -> Floats:
        """The mean over each row's completions."""
        chances = np.concatenate([post.probabilities for post in self.rows])
        return np.bincount(self.nest.row_of, chances * by_completion).astype(float)

    def _moments(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        mean = self.by_group(means)
        return mean, self.by_group(variances + (means - mean[self.nest.group_of_case]) ** 2)

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each group's total intercept."""
        return self._moments(self.case_means, self.case_variances)

    @property
    def intercepts(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each group's random intercept."""
        variance, g = self.model.deviation**2, self.case_g
        return self._moments(variance * g[1], np.maximum(variance + variance**2 * g[2], 0.0))

    def fitted_intercepts(self, design: Design) -> Intercepts:
        grouping, between = self.nest.grouping, np.flatnonzero(design.group_level)
        known = np.setdiff1d(design.regressors_of(between)[1:], self.nest.top.regressors)
        effects = (
            design.matrix(design.values[grouping.leaders])[:, known] @ self.model.slopes[known]
        )
        totals = np.array([self.totals[0] + effects, self.totals[1]])
        return Intercepts(
            grouping.name, grouping.labels, self.model.deviation**2,
            np.array(self.intercepts), totals, tuple(between.tolist()),
        )  # fmt: skip


def grouped_posterior(
    nest: Nest, model: GroupedModel, n_nodes: int, known: GroupedPosterior | None = None
) -> GroupedPosterior:
    """Run the E-step on the whole table. A `known` one has the same covariate models."""
    below, above = model.by_level(nest.rows, nest.top)
    if known is None:
        rows = list(parallel_map(partial(posterior, model=below), nest.blind[0]))
        top = list(parallel_map(partial(posterior, model=above), nest.blind[1]))
    else:
        rows = [post.under(below.outcome) for post in known.rows]
        top = [post.under(above.outcome) for post in known.top]
    return _integrated(nest, model, n_nodes, rows, top)


def _integrated(
    nest: Nest, model: GroupedModel, n_nodes: int, rows: list[Posterior], top: list[Posterior]
) -> GroupedPosterior:
    """From the posteriors that have not yet seen the outcome."""
    outcome, own = model.outcome, nest.pair_completion
    prior = np.concatenate([p.log_prior - p.chunk.repeat(p.log_likelihoods) for p in rows])
    mean, variance = (part[own] for part in _predictors(rows))
    centre, deviation = _predictors(top)
    deviation = np.sqrt(deviation + model.deviation**2 + SMALLEST_VARIANCE)

    mode, scale = _placement(nest, outcome, prior[own], mean, variance, centre, deviation)
    nodes, weights = normal_rule(n_nodes)
    standard = mode[:, None] + scale[:, None] * nodes
    totals = centre[:, None] + deviation[:, None] * standard
    g = outcome.distribution.integrate(
        nest.y[own].repeat(n_nodes),
        (mean[:, None] + totals[nest.pair_case]).ravel(),
        variance.repeat(n_nodes),
        outcome.own,
    ).reshape(-1, len(own), n_nodes)
    values, slopes, shares = _over_completions(nest, prior[own], g)

    log_mass = nest.by_case @ values - standard**2 / 2 + (np.log(weights) + nodes**2 / 2)
    peak = log_mass.max(axis=1)
    mass = np.exp(log_mass - peak[:, None])
    total = mass.sum(axis=1)
    mass /= total[:, None]
    slopes = mass * (nest.by_case @ slopes)
    above = np.zeros((6, len(mass)))
    above[0], above[1] = peak + np.log(scale * total), slopes.sum(axis=1)
    twice_variance_slope = _dot(slopes, standard) / deviation
    above[2], above[5] = (
        twice_variance_slope - above[1] ** 2,
        model.deviation * twice_variance_slope,
    )
    top = [
        _with_integral(post, part, *normalise(post.chunk, post.log_prior + part[0]))
        for post, part in zip(top, _by_chunk(top, above), strict=True)
    ]

    chances = np.concatenate([post.probabilities for post in top])
    shares = shares * (mass * chances[:, None])[nest.pair_case]
    sums = [shares.sum(axis=1), _dot(shares * g[1], g[1]), *(_dot(shares, g[k]) for k in (1, 2))]
    sums = nest.by_completion @ np.column_stack([*sums, *(_dot(shares, one) for one in g[5:])])
    probabilities = np.where(np.isnan(nest.y), np.exp(prior), sums[:, 0])
    _, squares, first, second, *in_own = sums.T / (probabilities + 1e-300)
    blank = np.zeros(len(first))
    below = np.array([probabilities, first, second + squares - first**2, blank, blank, *in_own])
    rows = [
        _with_integral(post, part, post.log_likelihoods, part[0])
        for post, part in zip(rows, _by_chunk(rows, below), strict=True)
    ]
    means = _dot(mass, totals)
    variances = _dot(mass, (totals - means[:, None]) ** 2)
    return GroupedPosterior(nest, model, rows, top, np.maximum(-second, 0.0), means, variances)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _predictors(posteriors: Sequence[Posterior]) -> tuple[Floats, Floats]:
    means, variances = zip(*(post.predictor for post in posteriors), strict=True)
    return np.concatenate(means), np.maximum(np.concatenate(variances), 0.0)


def _by_chunk(posteriors: Sequence[Posterior], g: Floats) -> list[Floats]:
    return np.split(
        g, np.cumsum([len(post.log_prior) for post in posteriors[:-1]], dtype=int), axis=1
    )


def _with_integral(post: Posterior, g: Floats, values: Floats, probabilities: Floats) -> Posterior:
    return replace(post, g=g, log_likelihoods=values, probabilities=probabilities)


def _over_completions(
    nest: Nest, prior: Floats, g: Floats
) -> tuple[Floats, Floats, Floats | float]:
    """By member and node, the outcome's log density and its slope. By pair and node, its share."""
    if not nest.has_mixtures:
        return g[0], g[1], 1.0
    joint = g[0] + prior[:, None]
    peak = np.maximum.reduceat(joint, nest.first_pairs, axis=0)
    shares = np.exp(joint - peak[nest.pair_member])
    total = nest.by_member @ shares
    shares /= total[nest.pair_member]
    return peak + np.log(total), nest.by_member @ (shares * g[1]), shares


def _placement(
    nest: Nest,
    outcome: Equation,
    prior: Floats,
    mean: Floats,
    variance: Floats,
    centre: Floats,
    deviation: Floats,
) -> tuple[Floats, Floats]:
    """Each case's standardised mode and scale. A row's completions count as one normal predictor
    here, which leaves a single mode."""
    if nest.has_mixtures:
        chances = np.exp(prior)
        mean, squares = (nest.by_member @ (chances * v) for v in (mean, variance + mean**2))
        variance = np.maximum(squares - mean**2, 0.0)

    def derivatives(_: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
        eta = mean + totals[nest.member_case]
        g = outcome.distribution.integrate(nest.member_y, eta, variance, outcome.own)
        return totals, nest.by_case @ g[1], -(nest.by_case @ g[2])

    return posterior_modes(derivatives, centre, centre, deviation)
