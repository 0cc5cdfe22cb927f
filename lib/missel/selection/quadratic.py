"""Penalised minima of a quadratic approximation to the log-likelihood, along a path of strengths.

Shi (2012), section 4.4, with the one-step weights of Zou and Li (2008).
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.options.analysis import Options
from missel.path import Candidate
from missel.solvers.descent import Descent, term_sizes
from missel.solvers.penalties import PENALTIES, Penalty, term_loadings
from missel.tables.column import Column

N_STRENGTHS = 80


class Terms(Protocol):
    """Coefficients that are selected in terms: a Design's regressors, or a chain's edges.

    Term `g` has the coefficients `starts[g]:starts[g + 1]`. Those before the first are intercepts.
    A derived term enters only beside those that it `needs`.
    """

    @property
    def starts(self) -> Ints: ...

    @property
    def keep(self) -> tuple[int, ...]: ...

    @property
    def needs(self) -> dict[int, tuple[int, ...]]: ...

    @property
    def n_terms(self) -> int: ...

    @property
    def n_observed(self) -> int: ...

    def regressors_of(self, terms: Ints) -> Ints: ...


@dataclass(frozen=True)
class Penalised:
    """The penalty on a design's terms. The objective is `-log_likelihood / unit + penalty`."""

    design: Terms
    penalty: Penalty
    loadings: Floats
    """What multiplies the strength for each term: zero for a forced one."""
    unit: float
    """The rows, over a Gaussian outcome's variance, as in penalised least squares."""
    scales: Floats | float = 1.0
    """What each term's size is divided by before the penalty sees it."""
    raw: bool = False
    """Whether the variance is left out of the `unit`, under `penalty_scale: raw`."""

    @classmethod
    def of(
        cls,
        design: Terms,
        slopes: Floats,
        dispersion: float,
        options: Options,
        scales: Floats | float = 1.0,
    ) -> Self:
        """The penalty that the options ask for, given the unpenalised estimates."""
        widths, sizes = np.diff(design.starts).astype(float), term_sizes(slopes, design.starts)
        loadings = term_loadings(options.penalty, widths, sizes / scales)
        loadings[list(design.keep)] = 0.0
        raw = options.penalty_scale == "raw"
        unit = design.n_observed / (1.0 if raw else dispersion)
        return cls(design, PENALTIES[options.penalty], loadings, unit, scales, raw)

    def unit_at(self, dispersion: float) -> float:
        return self.unit if self.raw else self.design.n_observed / dispersion

    def _sizes(self, slopes: Floats) -> Floats:
        return term_sizes(slopes, self.design.starts) / self.scales

    def value(self, slopes: Floats, strength: float) -> float:
        return float(self.penalty.value(self._sizes(slopes), strength * self.loadings).sum())

    def weights(self, slopes: Floats, strength: float) -> Floats:
        """Each term's lasso weight in the local linear approximation at `slopes`."""
        return self.penalty.slope(self._sizes(slopes), strength * self.loadings) / self.scales

    def solve(
        self, descent: Descent, linear: Floats, weights: Floats, start: Floats
    ) -> tuple[Floats, bool]:
        """Minimise the weighted lasso problem. A product that enters frees its main effects."""
        starts, parents = self.design.starts, self.design.needs
        while True:
            start, converged = descent.solve(linear, weights, start)
            if not parents:
                return start, converged
            active = term_sizes(start, starts) > 0
            needed = [j for g, pair in parents.items() if active[g] for j in pair]
            absent = [j for j in needed if not active[j] and weights[j] > 0]
            if not absent:
                return start, converged
            weights = np.where(np.isin(np.arange(len(weights)), absent), 0.0, weights)

    def strengths(self, hessian: Floats, estimates: Floats) -> Floats:
        """From a strength that leaves only the forced terms, down to no penalty at all."""
        free, starts = self.loadings > 0, self.design.starts
        if not free.any():
            return np.zeros(1)
        linear = hessian @ estimates
        null = restricted_minimum(hessian, linear, self.design.regressors_of(np.flatnonzero(~free)))
        score_norms = term_sizes(linear - hessian @ null, starts) * self.scales
        top = ((score_norms + self._sizes(estimates))[free] / self.loadings[free]).max()
        # A term of pure noise enters at about one standard error of its score.
        score_errors = term_sizes(np.sqrt(hessian.diagonal()), starts) / np.sqrt(np.diff(starts))
        noise = (score_errors * self.scales)[free] / self.loadings[free] / np.sqrt(self.unit)
        bottom = min(float(np.median(noise)) / 20, top / 100)
        return np.append(np.geomspace(top * 1.001 + 1e-12, bottom + 1e-14, N_STRENGTHS), 0.0)

    def sensitivity(self, information: Floats, candidate: Candidate, anchor: Floats) -> Floats:
        """The matrix that turns the MLE into the non-zero penalised estimates: half a sandwich.

        `anchor` is where the penalty was linearised (Garcia et al., 2010, section 3).
        """
        starts, terms = self.design.starts, candidate.support
        regressors, sizes = (
            self.design.regressors_of(terms),
            term_sizes(candidate.estimates, starts),
        )
        curvatures = self.weights(anchor, candidate.strength) / np.maximum(sizes, 1e-12)
        # The main effects of a product in the model are freed of the penalty: see `solve`.
        curvatures[[j for g, pair in self.design.needs.items() if g in terms for j in pair]] = 0.0
        by_regressor = np.append(np.zeros(starts[0]), np.repeat(curvatures, np.diff(starts)))
        bread = information + self.unit * np.diag(by_regressor)
        return np.asarray(
            np.linalg.solve(bread[regressors][:, regressors], information[regressors])
        )


def unit_size(column: Column) -> float:
    """How many of the user's units one step of a column's regressor is. A factor of several levels
    has no unit, and stays standardised."""
    return 1 / abs(float(column.from_user_terms[1, 1])) if column.width == 1 else 1.0


def restricted_minimum(hessian: Floats, linear: Floats, regressors: Ints) -> Floats:
    """Minimise `b'Hb / 2 - linear'b` with all coefficients but those of `regressors` at zero."""
    solution = np.zeros(len(linear))
    solution[regressors] = np.linalg.solve(
        hessian[regressors[:, None], regressors], linear[regressors]
    )
    return solution


def support_of(design: Terms, slopes: Floats) -> tuple[int, ...]:
    """The terms that are not zero, with the forced ones and every product's main effects."""
    terms = {*np.flatnonzero(term_sizes(slopes, design.starts)).tolist(), *design.keep}
    parents = design.needs
    return tuple(sorted(terms.union(*(parents.get(g, ()) for g in terms))))


@dataclass(frozen=True)
class Point:
    """A penalised estimate."""

    slopes: Floats
    strength: float
    converged: bool


def one_step_path(
    penalised: Penalised, information: Floats, estimates: Floats, strength: float | None
) -> dict[tuple[int, ...], Point]:
    """Each support on the path, or at the one strength, with its least penalised estimate."""
    hessian = information / penalised.unit
    strengths = penalised.strengths(hessian, estimates) if strength is None else [strength]
    linear, slopes, points = hessian @ estimates, np.zeros(len(estimates)), {}
    descent = Descent(hessian, penalised.design.starts)
    for level in strengths:
        weights = penalised.weights(estimates, level)
        slopes, converged = penalised.solve(
            descent, linear, weights, slopes if level else estimates
        )
        points[support_of(penalised.design, slopes)] = Point(slopes, float(level), converged)
    return points
