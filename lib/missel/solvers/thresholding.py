"""Iterative hard thresholding for the best fit of a given size (Xu, 2012, section 2.3.2)."""

from collections.abc import Iterator

import numpy as np

from missel.solvers.sparse import SparseFit, Support, WideModel, largest

STEPS = (4.0, 2.0, 1.0)
"""The step lengths tried, as multiples of a Newton step in one coefficient."""


def hard_threshold(model: WideModel, start: SparseFit, size: int) -> SparseFit:
    """Climb from `start` to a local maximum of the likelihood over supports of `size` groups.

    A step moves along the gradient, keeps the largest groups and refits them. It is taken only if
    the likelihood rises.
    """
    fit = model.fit(next(_supports(model, start, size, (1.0,))), start)
    while True:
        for support in _supports(model, fit, size, STEPS):
            if support == fit.support:
                return fit
            trial = model.fit(support, fit)
            if trial.value < fit.value:
                fit = trial
                break
        else:
            return fit


def _supports(
    model: WideModel, fit: SparseFit, size: int, steps: tuple[float, ...]
) -> Iterator[Support]:
    """The largest groups after each step. Those outside the fit keep their order at any length."""
    gradient, total, own = (
        model.gradient(fit.score),
        fit.curvature.sum(),
        np.array(fit.support, int),
    )
    outside = model.by_group(gradient * gradient) / model.widths
    outside[list(model.forced)] = np.inf
    outside[own] = -np.inf
    entering = largest(outside, min(size, len(outside) - len(own)))
    groups, widths = np.append(own, entering), model.widths[own]
    firsts, forced = widths.cumsum() - widths, np.isin(own, model.forced)
    for step in steps:
        moved = (fit.coefficients + step / total * gradient[fit.positions])[1:]
        inside = np.add.reduceat(moved * moved, firsts) / widths
        inside[forced] = np.inf
        sizes = np.append(inside, (step / total) ** 2 * outside[entering])
        yield tuple(sorted(groups[np.argsort(-sizes, kind="stable")[:size]].tolist()))
