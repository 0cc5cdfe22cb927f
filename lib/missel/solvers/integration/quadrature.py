"""The integral of an outcome's density over a Gaussian linear predictor.

For `g(m) = log E f(y | m + s t)`, with `t` standard normal, the derivatives of `g` in `m` are the
posterior cumulants of `t`, up to powers of `s`. They give every moment that EM and the information
need. One Gauss-Hermite rule, centred and scaled at the mode, yields them all.
"""

from collections.abc import Callable
from functools import cache
from math import exp, lgamma, log, pi, sqrt

import numpy as np
from scipy.special import roots_hermitenorm

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

RULE_SIZES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 288)
BATCH = 256
"""The compiled rule takes so many cases side by side, which vectorises."""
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


def normalised(log_mass: Floats) -> tuple[Floats, Floats]:
    """The log of each row's total, and the row's shares of it."""
    if log_mass.shape[1] == 1:
        return log_mass[:, 0], np.ones(log_mass.shape)
    if log_mass.shape[1] < RULE_SIZES[0]:  # NumPy reduces short rows slowly.
        log_mass = np.asfortranarray(log_mass)
    peak = log_mass.max(axis=1)
    mass = np.exp(log_mass - peak[:, None])
    total = mass.sum(axis=1)
    return peak + np.log(total), mass / total[:, None]


def _rule_of(variance: Floats) -> Ints:
    """Its position in `RULE_SIZES`."""
    return np.searchsorted(RULE_SIZES[:-1], 7 + 10 * variance)


def rules_for(variance: Floats) -> tuple[Floats, Floats, Ints]:
    """The nodes and weights of all rules, and where that of each variance begins and ends."""
    nodes, weights = map(np.concatenate, zip(*map(normal_rule, (1, *RULE_SIZES)), strict=True))
    starts = np.cumsum([0, 1, *RULE_SIZES], dtype=np.int64)
    rules = (1 + _rule_of(variance)) * (variance >= KNOWN)
    return nodes, weights, np.column_stack([starts[rules], starts[rules + 1]])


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
    rules = _rule_of(variance[rest])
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
def integrate_normals(y: Floats, mean: Floats, variance: Floats, errors: Floats, g: Floats) -> None:
    """The closed form of `g[:3]` for errors from a normal mixture, whose shares, means and
    variances are the rows of `errors`."""
    count, known = errors.shape[1], -1.0
    precisions, constants, logs = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(y)):
        if np.isnan(y[i]):
            continue
        if variance[i] != known:
            known = variance[i]
            for k in range(count):
                precisions[k] = 1 / (known + errors[2, k])
                constants[k] = log(errors[0, k] * sqrt(precisions[k] / (2 * pi)))
        peak = -np.inf
        for k in range(count):
            logs[k] = constants[k] - (y[i] - mean[i] - errors[1, k]) ** 2 * precisions[k] / 2
            peak = max(peak, logs[k])
        if count == 1:
            g[0, i], g[2, i] = logs[0], -precisions[0]
            g[1, i] = (y[i] - mean[i] - errors[1, 0]) * precisions[0]
            continue
        total = first = second = 0.0
        for k in range(count):
            mass, slope = _exp(logs[k] - peak), (y[i] - mean[i] - errors[1, k]) * precisions[k]
            total, first = total + mass, first + mass * slope
            second += mass * (slope * slope - precisions[k])
        first /= total
        g[0, i], g[1, i], g[2, i] = peak + log(total), first, second / total - first * first


@kernel
def _exp(x: float) -> float:
    """The exponential of -700 to 300, in arithmetic that vectorises as a library call does not."""
    x = -700.0 if x < -700.0 else 300.0 if x > 300.0 else x
    halvings = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - halvings * 0.6931471805599453
    series = 1 / 5040 + r * (
        1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r / 479001600)))
    )
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * series)))))
    )
    exponent = np.float64(halvings + (2.0**52 + 1023)).view(np.int64)
    return series * float(np.int64(exponent << 52).view(np.float64))


def logistic(eta: Floats) -> Floats:
    """`log(1 + exp(eta))` and its first two derivatives, along a new first axis."""
    return _logistic(np.ascontiguousarray(eta, float).ravel()).reshape(3, *np.shape(eta))


@kernel
def _logistic(eta: Floats) -> Floats:
    result = np.empty((3, len(eta)))
    values, slopes, curves = result[0], result[1], result[2]
    for i in range(len(eta)):
        tail = _exp(-abs(eta[i]))
        z, likelier = tail / (2 + tail), 1 / (1 + tail)
        series = 0.0
        for k in range(16):  # Of log(1 + tail) = 2 artanh(z).
            series = series * (z * z) + 2 / (31 - 2 * k)
        values[i] = z * series + (eta[i] if eta[i] > 0 else 0.0)
        slopes[i] = likelier if eta[i] > 0 else tail * likelier
        curves[i] = tail * likelier * likelier
    return result


@kernel
def _point(poisson: bool, y: float, predictor: float) -> tuple[float, float, float, float]:
    """The log density, without its constant, as `a - log(b)`; its slope; minus its curvature."""
    if poisson:
        rate = exp(min(predictor, 300.0))
        return y * predictor - rate, 1.0, y - rate, rate
    tail = _exp(-abs(predictor))
    likelier = 1 / (1 + tail)
    chance = likelier if predictor > 0 else tail * likelier
    return y * predictor - max(predictor, 0.0), 1 + tail, y - chance, tail * likelier * likelier


@kernel
def _mode(poisson: bool, y: float, mean: float, s: float) -> float:
    """The posterior mode of `t`, by Newton's method inside a shrinking bracket."""
    _, _, slope, curve = _point(poisson, y, mean)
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
        _, _, slope, curve = _point(poisson, y, mean + s * t)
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
    waiting, counts = np.empty((len(starts) - 1, BATCH), np.int64), np.zeros(len(starts), np.int64)
    for i in range(len(y) + len(waiting)):
        rule = i - len(y)  # After the last case come the batches that are not full.
        if rule < 0:
            if np.isnan(y[i]):
                continue
            result[0, i] = -lgamma(y[i] + 1) if poisson else 0.0
            if variance[i] < KNOWN:
                value, divisor, slope, curve = _point(poisson, y[i], mean[i])
                result[0, i] += value - log(divisor)
                result[1, i], result[2, i] = slope, -curve
                continue
            rule = 0
            while rule < len(starts) - 2 and starts[rule + 1] - starts[rule] < 7 + 10 * variance[i]:
                rule += 1
            waiting[rule, counts[rule]] = i
            counts[rule] += 1
            if counts[rule] < BATCH:
                continue
        if counts[rule]:
            own = slice(starts[rule], starts[rule + 1])
            cases, counts[rule] = waiting[rule, : counts[rule]], 0
            _apply_rule(poisson, cases, y, mean, variance, nodes[own], log_weights[own], result)


@kernel
def _apply_rule(
    poisson: bool,
    cases: Ints,
    y: Floats,
    mean: Floats,
    variance: Floats,
    nodes: Floats,
    log_weights: Floats,
    result: Floats,
) -> None:
    n = len(cases)
    modes, scales, steps, odds = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    factors, masses, moments = np.empty(n), np.empty(n), np.zeros((5, n))
    for c, i in enumerate(cases):
        s = sqrt(variance[i])
        modes[c] = _mode(poisson, y[i], mean[i], s)
        centre = mean[i] + s * modes[c]
        value, divisor, _, curve = _point(poisson, y[i], centre)
        scales[c] = 1 / sqrt(1 + variance[i] * curve)
        result[0, i] += value - modes[c] ** 2 / 2
        sign = 1.0 if poisson else 1 - 2 * y[i]
        steps[c], odds[c] = sign * s * scales[c], curve if poisson else _exp(sign * centre)
        factors[c] = scales[c] if poisson else scales[c] * (1 + odds[c]) / divisor
    for k in range(len(nodes)):
        node, log_weight = nodes[k], log_weights[k]
        if poisson:
            for c in range(n):
                u, move = scales[c] * node, steps[c] * node
                change = y[cases[c]] * move - odds[c] * np.expm1(min(move, 300.0))
                masses[c] = exp(log_weight - u * (modes[c] + u / 2) + change)
        else:
            for c in range(n):
                u = scales[c] * node
                prior = _exp(log_weight - u * (modes[c] + u / 2))
                masses[c] = prior / (1 + odds[c] * _exp(steps[c] * node))
        power = 1.0
        for order in range(5):
            for c in range(n):
                moments[order, c] += power * masses[c]
            power *= node
    for c, i in enumerate(cases):
        share, rate = 1 / moments[0, c], scales[c] / sqrt(variance[i])
        m1, m2 = share * moments[1, c], share * moments[2, c]
        m3, m4 = share * moments[3, c], share * moments[4, c]
        second = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * second**2
        result[0, i] += log(factors[c] * moments[0, c])
        result[1, i] = (modes[c] / scales[c] + m1) * rate
        result[2, i] = min(scales[c] ** 2 * second - 1, 0.0) / variance[i]
        result[3, i], result[4, i] = third * rate**3, fourth * rate**4
