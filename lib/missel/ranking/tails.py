"""The far tail of a weighted sum of errors that are not normal, by a saddlepoint.

A t test is far too ready where a skewed feature meets a small class or a skewed outcome, and among
thousands of features the far tail decides. Here the errors are drawn from the feature's own
residuals (Davison and Hinkley, 1988).
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from missel.arrays import Bools, Floats

NEGLIGIBLE = 0.1
"""A change in the logarithm of a p-value."""
FARTHEST = 6.0
"""Whether a shape matters is judged no further out than this many standard errors."""
GROWTH = 1.6
"""Sorted cells are pooled into runs that grow by this factor from each end."""


def equivalent_z(z: Floats, loadings: Floats, errors: Floats, left: Floats, seen: Bools) -> Floats:
    """The normal deviate that is as rare, in either direction, as `z` standard deviations of the
    sum. Arrays have a row for each feature, and are 0 where it is not `seen`.

    The fit absorbs much of an outlier in a row of high leverage, so each error is divided by the
    share that is `left` of it.
    """
    counts = seen.sum(axis=1, keepdims=True)
    restored = errors * (left * seen).sum(axis=1, keepdims=True) / counts / left
    swollen = np.maximum((restored**2).sum(axis=1) / ((errors**2).sum(axis=1) + 1e-300), 1.0)
    errors = restored
    errors = (errors - errors.sum(axis=1, keepdims=True) / counts) * seen
    errors = errors / np.sqrt((errors**2).sum(axis=1, keepdims=True) / counts + 1e-300)
    loadings = loadings / np.sqrt((loadings**2).sum(axis=1, keepdims=True))
    e2, a2, near = errors**2, loadings**2, np.minimum(z, FARTHEST)
    skewness = (e2 * errors).sum(axis=1) / counts[:, 0] * (a2 * loadings).sum(axis=1)
    kurtosis = ((e2**2).sum(axis=1) / counts[:, 0] - 3) * (a2**2).sum(axis=1)
    edgeworth = (skewness * near**3 / 6) ** 2 / 2 + kurtosis * near**4 / 24
    if not (own := edgeworth > NEGLIGIBLE).any():
        return z
    (a, rows), (e, chances) = _pooled(loadings[own], seen[own]), _pooled(errors[own], seen[own])
    chances /= counts[own]
    reach = z[own] / np.sqrt(swollen[own])
    both = np.logaddexp(*(_log_tail(reach, sign * a, rows, e, chances) for sign in (1, -1)))
    found = z.copy()
    found[own] = -ndtri_exp(np.minimum(both, 0.0) - np.log(2))
    return found


def _pooled(cells: Floats, seen: Bools) -> tuple[Floats, Floats]:
    """The means and the sizes of runs of the sorted cells."""
    n, order = cells.shape[1], np.argsort(cells, axis=1, kind="stable")
    ends = (GROWTH ** np.arange(np.log(n / 2) / np.log(GROWTH))).astype(np.int64)
    starts = np.unique([0, *ends, n // 2, n - n // 2, *(n - ends)])
    sums, sizes = (
        np.add.reduceat(np.take_along_axis(own, order, 1), starts, axis=1)
        for own in (cells, 1.0 * seen)
    )
    return sums / np.maximum(sizes, 1), sizes


def _log_tail(z: Floats, a: Floats, rows: Floats, e: Floats, chances: Floats) -> Floats:
    """By Barndorff-Nielsen's r*. The variance that pooling has lost is added as a normal part."""
    rest = np.maximum(1 - (rows * a**2).sum(axis=1) * (chances * e**2).sum(axis=1), 1e-6)
    products, powers = a[:, :, None] * e[:, None], np.stack([chances * e**k for k in range(3)], 2)
    largest = products.max(axis=2)
    products -= largest[:, :, None]
    t, low, high = np.minimum(z, 1 / largest.max(axis=1)), 0 * z, z / rest
    exponent, curvature, active = 0 * z, 0 * z, np.arange(len(z))
    for _ in range(60):
        at, own, count, normal = t[active], a[active], rows[active], rest[active]
        tilted = np.exp(at[:, None, None] * products[active]) @ powers[active]
        total = np.maximum(tilted[..., 0], 1e-300)
        mean, square = tilted[..., 1] / total, tilted[..., 2] / total
        cumulant = (count * (np.log(total) + at[:, None] * largest[active])).sum(axis=1)
        exponent[active] = at * z[active] - cumulant - normal * at**2 / 2
        curvature[active] = (count * own**2 * np.maximum(square - mean**2, 0)).sum(axis=1) + normal
        gap = z[active] - (count * own * mean).sum(axis=1) - normal * at
        low[active], high[active] = np.where(gap > 0, [at, high[active]], [low[active], at])
        step, going = at + gap / curvature[active], gap**2 > 1e-12 * curvature[active]
        inside = (step > low[active]) & (step < high[active])
        t[active] = np.where(going, np.where(inside, step, (low + high)[active] / 2), at)
        if not len(active := active[going]):
            break
    w = np.sqrt(2 * np.maximum(exponent, 1e-12))
    return np.asarray(np.minimum(log_ndtr(-w - np.log(t * np.sqrt(curvature) / w) / w), -exponent))
