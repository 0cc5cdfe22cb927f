"""The arithmetic of MSCAD's EM (Xu 2012, 4.2 and 4.3), for normal and Poisson components.

`theta` holds natural parameters in rising order: the means, or their logarithms if `poisson`. An
M-step sees the data only through each component's expected count (`sizes`) and mean (`targets`).
"""

from math import exp, log

import numpy as np

from missel.arrays import Floats
from missel.solvers.compiled import kernel

SCAD_A = 3.7
LEAST_RATE = 1e-10
"""Stands in for a Poisson mean of zero, which has no logarithm."""


@kernel
def scad(gap: float, level: float) -> float:
    capped = min(gap, SCAD_A * level)
    return level * capped - max(capped - level, 0.0) ** 2 / (2 * (SCAD_A - 1))


@kernel
def threshold(z: float, level: float, kappa: float) -> float:
    """The gap, zero or more, that minimises `(gap - z)^2 / 2 + kappa * scad(gap, level)`."""
    soft = min(max(z - kappa * level, 0.0), level)
    if kappa >= SCAD_A - 1:
        whole = max(z, SCAD_A * level)
        cost = (whole - z) ** 2 / 2 + kappa * scad(whole, level)
        return whole if cost < (soft - z) ** 2 / 2 + kappa * level * soft else soft
    if z <= (kappa + 1) * level:
        return soft
    return min(z, ((SCAD_A - 1) * z - kappa * SCAD_A * level) / (SCAD_A - 1 - kappa))


@kernel
def m_step_loss(
    theta: Floats, sizes: Floats, targets: Floats, poisson: bool, level: float, gain: float
) -> float:
    """The M-step's objective (4.7), with `gain` in place of the dispersion."""
    loss = 0.0
    for k in range(len(theta)):
        if poisson:
            loss += sizes[k] * (exp(theta[k]) - targets[k] * theta[k])
        else:
            loss += sizes[k] * (theta[k] - targets[k]) ** 2 / 2
        if k:
            loss += gain * scad(theta[k] - theta[k - 1], level)
    return loss


@kernel
def solve_blocks(
    theta: Floats,
    sizes: Floats,
    targets: Floats,
    poisson: bool,
    level: float,
    gain: float,
    out: Floats,
) -> bool:
    """Solve for each run of fused components with the penalty's slopes held. Is order kept?"""
    first, below, size, total = 0, 0.0, 0.0, 0.0
    for k in range(len(theta)):
        size += sizes[k]
        total += sizes[k] * targets[k]
        above = 0.0
        if k + 1 < len(theta):
            gap = theta[k + 1] - theta[k]
            if gap == 0:
                continue
            above = gain * min(max(SCAD_A * level - gap, 0.0) / (SCAD_A - 1), level)
        mean = (total + above - below) / size
        if poisson:
            mean = log(max(mean, LEAST_RATE))
        if first and mean < out[first - 1]:
            return False
        for j in range(first, k + 1):
            out[j] = mean
        first, below, size, total = k + 1, above, 0.0, 0.0
    return True


@kernel
def descend(
    theta: Floats, sizes: Floats, targets: Floats, poisson: bool, level: float, gain: float
) -> None:
    """Iterative thresholding (4.11) on the gaps between neighbours, in place.

    Thresholding finds which gaps vanish but is slow to settle the rest, so each sweep is followed
    by an exact solve for the runs that it leaves fused.
    """
    order = len(theta)
    trial, scores = np.empty(order), np.empty(order)
    loss = m_step_loss(theta, sizes, targets, poisson, level, gain)
    for _ in range(200):
        score, curvature = 0.0, 1e-300
        for k in range(order - 1, -1, -1):
            mean = exp(theta[k]) if poisson else theta[k]
            score += sizes[k] * (targets[k] - mean)
            curvature += sizes[k] * (mean if poisson else 1.0)
            scores[k] = score
        step, before = 2 / curvature, loss
        for _ in range(12):
            trial[0] = theta[0] + step * scores[0]
            for k in range(1, order):
                z = theta[k] - theta[k - 1] + step * scores[k]
                trial[k] = trial[k - 1] + threshold(z, level, step * gain)
            lower = m_step_loss(trial, sizes, targets, poisson, level, gain)
            if lower <= loss + 1e-13 * abs(loss):
                loss = lower
                for k in range(order):
                    theta[k] = trial[k]
                break
            step /= 2
        if solve_blocks(theta, sizes, targets, poisson, level, gain, trial):
            loss = m_step_loss(trial, sizes, targets, poisson, level, gain)
            for k in range(order):
                theta[k] = trial[k]
        if before - loss <= 1e-10 * abs(loss):
            break


@kernel
def expect(
    values: Floats, counts: Floats, state: Floats, poisson: bool, sizes: Floats, targets: Floats
) -> tuple[float, float]:
    """The E-step. It fills `sizes` and `targets`, and returns the log-likelihood, less its
    constant, with the expected sum of squares about the present means."""
    order = len(sizes)
    means, slopes, offsets = np.empty(order), np.empty(order), np.empty(order)
    run_sizes, run_sums, terms = np.zeros(order), np.zeros(order), np.empty(order)
    run_weights, run_of = np.zeros(order), np.empty(order, np.int64)
    runs = 0
    for k in range(order):  # Fused components share one density, which is computed once.
        if k == 0 or state[k] != state[k - 1]:
            slopes[runs] = state[k]
            runs += 1
        run_of[k] = runs - 1
        run_weights[runs - 1] += exp(state[order + k])
    for r in range(runs):
        means[r] = exp(slopes[r]) if poisson else slopes[r]
        offsets[r] = log(run_weights[r]) - (means[r] if poisson else state[-1] / 2)
    half_precision, fit, squares = exp(-state[-1]) / 2, 0.0, 0.0
    for i in range(len(values)):
        y, top, total = values[i], -np.inf, 0.0
        for r in range(runs):
            term = y * slopes[r] if poisson else -half_precision * (y - means[r]) ** 2
            terms[r] = offsets[r] + term
            top = max(top, terms[r])
        for r in range(runs):
            terms[r] = exp(terms[r] - top) if terms[r] >= top - 30 else 0.0
            total += terms[r]
        fit += counts[i] * (top + log(total))
        share = counts[i] / total
        for r in range(runs):
            weight, residual = share * terms[r], y - means[r]
            run_sizes[r] += weight
            run_sums[r] += weight * residual
            squares += weight * residual * residual
    for k in range(order):
        r = run_of[k]
        size = max(run_sizes[r], 1e-100)
        sizes[k] = size * exp(state[order + k]) / run_weights[r]
        targets[k] = means[r] + run_sums[r] / size
    return fit, squares


@kernel
def em_step(
    values: Floats,
    counts: Floats,
    poisson: bool,
    scatter: float,
    least_variance: float,
    balance: float,
    level: float,
    gain: float,
    state: Floats,
    out: Floats,
) -> float:
    """One EM step from `state` into `out`. It returns the objective (4.4) at `state`.

    A state holds `theta`, the log weights and the log variance. `scatter` is the sum of squares
    that grouping took out of the values, and `balance` is the thesis's C.
    """
    order = len(state) // 2
    sizes, targets, theta = np.empty(order), np.empty(order), np.empty(order)
    objective, squares = expect(values, counts, state, poisson, sizes, targets)
    variance, n = exp(state[-1]), 0.0
    objective -= scatter / (2 * variance)
    for k in range(order):
        n += sizes[k]
        objective += balance * state[order + k]
        if k:
            objective -= gain * scad(state[k] - state[k - 1], level)
    for k in range(order):  # Apart, for the reason given under `kernel`.
        if level > 0:
            theta[k] = state[k]
        else:
            theta[k] = log(max(targets[k], LEAST_RATE)) if poisson else targets[k]
    if level > 0:
        descend(theta, sizes, targets, poisson, level, gain * variance)
    first, size = 0, 0.0
    for k in range(order):
        out[k] = theta[k]
        squares += sizes[k] * ((targets[k] - theta[k]) ** 2 - (targets[k] - state[k]) ** 2)
        size += sizes[k]
        if k + 1 == order or theta[k + 1] != theta[k]:
            # Only the penalty tells fused components' weights apart, and it wants them equal.
            for j in range(first, k + 1):
                out[order + j] = log((size / (k + 1 - first) + balance) / (n + order * balance))
            first, size = k + 1, 0.0
    out[-1] = 0.0 if poisson else log(max((squares + scatter) / n, least_variance))
    return objective


@kernel
def run_em(
    values: Floats,
    counts: Floats,
    poisson: bool,
    scatter: float,
    least_variance: float,
    balance: float,
    level: float,
    gain: float,
    state: Floats,
    tolerance: float,
    cycles: int,
    plain_cycles: int,
) -> bool:
    """EM in place, until a cycle of three steps gains less than `tolerance`.

    After `plain_cycles`, each cycle leaps ahead by squared extrapolation if that is no worse.
    """
    size, order = len(state), len(state) // 2
    one, two, leap, landed = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    last, reach, calm = -np.inf, 4.0, 0
    for cycle in range(cycles):
        start = em_step(
            values, counts, poisson, scatter, least_variance, balance, level, gain, state, one
        )
        middle = em_step(
            values, counts, poisson, scatter, least_variance, balance, level, gain, one, two
        )
        calm = calm + 1 if start - last < tolerance else 0
        last, speed, acceleration = start, 0.0, 1e-300
        for j in range(size):
            speed += (one[j] - state[j]) ** 2
            acceleration += (two[j] - 2 * one[j] + state[j]) ** 2
        length = (
            1.0 if cycle < plain_cycles else min(max((speed / acceleration) ** 0.5, 1.0), reach)
        )
        total = 0.0
        for j in range(size):
            leap[j] = state[j] + length * (
                2 * (one[j] - state[j]) + length * (two[j] - 2 * one[j] + state[j])
            )
        for k in range(order):
            total += exp(leap[order + k])
            if k and level > 0 and (leap[k] < leap[k - 1] or two[k] == two[k - 1]):
                leap[k] = leap[k - 1]
        for k in range(order):
            leap[order + k] -= log(total)
        if not poisson:
            leap[-1] = max(leap[-1], log(least_variance))
        end = em_step(
            values, counts, poisson, scatter, least_variance, balance, level, gain, leap, landed
        )
        accepted = end >= middle
        reach = max(reach, 4 * length) if accepted else max(length / 4, 2.0)
        for j in range(size):
            state[j] = landed[j] if accepted else two[j]
        if calm == 2:
            return True
    return False
