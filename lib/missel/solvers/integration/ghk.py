"""Quasi-random draws of a normal vector whose entries lie in intervals, one entry after another.

This is the simulator of Geweke, Hajivassiliou and Keane, on a randomly shifted Kronecker sequence.
"""

from functools import cache
from math import erfc, floor, log, sqrt

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel


@cache
def _increments(size: int) -> Floats:
    """The golden ratio, and then square roots of primes."""
    primes = [p for p in range(2, 12 * size + 12) if p != 5 and all(p % q for q in range(2, p))]
    return np.append((sqrt(5) - 1) / 2, np.sqrt(primes[:size]) % 1)


def draw_truncated(
    means: Floats,
    chances: Floats,
    first: Ints,
    roots: Floats,
    limits: Floats,
    uniforms: Floats,
    size: int,
    scale: float,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """`size` points for each row `i`, from the mixture of its components `first[i]:first[i + 1]`.

    These have their own `means` and `chances`, and share a Cholesky factor and lower and upper
    `limits`. Entries without limits are drawn `scale` times too wide. The results are each point's
    component, the point, the same standardised, its log density within its component, and the log
    of that density over the one it was drawn from.
    """
    rows, dimension = roots.shape[:2]
    components = np.empty((rows, size), np.int64)
    points, standard = np.empty((2, rows, size, dimension))
    log_density, log_ratio = np.empty((2, rows, size))
    steps = _increments(dimension)
    shifts = (uniforms[:, None] * 8191.0 * (1 + 37 * steps) ** 2) % 1
    _draw(
        *(means, chances, first, roots, limits, shifts, steps, scale),
        *(components, points, standard, log_density, log_ratio),
    )
    return components, points, standard, log_density, log_ratio


@kernel
def _quantile(p: float) -> float:
    """The normal quantile, to 1e-9 (Acklam's rational approximation)."""
    q = p - 0.5
    if abs(q) <= 0.47575:
        r = q * q
        top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r
        top = ((top + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
        low = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r
        return q * top / (((low + 66.80131188771972) * r - 13.28068155288572) * r + 1)
    r = sqrt(-2 * log(max(min(p, 1 - p), 1e-300)))
    top = ((-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838) * r
    top = ((top - 2.549732539343734) * r + 4.374664141464968) * r + 2.938163982698783
    low = ((0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996) * r
    tail = top / ((low + 3.754408661907416) * r + 1)
    return tail if q < 0 else -tail


@kernel
def _within(low: float, high: float, u: float) -> tuple[float, float]:
    """A standard normal's quantile within an interval, and the interval's probability."""
    sign = 1.0
    if low > -high:  # The lower tail keeps its precision.
        low, high, sign = -high, -low, -1.0
    below = erfc(-low / sqrt(2.0)) / 2 if low > -38 else 0.0
    mass = max(erfc(-high / sqrt(2.0)) / 2 - below, 1e-300)
    return sign * min(max(_quantile(below + u * mass), low), high), mass


@kernel
def _draw(
    means: Floats,
    chances: Floats,
    first: Ints,
    roots: Floats,
    limits: Floats,
    shifts: Floats,
    steps: Floats,
    scale: float,
    components: Ints,
    points: Floats,
    standard: Floats,
    log_density: Floats,
    log_ratio: Floats,
) -> None:
    rows, size, dimension = points.shape
    for i in range(rows):
        constant, widening, free = -dimension * log(2 * np.pi) / 2, 0.0, 0
        for a in range(dimension):
            constant -= log(roots[i, a, a])
            if limits[i, a, 0] == -np.inf and limits[i, a, 1] == np.inf:
                widening, free = widening + log(scale), free + 1
        c, passed, single = first[i], 0.0, first[i + 1] - first[i] == 1
        for k in range(size):
            level = (k + shifts[i, dimension]) / size
            while level > passed + chances[c] and c + 1 < first[i + 1]:
                passed, c = passed + chances[c], c + 1
            components[i, k] = c
            squares, ratio, masses = 0.0, widening, 1.0
            for a in range(dimension):
                # The first free entry takes the evenly spaced levels, unless components do.
                u = shifts[i, a] + k * steps[(a + free) % dimension]
                u = level if single and a == (dimension - free) % dimension else u - floor(u)
                centre = means[c, a]
                for b in range(a):
                    centre += roots[i, a, b] * standard[i, k, b]
                low, high, root = limits[i, a, 0], limits[i, a, 1], roots[i, a, a]
                if low == -np.inf and high == np.inf:
                    drawn = _quantile(u)
                    e = scale * drawn
                    ratio += (drawn * drawn - e * e) / 2
                else:
                    e, mass = _within((low - centre) / root, (high - centre) / root, u)
                    if mass < 1e-100 or masses < 1e-100:  # Before their product can underflow.
                        ratio, masses = ratio + log(masses), 1.0
                    masses *= mass
                standard[i, k, a], points[i, k, a] = e, centre + root * e
                squares += e * e
            log_density[i, k], log_ratio[i, k] = constant - squares / 2, ratio
            if masses < 1:
                log_ratio[i, k] += log(masses)
