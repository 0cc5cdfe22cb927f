"""The group-lasso path of a wide regression (Yuan and Lin, 2006), solved on a working set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.descent import term_sizes
from missel.solvers.penalties import Lasso
from missel.solvers.proximal import minimise_penalised, point_at
from missel.solvers.sparse import SparseFit, WideModel

SMALLEST_SHARE = 1e-3


@dataclass(frozen=True)
class _Objective:
    """A wide model's ridged loss, as a function of all its coefficients."""

    model: WideModel

    def fit(self, coefficients: Floats, terms: Ints) -> SparseFit:
        support = tuple(terms.tolist())
        return self.model.at(support, coefficients[self.model.positions(support)])

    def evaluate(self, coefficients: Floats) -> tuple[float, Floats]:
        model, ridge = self.model, self.model.ridge
        held = np.flatnonzero(coefficients)
        value, score, _ = model.loss(coefficients[held] @ model.regressors[held])
        value += ridge * float(coefficients @ coefficients) / 2
        return value, ridge * coefficients - model.gradient(score)

    def hessian(self, coefficients: Floats, regressors: Ints) -> Floats:
        rows = self.model.regressors[regressors].astype(np.float64)
        return self.model.hessian(rows, self.model.loss(coefficients[regressors] @ rows)[2])


def lasso_path(
    model: WideModel, ratio: float, tolerance: float = 1e-2
) -> Iterator[tuple[float, SparseFit]]:
    """Yield each strength and its fit, from the forced terms alone, as long as the caller reads.

    The strength falls by `ratio` a step, and a term's penalty is that times its norm and the root
    of its width. The optimality conditions hold to `tolerance` times the strength.
    """
    objective, starts = _Objective(model), np.concatenate([[0], model.starts])
    loadings = np.sqrt(np.diff(starts))
    point = point_at(objective, model.padded(model.fit(())))
    strength = top = float((term_sizes(point.gradient, starts) / loadings).max())
    loadings[[0, *(1 + term for term in model.forced)]] = 0.0
    while strength > SMALLEST_SHARE * top:
        strength *= ratio
        levels = strength * loadings
        point = minimise_penalised(objective, starts, Lasso(), levels, point, tolerance * strength)
        held = (term_sizes(point.coefficients, starts) > 0) | (loadings == 0)
        yield strength, objective.fit(point.coefficients, np.flatnonzero(held[1:]))
