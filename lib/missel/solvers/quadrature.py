"""The integral of an outcome's density over a Gaussian linear predictor.

For `g(m) = log E f(y | m + s t)`, with `t` standard normal, the derivatives of `g` in `m` are the
posterior cumulants of `t`, up to powers of `s`. They give every moment that EM and the information
need. One Gauss-Hermite rule, centred and scaled at the mode, yields them all.
"""

from collections.abc import Callable
from functools import cache
from math import exp, lgamma, log, log1p, sqrt

import numpy as np
from scipy.special import roots_hermitenorm

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

RULE_SIZES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 288)
KNOWN = 1e-9
"""Below this variance the cumulants are lost to rounding, and the predictor is as if known."""


@cache
def normal_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes and weights for an expectation over the standard normal."""
    nodes, weights = roots_hermitenorm(size)
    return nodes, weights / weights.sum()


@cache
def _rules() -> tuple[Floats, Floats, Ints]:
    nodes, weights = map(np.concatenate, zip(*map(normal_rule, RULE_SIZES), strict=True))
    return nodes, np.log(weights) + nodes**2 / 2, np.cumsum([0, *RULE_SIZES], dtype=np.int64)


def integrate_density(
    derivatives: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]],
    own_slopes: Callable[[Floats, Floats], Floats],
    y: Floats,
    mean: Floats,
    variance: Floats,
    n_own: int,
) -> Floats:
    """`g`, its first four derivatives, and the posterior mean of `own_slopes`, one column a case.

    `derivatives` gives a concave log density, its slope and minus its curvature. All results are
    zero where `y` is missing.
    """
    result, seen = np.zeros((5 + n_own, len(y))), ~np.isnan(y)
    known = np.flatnonzero(seen & (variance < KNOWN))
    value, slope, curve = derivatives(y[known], mean[known])
    result[0, known], result[1, known], result[2, known] = value, slope, -curve
    result[5:, known] = own_slopes(y[known], mean[known])
    rest = np.flatnonzero(seen & (variance >= KNOWN))
    rules = np.searchsorted(RULE_SIZES[:-1], 7 + 10 * variance[rest])
    for rule in np.unique(rules):
        cases = rest[rules == rule]
        own, centre, s = y[cases], mean[cases], np.sqrt(variance[cases])
        mode, scale = posterior_modes(derivatives, own, centre, s)
        nodes, weights = normal_rule(RULE_SIZES[rule])
        t = mode + scale * nodes[:, None]
        eta = centre + s * t
        log_mass = derivatives(own, eta)[0] - t * t / 2 + (np.log(weights) + nodes**2 / 2)[:, None]
        peak = log_mass.max(axis=0)
        mass = np.exp(log_mass - peak)
        total = mass.sum(axis=0)
        mass /= total
        m1, m2, m3, m4 = nodes ** np.arange(1, 5)[:, None] @ mass
        second = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * second**2
        result[:5, cases] = (
            peak + np.log(scale * total),
            (mode + scale * m1) / s,
            np.minimum(scale**2 * second - 1, 0.0) / s**2,
            third * (scale / s) ** 3,
            fourth * (scale / s) ** 4,
        )
        result[5:, cases] = (own_slopes(own, eta) * mass).sum(axis=1)
    return result


def posterior_modes(
    derivatives: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]],
    y: Floats,
    mean: Floats,
    s: Floats,
) -> tuple[Floats, Floats]:
    """The posterior mode of `t` and its scale there, by Newton steps of a bounded length."""
    t, reach, last = np.zeros(len(y)), 2 / s, np.zeros(len(y))
    for _ in range(200):
        _, slope, curve = derivatives(y, mean + s * t)
        curvature = 1 + s * s * np.maximum(curve, 0.0)
        step = (s * slope - t) / curvature
        if not (step * step * curvature > 1e-3).any():
            break
        reach = np.where(step * last < 0, np.abs(last) / 2, reach)
        last = np.clip(step, -reach, reach)
        t += last
    return t + step, 1 / np.sqrt(curvature)


def integrate_canonical(poisson: bool, y: Floats, mean: Floats, variance: Floats) -> Floats:
    """The same rule, compiled for the logistic and Poisson densities that most fits have."""
    result = np.zeros((5, len(y)))
    _integrate(poisson, y, mean, variance, *_rules(), result)
    return result


@kernel
def _point(poisson: bool, y: float, predictor: float) -> tuple[float, float, float]:
    """The log density without its constant, its slope, and minus its curvature."""
    if poisson:
        rate = exp(min(predictor, 300.0))
        return y * predictor - rate, y - rate, rate
    tail = exp(-abs(predictor))
    chance = 1 / (1 + tail) if predictor > 0 else tail / (1 + tail)
    return y * predictor - max(predictor, 0.0) - log1p(tail), y - chance, tail / (1 + tail) ** 2


@kernel
def _mode(poisson: bool, y: float, mean: float, s: float) -> float:
    """The posterior mode of `t`, by Newton's method inside a shrinking bracket."""
    _, slope, curve = _point(poisson, y, mean)
    far = s * slope
    if poisson and slope > 0:
        far = min(far, (log(y) - mean) / s)
    low, high, t = min(far, 0.0), max(far, 0.0), 0.0
    for _ in range(400):
        gradient, curvature = s * slope - t, 1 + s * s * curve
        if gradient * gradient < 1e-3 * curvature:
            return t + gradient / curvature
        if gradient > 0:
            low = t
        else:
            high = t
        t += gradient / curvature
        if not low < t < high:
            t = (low + high) / 2
        _, slope, curve = _point(poisson, y, mean + s * t)
    return t


@kernel
def _integrate(
    poisson: bool,
    y: Floats,
    mean: Floats,
    variance: Floats,
    nodes: Floats,
    log_weights: Floats,
    starts: Ints,
    result: Floats,
) -> None:
    for i in range(len(y)):
        if np.isnan(y[i]):
            continue
        constant = -lgamma(y[i] + 1) if poisson else 0.0
        if variance[i] < KNOWN:
            value, slope, curve = _point(poisson, y[i], mean[i])
            result[0, i], result[1, i], result[2, i] = value + constant, slope, -curve
            continue
        s = sqrt(variance[i])
        mode = _mode(poisson, y[i], mean[i], s)
        centre = mean[i] + s * mode
        peak, _, curve = _point(poisson, y[i], centre)
        scale = 1 / sqrt(1 + variance[i] * curve)
        rule = 0
        while rule < len(starts) - 2 and starts[rule + 1] - starts[rule] < 7 + 10 * variance[i]:
            rule += 1
        sign = 1 - 2 * y[i]
        against = 0.0 if poisson else exp(min(sign * centre, 300.0))
        m0 = m1 = m2 = m3 = m4 = 0.0
        for k in range(starts[rule], starts[rule + 1]):
            u = scale * nodes[k]
            prior = log_weights[k] - u * (mode + u / 2)
            if poisson:
                mass = exp(prior + y[i] * s * u - curve * np.expm1(min(s * u, 300.0)))
            else:
                mass = exp(prior) * (1 + against) / (1 + against * exp(min(sign * s * u, 300.0)))
            m0 += mass
            m1 += mass * u
            m2 += mass * u**2
            m3 += mass * u**3
            m4 += mass * u**4
        m1, m2, m3, m4 = m1 / m0, m2 / m0, m3 / m0, m4 / m0
        second = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * second**2
        result[0, i] = peak + constant - mode**2 / 2 + log(scale * m0)
        result[1, i] = (mode + m1) / s
        result[2, i] = min(second - 1, 0.0) / s**2
        result[3, i] = third / s**3
        result[4, i] = fourth / s**4
