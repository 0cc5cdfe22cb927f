"""Iterative hard thresholding for the best fit of a given size (Xu, 2012, section 2.3.2)."""

import numpy as np

from missel.arrays import Floats
from missel.solvers.sparse import SparseFit, Support, WideModel, largest

STEPS = (4.0, 2.0, 1.0)
"""The step lengths tried, as multiples of a Newton step in one coefficient."""


def hard_threshold(model: WideModel, start: SparseFit, size: int) -> SparseFit:
    """Climb from `start` to a local maximum of the likelihood over supports of `size` groups.

    A step moves along the gradient, keeps the largest groups and refits them. It is taken only if
    the likelihood rises.
    """
    moved = model.padded(start) + model.gradient(start.score) / start.curvature.sum()
    fit = model.fit(_largest_groups(model, moved, size), start)
    while True:
        coefficients = model.padded(fit)
        direction = model.gradient(fit.score) / fit.curvature.sum()
        for step in STEPS:
            support = _largest_groups(model, coefficients + step * direction, size)
            if support == fit.support:
                return fit
            trial = model.fit(support, fit)
            if trial.value < fit.value:
                fit = trial
                break
        else:
            return fit


def _largest_groups(model: WideModel, coefficients: Floats, size: int) -> Support:
    sizes = model.by_group(coefficients**2) / model.widths
    sizes[list(model.forced)] = np.inf
    return tuple(np.sort(largest(sizes, size)).tolist())
