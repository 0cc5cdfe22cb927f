"""Normal regressions of many features that have censored cells, by Newton's method.

A cell goes unmeasured with the chance `Phi((limit - value) / width)`, so its likelihood is
`Phi((limit - mean) / sqrt(variance + width^2))`. A width of 0 is Tobin's (1958) hard limit. Some
features are harder to detect than others, so a soft limit has a normal shift of the feature's own.
Where rows are compared within sets, each set has an intercept, which the steps profile out.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from missel.arrays import Bools, Floats, Ints
from missel.ranking.block import Block
from missel.ranking.linear import totals

RIDGE = 0.02
"""On the mean squared deviate of a feature's censored cells. It keeps a class in which nothing was
measured about three standard deviations under the limit, and is no part of the likelihood."""
FIRST_GUESS = 0.2
"""Of how far a censored cell lies beyond its limit."""
MOST_STEPS = 100
LAST_GAIN = 1e-10
LEAST_VARIANCE = 1e-10
STIFFER = 1 + 1e-8
"""Of the sets' curvatures, so that a regressor which they absorb keeps a trace of its own."""


@dataclass(frozen=True)
class Censored:
    """A row for each feature, which has a scale of order one. Other arrays are as in a `Block`."""

    values: Floats
    sides: Floats
    limits: Floats
    width: Floats
    spread: Floats
    """The standard deviation of the shift. A feature that has one has a single limit."""
    prior_df: Floats
    prior_variance: Floats

    @classmethod
    def of(cls, block: Block, softness: Floats, prior_df: Floats, prior_variance: Floats) -> Self:
        """`softness` has two rows: the widths and the spreads."""
        width, spread = softness
        return cls(block.values, block.sides, block.limits, width, spread, prior_df, prior_variance)

    def take(self, features: Ints) -> Self:
        return type(self)(*(own[features] for own in vars(self).values()))


class Point(NamedTuple):
    """The parameters are the coefficients, any sets' intercepts, the standardised shift, and the
    log of the deviation. The score and the information have the intercepts profiled out."""

    parameters: Floats
    objective: Floats
    log_likelihood: Floats
    """With the prior of the variance, and without the ridge."""
    score: Floats
    information: Floats
    filled: Floats
    """The cells, with each censored one at its expectation."""
    by_set: Floats
    """By feature and set: the intercept's score, its own step, and how that falls with each step
    of the other parameters."""


def fit_both(
    data: Censored, x: Floats, weights: Floats, n_kept: int, sets: Ints | None = None
) -> tuple[Point, Point]:
    """Without and with the regressors after the first `n_kept`.

    Under a soft limit the likelihood can have two peaks: a value is lost by chance, or because the
    feature varies widely. So each model also starts from the measured cells alone.
    """
    null = fit_censored(data, x[:n_kept], weights, None, sets)
    start = np.insert(null.parameters, [n_kept] * (len(x) - n_kept), 0.0, axis=1)
    full = fit_censored(data, x, weights, start, sets)
    if len(soft := np.flatnonzero(data.width)):
        part = data.take(soft)
        for fit, own in ((null, x[:n_kept]), (full, x)):
            other = fit_censored(
                part, own, weights, _start(part, part.values, len(own), sets), sets
            )
            _keep_better(fit, soft, other)
    return null, full


def _start(data: Censored, cells: Floats, n_regressors: int, sets: Ints | None) -> Floats:
    count = np.count_nonzero(~np.isnan(cells), axis=1)
    start = np.zeros((len(cells), n_regressors + (0 if sets is None else sets.max() + 1) + 2))
    start[:, 0] = np.nanmean(cells, axis=1)
    squares = count * np.nanvar(cells, axis=1) + data.prior_df * data.prior_variance
    start[:, -1] = np.log((squares + LEAST_VARIANCE) / (count + data.prior_df)) / 2
    return start


def _keep_better(best: Point, features: Ints, trial: Point) -> Bools:
    better = trial.objective >= best.objective[features] - 1e-12
    for old, new in zip(best, trial, strict=True):
        old[features[better]] = new[better]
    return better


def fit_censored(
    data: Censored,
    x: Floats,
    weights: Floats,
    start: Floats | None = None,
    sets: Ints | None = None,
) -> Point:
    """`x` has a row for each regressor, the intercept first."""
    if start is None:
        beyond = data.limits - data.sides * (data.width[:, None] + FIRST_GUESS)
        start = _start(data, np.where(data.sides != 0, beyond, data.values), len(x), sets)
    best, active = _evaluate(data, x, weights, start.copy(), sets), np.arange(len(start))
    damping = np.ones(len(start))
    for _ in range(MOST_STEPS):
        step, by_set = (
            _newton_step(best.score[active], best.information[active]),
            best.by_set[active],
        )
        gain = (step * best.score[active]).sum(axis=1) + by_set[:, :, :2].prod(axis=2).sum(axis=1)
        own = by_set[:, :, 1] - (by_set[:, :, 2:] @ step[:, :, None])[:, :, 0]
        step, going = (
            np.hstack([step[:, :-2], own, step[:, -2:]]),
            damping[active] * gain > LAST_GAIN,
        )
        if not len(active := active[going]):
            break
        moved = best.parameters[active] + damping[active, None] * step[going]
        trial = _evaluate(data.take(active), x, weights, moved, sets)
        better = _keep_better(best, active, trial)
        damping[active] = np.where(better, 1.0, damping[active] / 4)
    return best


def covariance_of(information: Floats) -> Floats:
    """With a floor that holds a coefficient of which the rows say nothing."""
    floor = 1e-10 * np.abs(information.diagonal(axis1=1, axis2=2)) + 1e-12
    return np.asarray(np.linalg.inv(information + np.eye(floor.shape[1]) * floor[:, None]), float)


def _newton_step(score: Floats, information: Floats) -> Floats:
    """The likelihood is concave in the coefficients, but not always in the variance."""
    inverse, across = covariance_of(information[:, :-1, :-1]), information[:, :-1, -1]
    alone, response = ((inverse @ own[:, :, None])[:, :, 0] for own in (score[:, :-1], across))
    slope = score[:, -1] - (across * alone).sum(axis=1)
    curvature = information[:, -1, -1] - (across * response).sum(axis=1)
    step = (slope / np.maximum(curvature, np.abs(slope) + 1e-9))[:, None]
    return np.hstack([alone - response * step, step])


def log_probit(z: Floats) -> tuple[Floats, Floats, Floats]:
    """`log Phi(z)`, its slope, and minus its curvature."""
    value = log_ndtr(z)
    slope = np.exp(np.minimum(-(z**2) / 2 - value, 50.0)) / np.sqrt(2 * np.pi)
    return value, slope, (slope * (slope + z)).clip(0, 1)


def _evaluate(
    data: Censored, x: Floats, weights: Floats, parameters: Floats, sets: Ints | None
) -> Point:
    m, k, shifts = len(parameters), len(x), parameters[:, -2]
    eta, variance = parameters[:, :k] @ x, np.exp(2 * parameters[:, -1])
    if sets is not None:
        eta += parameters[:, k + sets]
    seen = ~np.isnan(data.values)
    residuals = np.where(seen, data.values - eta, 0.0)
    curvatures = seen * (weights / variance[:, None])
    slopes = residuals * curvatures
    squares = (slopes * residuals).sum(axis=1)
    squares += (data.prior_df * data.prior_variance + LEAST_VARIANCE) / variance
    count, across = seen @ weights + data.prior_df, 2 * slopes

    at = np.flatnonzero(data.sides != 0)
    j, i = np.divmod(at, len(weights))
    total = variance + data.width**2
    share, scale, w = (variance / total)[j], data.sides.take(at) / np.sqrt(total)[j], weights[i]
    z = (data.limits.take(at) + (data.spread * shifts)[j] - eta.take(at)) * scale
    (log_chance, first, second), ridge = log_probit(z), RIDGE / np.bincount(j, minlength=m)[j]
    first, second = w * (first - ridge * z), w * (second + ridge)
    cross, filled = (second * z - first) * share * scale, data.values.copy()
    slopes.put(at, -first * scale)
    curvatures.put(at, second * scale**2)
    across.put(at, cross)
    filled.put(at, eta.take(at) - variance[j] * first * scale / w)

    def summed(by_cell: Floats) -> Floats:
        return np.asarray(np.bincount(j, by_cell, m), float)

    likelihood = summed(w * log_chance) - count * parameters[:, -1] - (squares + shifts**2) / 2
    score = np.column_stack([slopes @ x.T, -shifts, squares - count - summed(first * z * share)])
    information = np.zeros((m, k + 2, k + 2))
    information[:, :k, :k] = (curvatures[:, None] * x) @ x.T
    information[:, :k, -1] = information[:, -1, :k] = across @ x.T
    bend = z * share * (second * z * share - first * (3 * share - 2))
    information[:, k, k], information[:, -1, -1] = 1.0, 2 * squares + summed(bend)
    if data.spread.any():  # A shift moves the censored cells as a lower mean does.
        hidden = curvatures * ~seen * data.spread[:, None]
        information[:, :k, k] = information[:, k, :k] = -hidden @ x.T
        information[:, k, -1] = information[:, -1, k] = -data.spread * summed(cross)
        width = np.where(data.spread > 0, data.width, np.inf)[:, None]
        limit = summed(data.limits.take(at)) / np.bincount(j, minlength=m) + data.spread * shifts
        above = np.where(seen, data.values - limit[:, None], 0.0) / width
        value, slope, curvature = ((own * seen) @ weights for own in log_probit(above))
        ratio = data.spread / width[:, 0]
        likelihood += value
        score[:, k] += data.spread * summed(first * scale) - ratio * slope
        information[:, k, k] += data.spread * hidden.sum(axis=1) + ratio**2 * curvature
    objective = likelihood - summed(w * ridge * z**2) / 2
    by_set = np.zeros((m, 0, k + 4))
    if sets is not None:
        shifted = -curvatures * ~seen * data.spread[:, None]
        cells = np.stack([*(curvatures * own for own in x), shifted, across, slopes, curvatures], 1)
        sums = totals(cells, sets)
        steps = sums[:, :-1] / (STIFFER * sums[:, -1:] + 1e-12)
        lost = sums[:, :-2] @ steps.mT
        score, information = score - lost[:, :, -1], information - lost[:, :, :-1]
        by_set = np.concatenate([sums[:, -2:-1], steps[:, -1:], steps[:, :-1]], axis=1).mT
    return Point(parameters, objective, likelihood, score, information, filled, by_set)
