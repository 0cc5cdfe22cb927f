"""What features on one scale have in common: a prior of their variances (Smyth, 2004), and a curve
of detection (Ahlmann-Eltze and Anders, 2019). Either makes a feature's units matter, so each is
used only where it is needed and the features bear it out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, fdtr, fdtrc, fdtridfd, log_ndtr, logsumexp, polygamma

from missel.arrays import Bools, Floats, Ints
from missel.ranking.block import Block
from missel.ranking.censored import Censored, Point, fit_censored, log_probit
from missel.ranking.comparison import Comparison
from missel.ranking.linear import regress
from missel.ranking.sandwich import sandwich
from missel.readers.blocks import CHUNK_CELLS, chunks

FEWEST_FEATURES = 50
AMPLE_DF = 30
"""With so many degrees of freedom of its own, a variance is not moderated."""
PRIOR_DF = (1.0, 100.0)
"""Variances that differ more than the least allows are on no one scale."""
UNLIKE = (1e-9, 1e-3)
"""A variance that is this far into the prior's lower or upper tail is on a scale of its own."""
WIDEST = 10.0
"""But in the upper tail, only if its deviation is also so many times the prior's."""
FLAT = 3.0
"""A curve that is so many times as wide as all values are spread does not tell low from high."""
SOFT = 4.0
"""A curve that is so many deviations wide hardly cuts a feature's values short."""
SELDOM = 0.25
"""If a larger share of features is cut short, their measured variances give no prior."""
SAMPLE_CELLS = 1_000_000
CURVE_CELLS = 10_000
MOST_BETWEEN = 0.95
EXACT = 1e-20
"""A standardised feature with a smaller residual variance is fitted exactly."""


@dataclass(frozen=True)
class Prior:
    """Each variance is `deviation^2 df / chi^2_df`."""

    df: float
    deviation: float

    def covers(self, log_variances: Floats, df: Floats) -> Bools:
        """Whether each feature may be on this scale. One without a variance is taken to be."""
        ratio = np.exp(np.minimum(log_variances - 2 * np.log(self.deviation), 700))
        unlike = (fdtr(df, self.df, ratio) < UNLIKE[0]) | (fdtrc(df, self.df, ratio) < UNLIKE[1])
        return np.asarray(~unlike)

    def lends(self, log_variances: Floats, df: Floats) -> Floats:
        """Each feature's prior degrees of freedom, or 0 if it is on a scale of its own. One that
        varies too much for this prior has the most under which its variance is plausible."""
        covered, excess = self.covers(log_variances, df), log_variances - 2 * np.log(self.deviation)
        lent = np.where(covered, self.df, 0.0)
        wide = ~covered & (excess > 0) & (excess < 2 * np.log(WIDEST))
        lent[wide] = fdtridfd(df[wide], 1 - UNLIKE[1], np.exp(excess[wide]))
        return lent


@dataclass(frozen=True)
class Detection:
    """A value is measured with the chance `Phi((value - middle) / width)`, about a middle that
    differs between features with the standard deviation `spread`."""

    middle: float
    width: float
    spread: float


@dataclass(frozen=True)
class Shared:
    """In the features' units. Without a `prior`, they are on no one scale."""

    prior: Prior | None = None
    moderates: bool = False
    """Whether the rows are so few that the prior enters each test."""
    detection: Detection | None = None


def under_curve(block: Block, curve: Detection | None, among: Bools) -> tuple[Block, Floats]:
    """With its middle as these features' limit, and two rows: each one's width, and its spread."""
    if curve is None:
        return block, np.zeros((2, len(block)))
    limits = np.where(among[:, None], curve.middle, block.limits)
    return replace(block, limits=limits), np.outer([curve.width, curve.spread], among)


def sample_of(means: Floats, n_rows: int, cells: int = SAMPLE_CELLS) -> Ints:
    """Enough features to learn from, evenly spread over their means, whatever their order."""
    count = min(max(cells // max(n_rows, 1), 4 * FEWEST_FEATURES), len(means))
    return np.argsort(means, kind="stable")[np.linspace(0, len(means) - 1, count).astype(np.int64)]


def learn_shared(comparison: Comparison, sample: Block) -> Shared:
    """From all features, or from a thousand or more of them."""
    sample = sample.take(~sample.discrete & ~np.isnan(sample.values).all(axis=1))
    if len(sample) < FEWEST_FEATURES:
        return Shared()
    sample = sample.on(comparison.used)
    log_variances, df = own_variances(comparison, sample)
    if (prior := _fit_prior(log_variances, df)) is None:
        return Shared()
    sample = sample.take(prior.covers(log_variances, df) & ~np.isnan(sample.values).all(axis=1))
    detection = _find_detection(comparison, sample.take(sample.soft), prior)
    few = _has_few_units(comparison)
    if few and sample.sides.any() and not (detection and detection.width > SOFT * prior.deviation):
        # A sharp limit cuts the measured values short, so that their variances are too small.
        if comparison.sampling is None:
            prior = _fit_prior(*_censored_variances(comparison, sample, detection)) or prior
        else:
            few = bool(sample.sides.any(axis=1).mean() < SELDOM)
    return Shared(prior, few, detection)


def _has_few_units(comparison: Comparison) -> bool:
    if comparison.sampling is not None:
        return len(np.unique(comparison.sampling.clusters)) < AMPLE_DF
    absorbed = 0 if comparison.sets is None else int(comparison.sets.max())
    return bool(len(comparison.weights) - absorbed - len(comparison.regressors) < AMPLE_DF)


def _censored_variances(
    comparison: Comparison, block: Block, curve: Detection | None
) -> tuple[Floats, Floats]:
    """As `own_variances`, but from the likelihood of the censored cells too."""
    log_variances, df = own_variances(comparison, block)
    if (own := block.sides.any(axis=1) & ~np.isnan(log_variances)).any():
        part, softness = under_curve(block.take(own), curve, block.soft[own])
        part, _, unit = part.standardised()
        no_prior = np.zeros((2, len(part)))
        data = Censored.of(part, softness / unit, *no_prior)
        fit = fit_censored(data, comparison.scaled, comparison.weights, None, comparison.sets)
        fitted = fit.parameters[:, -1]
        measured = np.count_nonzero(~np.isnan(part.values), axis=1)
        log_variances[own] = 2 * (fitted + np.log(unit)) + np.log(measured / df[own])
    return log_variances, df


def _find_detection(comparison: Comparison, soft: Block, prior: Prior) -> Detection | None:
    if not len(soft):
        return None
    # A feature that the outcome switches on and off says nothing of the instrument.
    known = np.where(np.isnan(soft.values) & (soft.sides == 0), np.nan, soft.sides)
    switched = soft.sides.any(axis=1) & (regress(comparison, known).variance < EXACT)
    least, soft = float(np.nanmin(soft.values)), soft.take(~switched)
    if not soft.sides.any():
        return Detection(least, prior.deviation, 0.0)
    means, n = np.nanmean(soft.values, axis=1), len(comparison.weights)
    cells = CURVE_CELLS / max(soft.sides.any(axis=1).mean(), 0.1)
    soft = soft.take(sample_of(means, n, int(cells)))
    return _fit_detection(soft, prior) if soft.sides.any() else None


def own_variances(comparison: Comparison, block: Block) -> tuple[Floats, Floats]:
    """The logarithm of each feature's variance, from its measured cells, and its degrees of
    freedom. It is NaN if they leave no residual."""
    parts = chunks(len(block), len(comparison.weights), CHUNK_CELLS // len(comparison.regressors))
    if len(parts) > 1:
        logs, df = np.hstack([own_variances(comparison, block.take(part)) for part in parts])
        return logs, df
    block, _, unit = block.standardised()
    fit = regress(comparison, block.values)
    variance, df = fit.variance, 1.0 * fit.df
    if comparison.sampling is not None:
        covariance, df = sandwich(fit, fit.residuals, comparison.sampling)
        variance = np.trace(covariance, axis1=1, axis2=2) / np.maximum(fit.rank, 1)
    known = (variance > EXACT) & (df > 0.5)
    return np.log(np.where(known, variance, np.nan)) + 2 * np.log(unit), df + 0 * variance


def _fit_prior(log_variances: Floats, df: Floats) -> Prior | None:
    """By the moments of the logarithms, without the few features that are unlike the rest."""
    known = ~np.isnan(log_variances)
    if known.sum() < FEWEST_FEATURES:
        return None
    logs, half = log_variances[known], df[known] / 2
    unbiased, noise = logs - digamma(half) + np.log(half), polygamma(1, half)
    low, high = np.quantile(unbiased, [0.05, 0.95])
    alike = (unbiased >= 2 * low - high) & (unbiased <= 2 * high - low)
    grid = np.geomspace(PRIOR_DF[1], PRIOR_DF[0], 1000)
    spreads = polygamma(1, grid / 2)
    excess = unbiased[alike].var(ddof=1) - noise[alike].mean()
    if excess > spreads[-1]:
        return None
    prior_df = float(np.interp(excess, spreads, grid))
    log_variance = unbiased[alike].mean() + digamma(prior_df / 2) - np.log(prior_df / 2)
    return Prior(prior_df, float(np.exp(log_variance / 2)))


def _fit_detection(block: Block, prior: Prior) -> Detection | None:
    """By the profile likelihood of features that each have one mean, so that the outcome has no
    say. None if a hard limit at each feature's least value fits better, by a Bayes factor."""
    from scipy.optimize import minimize

    origin = float(np.median(block.limits[block.sides != 0]))
    values, n = (block.values - origin) / prior.deviation, block.values.shape[1]
    measured, own = values[~np.isnan(values)], block.sides.any(axis=1)
    sides, ones = block.sides[own], np.ones(own.sum())
    limits = (block.limits[own] - origin) / prior.deviation
    hard = Censored(values[own], sides, limits, 0 * ones, 0 * ones, prior.df * ones, ones)

    def fit_at(middle: float, width: float, start: Floats | None = None) -> Point:
        data = replace(hard, limits=middle * sides, width=width * ones)
        return fit_censored(data, np.ones((1, n)), np.ones(n), start)

    latest: Floats | None = None

    def loss(curve: Floats) -> tuple[float, Floats]:
        nonlocal latest
        middle, width = curve[0], np.exp(curve[1])
        fit = fit_at(middle, width, latest)
        latest = fit.parameters
        variance = np.exp(2 * fit.parameters[:, -1])
        pull = np.nansum((fit.parameters[:, :1] - fit.filled) * sides, axis=1) / variance
        stretch = (middle - fit.parameters[:, 0]) * width**2 / (variance + width**2)
        z = (measured - middle) / width
        log_chance, hazard, _ = log_probit(z)
        slopes = np.array([pull.sum() - hazard.sum() / width, -pull @ stretch - hazard @ z])
        return -(fit.objective.sum() + log_chance.sum()) / len(ones), -slopes / len(ones)

    start, bounds = (
        [0.0, np.log(max(measured.std() / 3, 0.1))],
        [(None, None), (-3.0, np.log(2 * FLAT * measured.std()))],
    )
    settings = {"ftol": 1e-9, "gtol": 1e-5, "maxfun": 60}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    middle, width = best.x[0], np.exp(best.x[1])
    if width > FLAT * measured.std():
        return None
    means, variances = np.nanmean(values, axis=1), np.ones(len(values))
    fitted = fit_at(middle, width, latest).parameters
    means[own], variances[own] = fitted[:, 0], np.exp(2 * fitted[:, -1])
    counts = block.sides.sum(axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    share, gain = _share_between(middle - means, variances, width, *counts)
    rival = fit_censored(hard, np.ones((1, n)), np.ones(n)).objective.mean()
    # The rows place a limit within about 1/n of a deviation, among all that the features have.
    price = np.log(n * max(4 * np.nanmin(hard.values, axis=1).std(), 1.0))
    if gain / len(ones) - best.fun < rival - price:
        return None
    within, between = width * prior.deviation * np.sqrt([1 - share, share])
    return Detection(float(origin + middle * prior.deviation), float(within), float(between))


def _share_between(
    depths: Floats, variances: Floats, width: float, censored: Floats, measured: Ints
) -> tuple[float, float]:
    """How much of the curve's squared width lies between features, by how much their counts of
    censored cells vary, and what that adds to the log-likelihood. `depths` are under its middle."""
    from scipy.optimize import minimize_scalar

    nodes = np.linspace(-6, 6, 97)
    log_weights = -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2)

    def loss(share: float) -> float:
        z = depths[:, None] + width * np.sqrt(share) * nodes
        z /= np.sqrt(variances + (1 - share) * width**2)[:, None]
        cells = censored[:, None] * log_ndtr(z) + measured[:, None] * log_ndtr(-z)
        return -float(logsumexp(cells + log_weights, axis=1).sum())

    best = minimize_scalar(loss, bounds=(0, MOST_BETWEEN), method="bounded")
    return float(best.x), loss(0.0) - float(best.fun)
