"""The E-step with random effects.

Given a completion of a group's own holes (a *case*), its *total* effects are normal: the random
ones, with the part of the linear predictor that those holes decide added to the intercept. To the
groups' level, the rows are then one outcome with an integral `g`. To a row, the effects are part of
its outcome's error, which gives it another `g`. With those, the row-wise formulas yield the score.
Groups that are nested are in their turn the rows of the outer groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.estep.exact import Posterior, normalise, posterior
from missel.likelihood.groups.integrals import Pairs, by_propagation, by_quadrature
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.nest import Nest
from missel.likelihood.groups.normal import Integral, product, propagate, squares, times
from missel.runtime import parallel_map

Moments = tuple[Floats, Floats]
"""Means, and variances or covariances."""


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
    """Minus each row completion's second derivative in its predictor, at known effects."""
    product_scores: Floats
    """By member, the score in the coefficients of the shared products."""
    cases: Integral
    others: Moments
    """By group: the law of its outer group's intercept, given all other groups."""
    outer: Integral | None = None

    @cached_property
    def chances(self) -> Floats:
        """Each case's probability."""
        return np.concatenate([post.probabilities for post in self.top])

    @cached_property
    def case_g(self) -> Floats:
        return np.hstack([post.g for post in self.top])

    def by_group(self, by_case: Floats) -> Floats:
        """The mean over each group's cases."""
        flat = self.chances[:, None] * by_case.reshape(len(by_case), -1)
        return np.reshape(self.nest.by_group @ flat, (self.nest.grouping.count, *by_case.shape[1:]))

    def by_row(self, by_completion: Floats) -> Floats:
        """The mean over each row's completions."""
        chances = np.concatenate([post.probabilities for post in self.rows])
        return np.bincount(self.nest.row_of, chances * by_completion).astype(float)

    def _moments(self, means: Floats, covariances: Floats) -> Moments:
        mean = self.by_group(means)
        return mean, self.by_group(covariances + squares(means - mean[self.nest.group_of_case]))

    @cached_property
    def case_totals(self) -> Floats:
        """The mean of each case's total effects."""
        centres = _predictors(self.top)[0] + self.others[0][self.nest.group_of_case]
        return self.cases.means + centres[:, None] * self.nest.constant

    @cached_property
    def totals(self) -> Moments:
        """Of each group's total effects."""
        return self._moments(self.case_totals, self.cases.covariances)

    @cached_property
    def shifts(self) -> Floats:
        """By row, the mean of all that its group adds to its linear predictor."""
        slopes = self.model.slopes[self.nest.shared_regressors]
        return self.nest.every_row.means(self.totals[0]) + self.products @ slopes

    @cached_property
    def products(self) -> Floats:
        """By row, the mean of the shared products."""
        nest, codes = self.nest, self.nest.grouping.codes
        if not nest.shared:
            return np.zeros((len(codes), 0))
        return nest.products(np.arange(len(codes)), self.by_group(nest.case_regressors)[codes])

    def _random(self, mean: Floats, variance: Floats) -> Moments:
        """Of each group's random effects, with an outer intercept of this law."""
        groups, constant, cases = self.nest.group_of_case, self.nest.constant, self.cases
        prior = _widened(self.model.covariance.effects, constant, variance[groups])
        change = product(product(prior, cases.slopes - squares(cases.gradients)), prior)
        means = mean[groups, None] * constant + times(prior, cases.gradients)
        return self._moments(means, prior + change)

    def _group_cells(self) -> dict[int, Floats]:
        """Of the group-level columns in the model. A continuous hole in a shared product gets its
        posterior mean."""
        nest, design, held = self.nest, self.nest.design, self.model.outcome.predictors
        between = design.group_level
        terms = [g for g in range(design.n_terms) if design.starts[g] in held]
        columns = sorted({int(j) for g in terms for j in design.parents.get(g, [g]) if between[j]})
        cells = {j: design.values[nest.grouping.leaders, j] for j in columns}
        for j in {j for own in nest.shared.values() for j in own if not design.discrete[j]}:
            place = nest.top.design.starts[nest.top.columns.searchsorted(j)]
            cells |= {j: self.by_group(nest.case_regressors[:, place])} if j in cells else {}
        return cells

    def fitted_intercepts(self) -> Intercepts:
        nest, design, covariance = self.nest, self.nest.design, self.model.covariance
        grouping, between = nest.grouping, np.flatnonzero(design.group_level)
        known = np.setdiff1d(design.regressors_of(between)[1:], nest.top.regressors)
        effects = (
            design.matrix(design.values[grouping.leaders])[:, known] @ self.model.slopes[known]
        )
        totals = self.totals[0] + effects[:, None] * nest.constant, self.totals[1]
        outer, within = None, None
        if grouping.outer is not None:
            own = np.zeros((2, grouping.outer.count))
            if self.outer is not None:
                own = _stacked(self.outer.means, self.outer.covariances)
            within = tuple(grouping.outer.codes[grouping.leaders].tolist())
            name, labels = grouping.outer.name, grouping.outer.labels
            outer = Intercepts(name, labels, np.array([[covariance.outer_variance]]), own, own, ())
        return Intercepts(
            grouping.name, grouping.labels, covariance.effects,
            _stacked(*self._random(*self.others)), _stacked(*totals), tuple(between.tolist()),
            grouping.structure, outer, within, self._group_cells(),
        )  # fmt: skip


def _stacked(means: Floats, covariances: Floats) -> Floats:
    return np.vstack([means.T, covariances.reshape(len(means), -1).T])


def _widened(covariance: Floats, constant: Floats, variances: Floats) -> Floats:
    """For each of these variances of a further intercept."""
    return covariance + variances[:, None, None] * np.outer(constant, constant)


def grouped_posterior(
    nest: Nest,
    model: GroupedModel,
    n_nodes: int,
    known: GroupedPosterior | None = None,
    outer: Floats | None = None,
) -> GroupedPosterior:
    """Run the E-step on the whole table. A `known` one has the same covariate models. The `outer`
    groups' intercepts are integrated unless they are given."""
    below, above = model.by_level(nest.rows, nest.top)
    if known is None:
        rows = list(parallel_map(partial(posterior, model=below), nest.blind[0]))
        top = list(parallel_map(partial(posterior, model=above), nest.blind[1]))
    else:
        rows = [post.under(below.outcome) for post in known.rows]
        top = [post.under(above.outcome) for post in known.top]
    step, zeros = _EStep(nest, model, n_nodes, rows, top), np.zeros(nest.grouping.count)
    if outer is not None or not len(model.covariance.outer):
        step.integrate(zeros if outer is None else outer[nest.in_outer.owners], zeros)
        return step.posterior()
    prior = np.full((nest.in_outer.count, 1, 1), model.covariance.outer_variance)
    exact = nest.is_normal and len(nest.group_of_case) == len(zeros)
    return step.posterior(propagate(nest.in_outer, prior, step.tilt, 0 if exact else n_nodes - 1))


class _EStep:
    """From the posteriors that have not yet seen the outcome."""

    def __init__(
        self,
        nest: Nest,
        model: GroupedModel,
        n_nodes: int,
        rows: list[Posterior],
        top: list[Posterior],
    ) -> None:
        self.nest, self.model, self.n_nodes, self.rows, self.top = nest, model, n_nodes, rows, top
        self.prior = np.concatenate([p.log_prior - p.chunk.repeat(p.log_likelihoods) for p in rows])
        own = nest.pair_completion
        mean, variance = (part[own] for part in _predictors(rows))
        if nest.shared:
            mean += (nest.member_products @ model.slopes[nest.shared_regressors])[nest.pair_member]
        self.pairs = Pairs(nest, model.outcome, self.prior[own], mean, variance)
        self.centres, self.variances = _predictors(top)

    def integrate(self, mean: Floats, variance: Floats) -> None:
        """The groups' level, if each group has a further intercept of this law."""
        nest, groups, constant = self.nest, self.nest.group_of_case, self.nest.constant
        centres = (self.centres + mean[groups])[nest.pair_case]
        prior = _widened(self.model.covariance.effects, constant, self.variances + variance[groups])
        rule = by_propagation if nest.propagates else by_quadrature
        pairs = replace(self.pairs, mean=self.pairs.mean + centres)
        self.cases, self.moments = rule(pairs, prior, self.n_nodes)
        self.others, g = (mean, variance), np.zeros((6, len(groups)))
        g[0], g[1] = self.cases.values, self.cases.gradients @ constant
        g[2] = self.cases.slopes.reshape(len(groups), -1) @ np.outer(constant, constant).ravel()
        g[2] -= g[1] ** 2
        self.top = [
            _with_integral(post, part, *normalise(post.chunk, post.log_prior + part[0]))
            for post, part in zip(self.top, _by_chunk(self.top, g), strict=True)
        ]
        self.chances = np.concatenate([post.probabilities for post in self.top])

    def tilt(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's log-likelihood, and its derivatives in the outer intercept."""
        self.integrate(mean, variance)
        g, self.values = np.hstack([post.g for post in self.top]), np.zeros(len(mean))
        for post in self.top:
            self.values[post.chunk.rows] = post.log_likelihoods
        first, second = (self.nest.by_group @ (self.chances * v) for v in (g[1], g[2] + g[1] ** 2))
        return self.values, first, second - first**2

    def posterior(self, outer: Integral | None = None) -> GroupedPosterior:
        nest, top = self.nest, self.top
        if outer is not None:  # Each group gets a share of what its outer group's value adds.
            owners = nest.in_outer.owners
            added = (outer.values - np.bincount(owners, self.values)) / np.bincount(owners)
            shares = added[owners]
            top = [
                replace(p, log_likelihoods=p.log_likelihoods + shares[p.chunk.rows]) for p in top
            ]
        moments = self.moments * self.chances[nest.pair_case, None]
        sums = nest.by_completion @ moments
        probabilities = np.where(np.isnan(nest.y), np.exp(self.prior), sums[:, 0])
        _, square, known, first, second, *in_own = sums.T / (probabilities + 1e-300)
        blank = np.zeros(len(first))
        below = np.array([probabilities, first, second + square - first**2, blank, blank, *in_own])
        below[5:] *= not self.model.covariance.with_errors
        rows = [
            _with_integral(post, part, post.log_likelihoods, part[0])
            for post, part in zip(self.rows, _by_chunk(self.rows, below), strict=True)
        ]
        scores = nest.member_products
        if nest.shared:
            scores = scores * (nest.by_member @ moments[:, 3])[:, None]
        return GroupedPosterior(
            nest, self.model, rows, top, np.maximum(-known, 0.0), scores, self.cases, self.others,
            outer,
        )  # fmt: skip


def _predictors(posteriors: Sequence[Posterior]) -> Moments:
    means, variances = zip(*(post.predictor for post in posteriors), strict=True)
    return np.concatenate(means), np.maximum(np.concatenate(variances), 0.0)


def _by_chunk(posteriors: Sequence[Posterior], g: Floats) -> list[Floats]:
    ends: Ints = np.cumsum([len(post.log_prior) for post in posteriors[:-1]], dtype=np.int64)
    return np.split(g, ends, axis=1)


def _with_integral(post: Posterior, g: Floats, values: Floats, probabilities: Floats) -> Posterior:
    return replace(post, g=g, log_likelihoods=values, probabilities=probabilities)
