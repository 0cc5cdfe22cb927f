"""The group-lasso path of a wide regression (Yuan and Lin, 2006), solved on a working set."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.descent import group_sizes, solve_quadratic
from missel.solvers.sparse import SparseFit, WideModel, largest

SMALLEST_SHARE = 1e-3


def lasso_path(
    model: WideModel, ratio: float, tolerance: float = 1e-2
) -> Iterator[tuple[float, SparseFit]]:
    """Yield each strength and its fit, from the forced groups alone, as long as the caller reads.

    The strength falls by `ratio` a step, and a group's penalty is that times its norm and the root
    of its width. The optimality conditions hold to `tolerance` times the strength.
    """
    loadings = np.sqrt(model.widths)
    loadings[list(model.forced)] = 0.0
    fit = model.fit(())
    pulls = _pulls(model, fit)
    strength = top = float(pulls.max(initial=0.0))
    while strength > SMALLEST_SHARE * top:
        strength *= ratio
        for _ in range(50):
            entering = largest(pulls, max(len(fit.support), 20))
            entering = entering[pulls[entering] > ratio * strength]
            working = np.union1d(np.array(fit.support, np.int64), entering)
            fit = _solve(model, fit, working, strength * loadings[working], tolerance * strength)
            pulls = _pulls(model, fit)
            if pulls.max() <= (1 + tolerance) * strength:
                break
        yield strength, fit


def _pulls(model: WideModel, fit: SparseFit) -> Floats:
    """The strength below which each group outside the fit would enter it."""
    pulls = np.sqrt(model.by_group(model.gradient(fit) ** 2) / model.widths)
    pulls[list(fit.support)] = 0.0
    return pulls


def _solve(
    model: WideModel, near: SparseFit, groups: Ints, weights: Floats, tolerance: float
) -> SparseFit:
    """Proximal Newton steps on some groups."""
    positions = model.positions(groups)
    rows = model.terms[positions].astype(np.float64)
    starts = np.concatenate([[1], 1 + np.cumsum(model.widths[groups])])

    def at(coefficients: Floats) -> SparseFit:
        value, score, curvature = model.loss(coefficients @ rows)
        value += model.loss.ridge * float(coefficients @ coefficients) / 2
        value += float(weights @ group_sizes(coefficients, starts))
        return SparseFit((), positions, coefficients, value, score, curvature)

    fit = at(model.spread(near)[positions])
    for _ in range(50):
        hessian = model.hessian(rows, fit.curvature)
        linear = rows @ fit.score + (hessian @ fit.coefficients)
        linear -= model.loss.ridge * fit.coefficients
        target, _ = solve_quadratic(hessian, linear, starts, weights, fit.coefficients, tolerance)
        step = target - fit.coefficients
        trials = (at(fit.coefficients + step / 2**halvings) for halvings in range(20))
        better = next((trial for trial in trials if trial.value < fit.value), None)
        if better is None:
            break
        fit = better
        surprise = rows @ fit.score - model.loss.ridge * fit.coefficients - linear
        if np.abs(surprise + hessian @ target).max() <= tolerance:
            break
    active = (group_sizes(fit.coefficients, starts) > 0) | (weights == 0)
    held = np.concatenate([[True], np.repeat(active, model.widths[groups])])
    return replace(
        fit,
        support=tuple(groups[active].tolist()),
        positions=positions[held],
        coefficients=fit.coefficients[held],
    )
