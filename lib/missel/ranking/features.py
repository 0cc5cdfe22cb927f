"""The test and the estimates of each feature in a block."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc, fdtrc

from missel.arrays import Bools, Floats, Ints
from missel.ranking.block import Block
from missel.ranking.censored import Censored, covariance_of, fit_both
from missel.ranking.comparison import Comparison
from missel.ranking.linear import Regressions, regress, sum_of_squares
from missel.ranking.sandwich import exchangeable_variance, sandwich
from missel.ranking.shared import EXACT, Shared, own_variances, under_curve
from missel.ranking.tails import equivalent_z
from missel.readers.blocks import CHUNK_CELLS, chunks
from missel.runtime import parallel_map

CHECKED = 0.1
"""A p-value under this is checked against the shape of the feature's residuals."""
SPARSE = 3.0
"""What censored cells add to a likelihood ratio is overstated if few are measured. This sets a
correction in the manner of Williams (1976)."""
LEAST_LEFT = 0.05
FEWEST_FOR_SHAPE = 12
"""Fewer residuals say nothing of the shape of a continuous feature."""


@dataclass(frozen=True)
class _Fitted:
    """An entry for each feature, in its own units. What the rows cannot give is NaN."""

    estimates: Floats
    """With a column for each term of the outcome."""
    std_errors: Floats
    p_values: Floats
    deviations: Floats
    """The standard deviation of the feature, with any censored cell at its expectation."""
    unbounded: Bools
    """By term: whether censored cells alone stand on one side, so that the effect has a sign but
    no size. Its estimate then takes those cells at their limit."""

    def put(self, features: Ints | Bools, other: Self) -> None:
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            own[features] = new


@dataclass(frozen=True)
class Tests(_Fitted):
    """With each feature's counts of cells among the rows that are used."""

    measured: Ints
    censored: Ints

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))


@dataclass(frozen=True)
class _Priors:
    """Of each standardised feature's variance. Its degrees of freedom are 0 if it has none."""

    df: Floats
    variance: Floats

    def take(self, features: Ints | Bools) -> Self:
        return type(self)(self.df[features], self.variance[features])


def rank_block(comparison: Comparison, shared: Shared, block: Block) -> Tests:
    """The block has every row of the design. A feature's result does not depend on the others."""
    cells = CHUNK_CELLS // len(comparison.regressors)
    parts = chunks(len(block), len(comparison.used), cells)

    def test(part: slice) -> Tests:
        return _test(comparison, shared, block.take(part).on(comparison.used))

    return Tests.joined(list(parallel_map(test, parts)))


def _test(comparison: Comparison, shared: Shared, block: Block) -> Tests:
    prior, curve = shared.prior, shared.detection
    lent = np.zeros(len(block))
    if prior is not None and (shared.moderates or curve):
        lent = prior.lends(*own_variances(comparison, block)) * ~block.discrete
    alike = lent > 0
    block, softness = under_curve(block, curve, alike & block.soft)
    block, _, unit = block.standardised(prior.deviation if prior else 1.0)
    priors = _Priors(0 * unit, 0 * unit)
    if prior is not None and shared.moderates:
        priors = _Priors(lent, np.where(alike, prior.deviation / unit, 0.0) ** 2)

    holes, width = np.isnan(block.values), len(comparison.terms)
    measured, censored = holes.shape[1] - holes.sum(axis=1), block.sides.any(axis=1)
    nothing, none = np.full((len(block), width), np.nan), np.full(len(block), np.nan)
    tests = _Fitted(nothing, nothing.copy(), none, none.copy(), nothing > 0)
    complete, varies = measured == holes.shape[1], np.fmax.reduce(block.values, axis=1) > 0
    for own in (complete & varies, ~complete & ~censored & varies):
        if own.any():
            values, discrete = block.values[own], block.discrete[own]
            tests.put(own, _least_squares(comparison, values, discrete, priors.take(own)))
    if (own := censored & (measured > 0)).any():
        part, near = block.take(own), priors.take(own)
        data = Censored.of(part, (softness / unit)[:, own], near.df, near.variance)
        tests.put(own, _with_censored(comparison, data))
    for own in (tests.estimates.T, tests.std_errors.T, tests.deviations):
        own *= unit
    return Tests(**vars(tests), measured=measured, censored=np.count_nonzero(block.sides, axis=1))


def _least_squares(
    comparison: Comparison, values: Floats, discrete: Bools, priors: _Priors
) -> _Fitted:
    """A t or F test. A feature that is discrete, or that is fitted exactly, has a score test."""
    fit, count = regress(comparison, values), len(values)
    rank, width = np.maximum(fit.rank, 1) + np.zeros(count), len(comparison.terms)
    scored = discrete | ((fit.variance < EXACT) & (priors.df == 0))
    residuals = fit.residuals + scored[:, None] * fit.fitted if scored.any() else fit.residuals
    df = fit.df + rank * scored
    own, shape = sum_of_squares(residuals) / np.maximum(df, 1), np.eye(width)[None]
    usable = (fit.rank > 0) & (fit.df + priors.df > 0)
    if comparison.sampling is not None:
        covariance, df = sandwich(fit, residuals, comparison.sampling)
        own, df = np.trace(covariance, axis1=1, axis2=2) / rank, df + 0 * rank
        shape = np.where(
            own[:, None, None] > EXACT, covariance / (own + 1e-300)[:, None, None], shape
        )
        usable &= df > rank - 0.5
    total_df = np.maximum(df + priors.df, 1e-9)
    variance = (df * own + priors.df * priors.variance) / total_df
    variance = np.where(usable & (variance > EXACT), variance, np.nan)
    weighted = fit.effects
    if comparison.sampling is not None:
        solved = np.linalg.solve(shape + 1e-12 * np.eye(width), weighted[:, :, None])
        weighted = np.asarray(solved[:, :, 0], float)
    statistic = (weighted * fit.effects).sum(axis=1) / variance
    if comparison.sampling is None:
        p = np.where(scored, chdtrc(rank, statistic), fdtrc(rank, total_df, statistic / rank))
        squared = statistic
    else:  # A sandwich collapses where one class happens to vary little, as pooled errors do not.
        left = total_df - rank + 1
        pooled = exchangeable_variance(fit, residuals, comparison.sampling)
        pooled = (df * pooled + priors.df * priors.variance) / total_df
        squared = sum_of_squares(fit.effects) / np.maximum(pooled, EXACT)
        p = fdtrc(rank, left, statistic * left / (total_df * rank))  # Hotelling's distribution.
        p = np.maximum(p, fdtrc(rank, total_df, squared / rank))
    p = _with_shape(p, squared, fit, residuals, scored)
    to = fit.to_coefficients
    errors = np.sqrt(np.maximum(((to @ shape) * to).sum(axis=2), 0.0) * variance[:, None])
    estimates = (to @ fit.effects[:, :, None])[:, :, 0]
    return _Fitted(estimates, errors, p, _deviations(values), np.zeros(errors.shape, bool))


def _deviations(values: Floats) -> Floats:
    holes = np.isnan(values)
    cells, count = np.where(holes, 0.0, values), values.shape[1] - holes.sum(axis=1)
    squares = sum_of_squares(cells) - cells.sum(axis=1) ** 2 / count
    return np.asarray(np.sqrt(np.where(squares > 0, squares, np.nan) / np.maximum(count - 1, 1)))


def _with_shape(
    p: Floats, squared: Floats, fit: Regressions, residuals: Floats, scored: Bools
) -> Floats:
    """No p-value is smaller than the feature's own residuals allow, drawn anew for every row.
    `squared` is the chi-squared statistic under such errors."""
    roots = np.broadcast_to(fit.roots, residuals.shape)
    if not len(own := np.flatnonzero(p < CHECKED)):
        return p
    seen, z = roots[own] > 0, np.sqrt(squared[own])
    shaped = (scored[own] | (seen.sum(axis=1) >= FEWEST_FOR_SHAPE)) & (z > 1)
    if len(at := own[shaped]):
        basis = fit.basis if len(fit.basis) == 1 else fit.basis[at]
        loadings = (fit.effects[at, None] @ basis[:, -fit.effects.shape[1] :])[:, 0] * roots[at]
        left = np.where(scored[at, None], 1.0, np.maximum(1 - (basis**2).sum(axis=1), LEAST_LEFT))
        errors = residuals[at] / np.where(seen[shaped], roots[at], 1.0)
        z[shaped] = equivalent_z(z[shaped], loadings, errors, left, seen[shaped])
    p[own] = np.maximum(p[own], chdtrc(np.broadcast_to(fit.rank, p.shape)[own], z**2))
    return p


def _with_censored(comparison: Comparison, data: Censored) -> _Fitted:
    """The likelihood ratio, as the F test that it would be without censoring. Rows that are not
    independent have a score test: least squares on what the model without the outcome expects."""
    weights, width, count = comparison.weights, len(comparison.terms), len(data.values)
    null, full = fit_both(data, comparison.scaled, weights, len(comparison.kept), comparison.sets)
    seen, filled = regress(comparison, data.values), regress(comparison, full.filled)
    measured, continuous = (~np.isnan(data.values)).sum(axis=1), np.zeros(count, bool)
    size, df = measured + data.prior_df, np.maximum(seen.df + data.prior_df, 1e-9)
    covariance = covariance_of(full.information).diagonal(axis1=1, axis2=2)[:, -width - 2 : -2]
    errors = np.sqrt(np.abs(covariance) * (size / df)[:, None]) / comparison.scales
    estimates = (filled.to_coefficients @ filled.effects[:, :, None])[:, :, 0]
    priors, unmoderated = _Priors(data.prior_df, data.prior_variance), _Priors(0 * df, 0 * df)
    if comparison.sampling is None:
        gain, rank = 2 * (full.log_likelihood - null.log_likelihood), filled.rank
        censored = np.count_nonzero(data.sides, axis=1)
        left = sum_of_squares(seen.residuals) + data.prior_df * data.prior_variance + EXACT
        alone = np.minimum(size * np.log1p(sum_of_squares(seen.effects) / left), gain)
        gain = alone + (gain - alone) / (1 + SPARSE * censored / (censored + measured) / measured)
        ratio = df * np.expm1(np.clip(gain / size, 0.0, 700.0))
        p = fdtrc(np.where(rank > 0, rank, np.nan), df, ratio / np.maximum(rank, 1))
        p = _with_shape(p, ratio, filled, filled.residuals, continuous)
    else:
        p = _least_squares(comparison, null.filled, continuous, priors).p_values
        independent = replace(comparison, sampling=None)
        actual, assumed = (
            _least_squares(own, full.filled, continuous, unmoderated).std_errors
            for own in (comparison, independent)
        )
        errors *= actual / assumed
    unbounded = np.isnan(seen.to_coefficients[:, :, 0]) & ~np.isnan(estimates)
    if len(open_ended := np.flatnonzero(unbounded.any(axis=1))):
        least = np.minimum(data.limits, np.where(data.width > 0, 0.0, np.inf)[:, None])
        cells = np.where(data.sides != 0, least, data.values)[open_ended]
        bound = _least_squares(comparison, cells, continuous[open_ended], priors.take(open_ended))
        estimates[unbounded] = bound.estimates[unbounded[open_ended]]
        errors[unbounded] = bound.std_errors[unbounded[open_ended]]
    tests = _Fitted(estimates, errors + 0 * estimates, p, _deviations(full.filled), unbounded)
    if (few := (seen.variance < EXACT) & (data.prior_df == 0)).any():
        # Nothing gives such a feature a variance, so all that it shows is where it was measured.
        cells = np.where(np.isnan(data.values) & (data.sides == 0), np.nan, -data.sides)[few]
        own = _least_squares(comparison, cells, ~continuous[few], unmoderated.take(few))
        blank = np.nan * own.estimates
        tests.put(few, _Fitted(blank, blank, own.p_values, blank[:, 0], blank > 0))
    return tests
