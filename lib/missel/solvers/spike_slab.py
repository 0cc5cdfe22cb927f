"""The posterior of a spike-and-slab regression whose log-likelihood is `b'h - b'Hb / 2`.

A term's coefficients are all zero, or independent and normal with a common scale. That scale is
half-Cauchy, and the share of terms that are not zero has Jeffreys's prior. The Gibbs sampler of
George and McCulloch (1997) integrates the coefficients out of each step, here by sweeping.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.solvers.compiled import kernel

SCALES = np.exp(np.arange(-7.0, 3.1, 0.25))
"""The slab's standard deviations, on a grid so that rounding cannot part two chains for long."""
TYPICAL_SCALE = 0.5
"""The half-Cauchy's median."""
LONGEST_JUMP = 3
"""Along the grid."""
BURN_IN = 0.1
BATCHES = 10


@dataclass(frozen=True)
class Moments:
    mean: Floats
    covariance: Floats
    inclusion: Floats
    """By term: the chance that it is not zero."""
    error: float = 0.0
    """The mean's Monte Carlo error, in standard errors of the likelihood, as a root mean square."""


@dataclass(frozen=True)
class Models:
    """The sets of terms that have a prior chance."""

    starts: Ints
    """Term `g` has the coefficients `starts[g]:starts[g + 1]`."""
    forced: Bools
    needs: Bools
    """Term `g` enters only beside each `j` of `needs[g, j]`."""
    n_choices: int
    """The terms that are not forced, with any that are already known to be zero."""


def posterior_moments(
    hessian: Floats, linear: Floats, models: Models, sweeps: int, rng: np.random.Generator
) -> Moments:
    """Averaged over the sampled models and scales, given each of which they are exact."""
    size, count = len(linear), len(models.forced)
    bordered = np.block([[hessian, linear[:, None]], [linear, np.zeros(1)]])
    others = np.arange(count)
    log_odds = np.log((others + 0.5) / np.maximum(models.n_choices - others - 0.5, 0.5))
    log_prior = np.log(SCALES / (1 + (SCALES / TYPICAL_SCALE) ** 2))
    # Terms are visited by their evidence, which no order of columns or of levels changes.
    order = np.argsort(-np.add.reduceat(linear**2, models.starts[:-1]), kind="stable")
    steps = rng.integers(1, LONGEST_JUMP + 1, sweeps) * rng.choice([-1, 1], sweeps)
    thresholds = np.column_stack(
        [rng.logistic(size=(sweeps, count)), -rng.exponential(size=sweeps)]
    )
    means, second, inclusion = np.zeros((sweeps, size)), np.zeros((size, size)), np.zeros(count)
    skipped = int(BURN_IN * sweeps)
    _sample(
        bordered, models.starts, models.forced, models.needs, order, log_odds, SCALES, log_prior,
        steps, thresholds, skipped, means, second, inclusion,
    )  # fmt: skip
    means, kept = means[skipped:], sweeps - skipped
    mean = means.mean(axis=0)
    gaps = np.array([batch.mean(axis=0) for batch in np.array_split(means, BATCHES)]) - mean
    error = np.sqrt((gaps @ hessian * gaps).mean() / (BATCHES - 1))
    return Moments(mean, second / kept - np.outer(mean, mean), inclusion / kept, float(error))


@kernel
def _sweep(matrix: Floats, first: int, end: int, last: int, scale: float) -> float:
    """Bring these coefficients into the model, or take them out. `last` is the border's place.

    Among those that are in, the matrix then holds minus their covariance, and its border their
    mean. Returns the gain in the log marginal likelihood.
    """
    gain = 0.0
    for k in range(first, end):
        pivot = matrix[k, k]
        sign = 1.0 if pivot > 0 else -1.0
        gain += (matrix[k, last] ** 2 / pivot - np.log(abs(pivot))) / 2 - sign * np.log(scale)
        row = matrix[k]
        for i in range(last + 1):
            if i != k:
                factor, other = row[i] / pivot, matrix[i]
                for j in range(last + 1):
                    other[j] -= factor * row[j]
        for i in range(last + 1):
            matrix[i, k] = matrix[k, i] = sign * row[i] / pivot
        matrix[k, k] = -1 / pivot
    return gain


@kernel
def _swept(bordered: Floats, starts: Ints, held: Bools, scale: float, matrix: Floats) -> float:
    """Fill `matrix` for the model of the `held` terms. Returns its log marginal likelihood."""
    last, value = len(bordered) - 1, 0.0
    for i in range(last + 1):
        for j in range(last + 1):
            matrix[i, j] = bordered[i, j]
        matrix[i, i] += 1 / scale**2
    for g in range(len(held)):
        if held[g]:
            value += _sweep(matrix, starts[g], starts[g + 1], last, scale)
    return value


@kernel
def _foreseen(matrix: Floats, first: int, end: int, scale: float, room: Floats) -> float:
    """What `_sweep` would gain, from the term's own block."""
    width, last = end - first, len(matrix) - 1
    for i in range(width):
        for j in range(width):
            room[i, j] = matrix[first + i, first + j]
        room[i, width] = room[width, i] = matrix[first + i, last]
    room[width, width] = 0.0
    return _sweep(room, width - width, width, width, scale)


@kernel
def _sample(
    bordered: Floats,
    starts: Ints,
    forced: Bools,
    needs: Bools,
    order: Ints,
    log_odds: Floats,
    scales: Floats,
    log_prior: Floats,
    steps: Ints,
    thresholds: Floats,
    skipped: int,
    means: Floats,
    second: Floats,
    inclusion: Floats,
) -> None:
    """From the model with every term. Keeps each sweep's mean, and adds up the second moments."""
    count, last, at = len(forced), len(bordered) - 1, 2 * len(scales) // 3
    matrix, trial, room = bordered.copy(), bordered.copy(), bordered.copy()
    held, n_free = forced.copy(), 0
    for g in range(count):
        held[g], n_free = True, n_free + (not forced[g])
    value = _swept(bordered, starts, held, scales[at], matrix)
    for turn in range(len(steps)):
        to = at + steps[turn]
        if 0 <= to < len(scales):
            reached = _swept(bordered, starts, held, scales[to], trial)
            if reached + log_prior[to] - value - log_prior[at] > thresholds[turn, count]:
                matrix, trial, value, at = trial, matrix, reached, to
        for place in range(count):
            g = order[place]
            fixed = forced[g]
            for j in range(count):
                fixed |= (needs[j, g] and held[j]) or (needs[g, j] and not held[j])
            odds = np.inf if held[g] else -np.inf
            if not fixed:
                gain = _foreseen(matrix, starts[g], starts[g + 1], scales[at], room)
                odds = log_odds[n_free - 1] - gain if held[g] else log_odds[n_free] + gain
            if (odds > thresholds[turn, place]) != held[g]:
                value += _sweep(matrix, starts[g], starts[g + 1], last, scales[at])
                held[g], n_free = not held[g], n_free + (-1 if held[g] else 1)
            inclusion[g] += (turn >= skipped) / (1 + np.exp(-odds))
        if turn >= skipped:
            _add_moments(matrix, starts, held, means[turn], second)


@kernel
def _add_moments(matrix: Floats, starts: Ints, held: Bools, mean: Floats, second: Floats) -> None:
    last = len(matrix) - 1
    for g in range(len(held)):
        for i in range(starts[g], starts[g + 1] if held[g] else 0):
            mean[i] = matrix[last, i]
            for h in range(len(held)):
                for j in range(starts[h], starts[h + 1] if held[h] else 0):
                    second[i, j] += matrix[last, i] * matrix[last, j] - matrix[i, j]
