"""Binary rows that share a random effect, summed over its nodes and over their own completions.

A logistic chance is `1 / (1 + odds)`, and the odds are a product of the completion's, the node's
and those of a point of the rule over the normal holes. So the innermost loop needs no exponential,
and nothing is stored beyond one case.
"""

from math import exp, log, sqrt

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel
from missel.solvers.integration.quadrature import rules_for

WIDEST = 28.0
"""The variance up to which a rule that is not moved to the mode errs by under 1e-8."""
LARGEST = 200.0
"""Of each of the three log odds, so that their product stays finite."""
SMALLEST = 1e-30
"""A running product of chances is moved to its logarithm below this."""


def over_nodes(
    y: Floats,
    shifts: Floats,
    pairs: tuple[Floats, Floats, Floats],
    first: tuple[Ints, Ints],
    log_mass: Floats,
) -> tuple[Floats, Floats]:
    """Add the outcomes' log-likelihood to each case's `log_mass` at each node.

    A member has a `y`, and `shifts` of its predictor by node. A pair has a log prior, a mean and a
    variance. `first` has where each case's members begin, and each member's pairs, with the ends.
    The results are each member's slope at each node, and by pair the posterior chance, and that
    times the mean of `g'` squared, of `g''`, and of `g'`.
    """
    signs, (prior, mean, variance) = 2 * y - 1, pairs
    odds = np.exp(np.clip(shifts * -signs[:, None], -LARGEST, LARGEST))
    slopes, moments = np.empty(shifts.shape), np.empty((len(mean), 4))
    by_pair = np.exp(prior), mean, variance, *rules_for(variance)
    _sum_cases(signs, odds, *by_pair, *first, log_mass, slopes, moments)
    return slopes, moments


@kernel
def _sum_cases(
    signs: Floats,
    odds: Floats,
    priors: Floats,
    means: Floats,
    variances: Floats,
    points: Floats,
    weights: Floats,
    spans: Ints,
    first_members: Ints,
    first_pairs: Ints,
    log_mass: Floats,
    slopes: Floats,
    moments: Floats,
) -> None:
    count, most, known = odds.shape[1], 0, -1.0
    for c in range(len(log_mass)):
        most = max(most, first_pairs[first_members[c + 1]] - first_pairs[first_members[c]])
    # By pair and node: the outcome's chance, and its two derivatives in the signed predictor.
    size = most, count
    chances, firsts, seconds = np.empty(size), np.empty(size), np.empty(size)
    inverses, factors = np.empty(size), np.empty(len(points))
    running, shares = np.empty(count), np.empty(count)
    for c in range(len(log_mass)):
        start, base = first_members[c], first_pairs[first_members[c]]
        for t in range(count):
            running[t] = 1.0
        for m in range(start, first_members[c + 1]):
            shifted, total, slope = odds[m], inverses[m - start], slopes[m]
            for t in range(count):
                total[t], slope[t] = 0.0, 0.0
            for p in range(first_pairs[m], first_pairs[m + 1]):
                low, high = spans[p, 0], spans[p, 1]
                if variances[p] != known and high > low + 1:
                    known = variances[p]
                    for k in range(low, high):
                        factors[k] = exp(min(max(sqrt(known) * points[k], -LARGEST), LARGEST))
                own = exp(min(max(-signs[m] * means[p], -LARGEST), LARGEST))
                chance, one, two = chances[p - base], firsts[p - base], seconds[p - base]
                for t in range(count):
                    chance[t], one[t], two[t] = 0.0, 0.0, 0.0
                for k in range(low, high):
                    here, weight = own * factors[k] if high > low + 1 else own, weights[k]
                    for t in range(count):
                        q = 1 / (1 + here * shifted[t])
                        r = here * shifted[t] * q
                        chance[t] += weight * q
                        one[t] += weight * q * r
                        two[t] += weight * q * r * (r - q)
                for t in range(count):
                    total[t] += priors[p] * chance[t]
                    slope[t] += priors[p] * one[t]
            for t in range(count):
                running[t] *= total[t]
                total[t] = 1 / total[t]
                slope[t] *= signs[m] * total[t]
            for t in range(count):
                if running[t] < SMALLEST:
                    log_mass[c, t] += log(running[t])
                    running[t] = 1.0
        peak, whole = -np.inf, 0.0
        for t in range(count):
            log_mass[c, t] += log(running[t])
        for t in range(count):
            peak = max(peak, log_mass[c, t])
        for t in range(count):
            shares[t] = exp(log_mass[c, t] - peak)
        for t in range(count):
            whole += shares[t]
        for m in range(start, first_members[c + 1]):
            total = inverses[m - start]
            for p in range(first_pairs[m], first_pairs[m + 1]):
                chance, one, two = chances[p - base], firsts[p - base], seconds[p - base]
                mass = square = first = second = 0.0
                for t in range(count):
                    share = shares[t] * total[t]
                    mass += share * chance[t]
                    first += share * one[t]
                    second += share * two[t]
                    square += share * one[t] * (one[t] / chance[t])
                scale = priors[p] / whole
                moments[p, 0], moments[p, 1] = scale * mass, scale * square
                moments[p, 2] = scale * min(second - square, 0.0)
                moments[p, 3] = scale * signs[m] * first
