"""Censored cells at their means, for screening."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.flexible import find_margins
from missel.readers.blocks import chunks

POINTS = 32
"""Of the quadrature within a censored cell's limits."""


def with_censored_means(design: Design, distributions: str) -> Iterator[tuple[Ints, Floats]]:
    """The censored columns, some at a time and one a row, standardised anew, with each censored
    cell at its mean between its limits. Those under `below_limit` can be thousands."""
    many = np.array([j for j in design.censored if design.columns[j].below_limit], np.int64)
    for part in chunks(len(many), len(design.y)):
        own = many[part]
        limits = np.array([design.censored[j][:, 1] for j in own.tolist()])
        zeros = np.array(
            [-design.columns[j].centre / design.columns[j].scale for j in own.tolist()]
        )
        cells = _below_one_limit(design.values.T[own], limits, zeros, distributions != "normal")
        yield own, _standardised(cells)
    for j in design.censored.keys() - set(many.tolist()):
        yield np.array([j]), _standardised(_within_limits(design, j, distributions)[None])


def _standardised(cells: Floats) -> Floats:
    counts = np.maximum(np.count_nonzero(~np.isnan(cells), axis=1, keepdims=True), 1)
    centred = cells - np.nansum(cells, axis=1, keepdims=True) / counts
    deviations = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / counts)
    return np.asarray(centred / np.where(deviations > 0, deviations, 1.0))


def _within_limits(design: Design, j: int, distributions: str) -> Floats:
    """Under the column's own distribution."""
    cells, margin = design.values[:, j].copy(), find_margins(design, [j], distributions)[j]
    rows = np.flatnonzero(np.isfinite(design.censored[j]).any(axis=1))
    low, high = ndtr(margin.to_intervals(*design.censored[j][rows].T)).T[:, :, None]
    scores = ndtri(low + (high - low) * (np.arange(POINTS) + 0.5) / POINTS)
    means = np.interp(scores, margin.scores, margin.values).mean(axis=1)
    cells[rows] = np.where((low < high)[:, 0], means, 0.0).clip(*design.censored[j][rows].T)
    return cells


def _below_one_limit(cells: Floats, limits: Floats, zeros: Floats, skewed: bool) -> Floats:
    """Under a normal distribution, or a lognormal one if that fits better: by regression of the
    measured values on their normal scores (Helsel and Cohn, 1988). `zeros` are the user's."""
    low, ordered = np.isfinite(limits), np.sort(cells, axis=1)
    n_low, seen = low.sum(axis=1, keepdims=True), ~np.isnan(ordered)
    n_seen = seen.sum(axis=1, keepdims=True)
    total, count = np.maximum(n_low + n_seen, 1), np.maximum(n_seen, 1)
    ranks = np.where(seen, n_low + np.arange(cells.shape[1]) + 0.5, total / 2)
    scores, share = ndtri(ranks / total), (n_low / total).clip(1e-9, 1 - 1e-9)
    edge, centre = ndtri(share), (scores * seen).sum(axis=1, keepdims=True) / count
    scores = (scores - centre) * seen

    def line(values: Floats) -> tuple[Floats, Floats, Floats]:
        """Its mean, its deviation, and the share of the values' variance that it explains."""
        mean = np.where(seen, values, 0.0).sum(axis=1, keepdims=True) / count
        values = np.where(seen, values - mean, 0.0)
        cross, squares, spread = (
            (a * b).sum(axis=1, keepdims=True) + 1e-300
            for a, b in ((scores, values), (scores, scores), (values, values))
        )
        slope = cross / squares
        return mean - slope * centre, slope, slope * cross / spread

    mean, deviation, fit = line(ordered)
    means = mean - deviation * np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / share
    positive = ordered[:, :1] - zeros[:, None] > 1e-9
    mean, deviation, other = line(np.log(np.where(positive, ordered - zeros[:, None], 1.0)))
    logarithm = mean + deviation**2 / 2 + log_ndtr(edge - deviation) - np.log(share)
    lognormal = zeros[:, None] + np.exp(np.minimum(logarithm, 700))
    means = np.where(skewed & positive & (other > fit + 1e-9), lognormal, means)
    return np.where(low, np.minimum(means, limits), cells)
