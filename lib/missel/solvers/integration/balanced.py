"""A small weighted sample that has nearly the means of a large one.

The large sample is halved again and again. Neighbours are paired, and the pairs are split so that
the two halves agree in their totals. A fair coin then picks a half, so a weighted sum of anything
stays unbiased, as in the cube method of Deville and Tille (2004). What little imbalance is left is
taken up by calibrating the weights (Deville and Sarndal, 1992).
"""

from math import floor, sqrt

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

SWEEPS = 6


def balanced_sample(
    shares: Floats, features: Floats, rows: Ints, size: int, pool: int, uniforms: Floats
) -> tuple[Ints, Floats]:
    """For each of these rows, `size` of its points with new shares, balanced on the `features`.

    A row's `shares` sum to 1. The halving starts from `pool` points, which is `size` times a
    power of two. Points with extreme features are taken more often, and weigh less.
    """
    picked, kept = np.empty((len(rows), size), np.int64), np.empty((len(rows), size))
    _balance(shares, features, rows, pool, uniforms, picked, kept)
    return picked, kept


@kernel
def _balance(
    shares: Floats,
    features: Floats,
    rows: Ints,
    pool: int,
    uniforms: Floats,
    picked: Ints,
    kept: Floats,
) -> None:
    _, count, width = features.shape
    size = picked.shape[1]
    centre, gap, oddness = np.empty(width), np.empty(width + 1), np.empty(count)
    members, values = np.empty(pool, np.int64), np.empty((pool, width + 1))
    differences, signs = np.empty((pool // 2, width + 1)), np.empty(pool // 2)
    for place, i in enumerate(rows):
        for f in range(width):
            centre[f] = 0.0
        for k in range(count):
            for f in range(width):
                centre[f] += shares[i, k] * features[i, k, f]
        variance = 1e-300
        for k in range(count):
            square = 0.0
            for f in range(width):
                square += (features[i, k, f] - centre[f]) ** 2
            oddness[k] = square
            variance += shares[i, k] * square
        total = 0.0
        for k in range(count):
            oddness[k] = sqrt(1 + oddness[k] / variance)
            total += shares[i, k] * oddness[k]
        u, k, passed = uniforms[i], 0, 0.0
        for n in range(pool):
            while (n + u) / pool * total > passed + shares[i, k] * oddness[k] and k + 1 < count:
                passed, k = passed + shares[i, k] * oddness[k], k + 1
            members[n] = k
            for f in range(width):
                values[n, f] = (features[i, k, f] - centre[f]) / oddness[k]
            values[n, width] = sqrt(variance) / oddness[k]
        left = pool
        while left > size:
            left //= 2
            for f in range(width + 1):
                gap[f] = 0.0
            for n in range(left):
                signs[n] = 0.0
                for f in range(width + 1):
                    differences[n, f] = values[2 * n, f] - values[2 * n + 1, f]
            for _ in range(1 if left > 2 * size else 3):
                for n in range(left):
                    along = 0.0
                    for f in range(width + 1):
                        gap[f] -= signs[n] * differences[n, f]
                        along += gap[f] * differences[n, f]
                    signs[n] = -1.0 if along > 0 else 1.0
                    for f in range(width + 1):
                        gap[f] += signs[n] * differences[n, f]
            u = 4099 * u - floor(4099 * u) if left == pool // 2 else 2 * u - floor(2 * u)
            for n in range(left):
                taken = 2 * n + ((signs[n] > 0) == (u < 0.5))
                members[n] = members[taken]
                for f in range(width + 1):
                    values[n, f] = values[taken, f]
        for n in range(size):
            picked[place, n], kept[place, n] = members[n], total / size / oddness[members[n]]
        _calibrate(features[i], centre, picked[place], kept[place])


@kernel
def _calibrate(features: Floats, centre: Floats, picked: Ints, shares: Floats) -> None:
    """Move the shares toward the right mean of each feature in turn, none by more than a half."""
    for _ in range(SWEEPS):
        total = 0.0
        for n in range(len(shares)):
            total += shares[n]
        for n in range(len(shares)):
            shares[n] /= total
        for f in range(len(centre)):
            mean = square = largest = 0.0
            for n, k in enumerate(picked):
                mean += shares[n] * features[k, f]
            for n, k in enumerate(picked):
                square += shares[n] * (features[k, f] - mean) ** 2
                largest = max(largest, abs(features[k, f] - mean))
            if largest > 1e-7 * (1 + abs(mean)):
                tilt = min(max((centre[f] - mean) / square, -0.5 / largest), 0.5 / largest)
                for n, k in enumerate(picked):
                    shares[n] *= 1 + tilt * (features[k, f] - mean)
