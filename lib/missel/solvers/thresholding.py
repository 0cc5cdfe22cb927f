"""Iterative hard thresholding for the best fit of a given size (Xu, 2012, section 2.3.2)."""

from collections.abc import Iterator, Sequence

import numpy as np

from missel.arrays import Floats
from missel.solvers.sparse import SparseFit, Support, WideModel, largest

STEPS = (4.0, 2.0, 1.0)
"""The step lengths tried, as multiples of a Newton step in one coefficient."""


def hard_threshold(model: WideModel, starts: Sequence[SparseFit], size: int) -> list[SparseFit]:
    """Climb from each start to a local maximum of the likelihood over supports of `size` terms.

    A step moves along the gradient, keeps the largest terms and refits them. It is taken only if
    the likelihood rises. The climbs go in step, so that one pass over the regressors serves them
    all.
    """
    fits = [
        model.fit(next(_supports(model, start, gradient, size, (1.0,))), start)
        for start, gradient in zip(starts, model.gradients([s.score for s in starts]), strict=True)
    ]
    climbing = list(range(len(fits)))
    while climbing:
        gradients, before = model.gradients([fits[k].score for k in climbing]), list(fits)
        for k, gradient in zip(climbing, gradients, strict=True):
            fits[k] = _step(model, fits[k], gradient, size)
        climbing = [k for k in climbing if fits[k] is not before[k]]
    return fits


def _step(model: WideModel, fit: SparseFit, gradient: Floats, size: int) -> SparseFit:
    for support in _supports(model, fit, gradient, size, STEPS):
        if support == fit.support:
            break
        if (trial := model.fit(support, fit)).value < fit.value:
            return trial
    return fit


def _supports(
    model: WideModel, fit: SparseFit, gradient: Floats, size: int, steps: tuple[float, ...]
) -> Iterator[Support]:
    """The largest terms after each step. Those outside the fit keep their order at any length."""
    total, own = fit.curvature.sum(), np.array(fit.support, int)
    outside = model.by_term(gradient * gradient) / model.widths
    outside[list(model.forced)] = np.inf
    outside[own] = -np.inf
    entering = largest(outside, min(size, len(outside) - len(own)))
    terms, widths = np.append(own, entering), model.widths[own]
    firsts, forced = widths.cumsum() - widths, np.isin(own, model.forced)
    for step in steps:
        moved = (fit.coefficients + step / total * gradient[fit.positions])[1:]
        inside = np.add.reduceat(moved * moved, firsts) / widths
        inside[forced] = np.inf
        sizes = np.append(inside, (step / total) ** 2 * outside[entering])
        yield tuple(sorted(terms[np.argsort(-sizes, kind="stable")[:size]].tolist()))
