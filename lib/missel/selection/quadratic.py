"""Penalised minima of a quadratic approximation to the log-likelihood, along a path of strengths.

Shi (2012), section 4.4, with the one-step weights of Zou and Li (2008).
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.options.analysis import Options
from missel.path import Candidate
from missel.solvers.descent import group_sizes, solve_quadratic
from missel.solvers.penalties import PENALTIES, Penalty, group_loadings

N_STRENGTHS = 80


class Groups(Protocol):
    """Coefficients that are selected in groups: a Design's terms, or a chain's edges.

    Group `g` has the coefficients `starts[g]:starts[g + 1]`. Those before the first are intercepts.
    The last groups are the `products`, each of two earlier ones.
    """

    @property
    def starts(self) -> Ints: ...

    @property
    def keep(self) -> tuple[int, ...]: ...

    @property
    def products(self) -> tuple[tuple[int, int], ...]: ...

    @property
    def n_groups(self) -> int: ...

    @property
    def n_observed(self) -> int: ...

    def terms_of(self, groups: Ints) -> Ints: ...


def parents_of(design: Groups) -> dict[int, tuple[int, int]]:
    """Each product's main effects."""
    return dict(enumerate(design.products, design.n_groups - len(design.products)))


@dataclass(frozen=True)
class Penalised:
    """The penalty on a design's groups. The objective is `-log_likelihood / unit + penalty`."""

    design: Groups
    penalty: Penalty
    loadings: Floats
    """What multiplies the strength for each group: zero for a forced one."""
    unit: float
    """The rows, over a Gaussian outcome's variance, as in penalised least squares."""
    scales: Floats | float = 1.0
    """What each group's size is divided by before the penalty sees it."""

    @classmethod
    def of(
        cls,
        design: Groups,
        slopes: Floats,
        dispersion: float,
        options: Options,
        scales: Floats | float = 1.0,
    ) -> Self:
        """The penalty that the options ask for, given the unpenalised estimates."""
        widths, sizes = np.diff(design.starts).astype(float), group_sizes(slopes, design.starts)
        loadings = group_loadings(options.penalty, widths, sizes / scales)
        loadings[list(design.keep)] = 0.0
        unit = design.n_observed / dispersion
        return cls(design, PENALTIES[options.penalty], loadings, unit, scales)

    def _sizes(self, slopes: Floats) -> Floats:
        return group_sizes(slopes, self.design.starts) / self.scales

    def value(self, slopes: Floats, strength: float) -> float:
        return float(self.penalty.value(self._sizes(slopes), strength * self.loadings).sum())

    def weights(self, slopes: Floats, strength: float) -> Floats:
        """Each group's lasso weight in the local linear approximation at `slopes`."""
        return self.penalty.slope(self._sizes(slopes), strength * self.loadings) / self.scales

    def solve(
        self, hessian: Floats, linear: Floats, weights: Floats, start: Floats
    ) -> tuple[Floats, bool]:
        """Minimise the weighted lasso problem. A product that enters frees its main effects."""
        starts, parents = self.design.starts, parents_of(self.design)
        while True:
            start, converged = solve_quadratic(hessian, linear, starts, weights, start)
            if not parents:
                return start, converged
            active = group_sizes(start, starts) > 0
            needed = [j for g, pair in parents.items() if active[g] for j in pair]
            absent = [j for j in needed if not active[j] and weights[j] > 0]
            if not absent:
                return start, converged
            weights = np.where(np.isin(np.arange(len(weights)), absent), 0.0, weights)

    def strengths(self, hessian: Floats, estimates: Floats) -> Floats:
        """From a strength that leaves only the forced groups, down to no penalty at all."""
        free, starts = self.loadings > 0, self.design.starts
        if not free.any():
            return np.zeros(1)
        linear = hessian @ estimates
        null = restricted_minimum(hessian, linear, self.design.terms_of(np.flatnonzero(~free)))
        score_norms = group_sizes(linear - hessian @ null, starts) * self.scales
        top = ((score_norms + self._sizes(estimates))[free] / self.loadings[free]).max()
        # A group of pure noise enters at about one standard error of its score.
        score_errors = group_sizes(np.sqrt(hessian.diagonal()), starts) / np.sqrt(np.diff(starts))
        noise = (score_errors * self.scales)[free] / self.loadings[free] / np.sqrt(self.unit)
        bottom = min(float(np.median(noise)) / 20, top / 100)
        return np.append(np.geomspace(top * 1.001 + 1e-12, bottom + 1e-14, N_STRENGTHS), 0.0)

    def sensitivity(self, information: Floats, candidate: Candidate, anchor: Floats) -> Floats:
        """The matrix that turns the MLE into the non-zero penalised estimates: half a sandwich.

        `anchor` is where the penalty was linearised (Garcia et al., 2010, section 3).
        """
        starts, groups = self.design.starts, candidate.support
        terms, sizes = self.design.terms_of(groups), group_sizes(candidate.estimates, starts)
        curvatures = self.weights(anchor, candidate.strength) / np.maximum(sizes, 1e-12)
        # The main effects of a product in the model are freed of the penalty: see `solve`.
        curvatures[
            [j for g, pair in parents_of(self.design).items() if g in groups for j in pair]
        ] = 0.0
        by_term = np.append(np.zeros(starts[0]), np.repeat(curvatures, np.diff(starts)))
        bread = information + self.unit * np.diag(by_term)
        return np.asarray(np.linalg.solve(bread[terms][:, terms], information[terms]))


def restricted_minimum(hessian: Floats, linear: Floats, terms: Ints) -> Floats:
    """Minimise `b'Hb / 2 - linear'b` with all coefficients but those of `terms` at zero."""
    solution = np.zeros(len(linear))
    solution[terms] = np.linalg.solve(hessian[terms[:, None], terms], linear[terms])
    return solution


def support_of(design: Groups, slopes: Floats) -> tuple[int, ...]:
    """The groups that are not zero, with the forced ones and every product's main effects."""
    groups = {*np.flatnonzero(group_sizes(slopes, design.starts)).tolist(), *design.keep}
    parents = parents_of(design)
    return tuple(sorted(groups.union(*(parents.get(g, ()) for g in groups))))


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
    for level in strengths:
        weights = penalised.weights(estimates, level)
        slopes, converged = penalised.solve(
            hessian, linear, weights, slopes if level else estimates
        )
        points[support_of(penalised.design, slopes)] = Point(slopes, float(level), converged)
    return points
