"""A continuous column's own distribution, as a monotone map to and from normal scores.

This is the margin of a Gaussian copula (Hoff, 2007). A value that many rows share stands for an
interval of scores.
"""

import numpy as np
from scipy.special import ndtri

from missel.arrays import Floats

FEWEST_CELLS = 20
NEGLIGIBLE = 0.012
"""A departure from normality that is too small to matter, whatever the number of rows."""


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _mean_scores(counts: Floats) -> tuple[Floats, Floats]:
    """The edges of the intervals of scores that have these shares, and the mean within each."""
    shares = counts / counts.sum()
    edges = ndtri(np.concatenate([[0.0], shares.cumsum()[:-1].clip(max=1 - 1e-12), [1.0]]))
    return edges, -np.diff(_density(edges)) / shares


def normal_scores(values: Floats) -> Floats:
    """Each cell's mean score within the interval that its rank gives it. NaN stays NaN."""
    seen, scores = ~np.isnan(values), np.full(len(values), np.nan)
    _, which, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    if len(counts):
        scores[seen] = _mean_scores(counts.astype(float))[1][which]
    return scores


def departs_from_normal(values: Floats) -> bool:
    """Whether the observed cells are too far from normal for chance, and far enough to matter.

    The measure is one less the squared correlation of a normal quantile plot (Shapiro and Francia,
    1972). Its bound is the level of 1 in 2,000 in Royston's (1993) approximation.
    """
    cells = np.sort(values[~np.isnan(values)])
    if len(cells) < FEWEST_CELLS or cells[0] == cells[-1]:
        return False
    quantiles = ndtri((np.arange(len(cells)) + 0.625) / (len(cells) + 0.25))
    departure = 1 - np.corrcoef(cells, quantiles)[0, 1] ** 2
    u = np.log(len(cells))
    mean, deviation = -1.2725 + 1.0521 * (np.log(u) - u), 1.0308 - 0.26758 * (np.log(u) + 2 / u)
    return bool(departure > max(np.exp(mean + 3.3 * deviation), NEGLIGIBLE))
