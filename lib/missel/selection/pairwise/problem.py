"""The objective of Zhao, Yang and Ning (2018, equation 8), and its minimiser at each strength."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import ceil, log, sqrt
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.options.analysis import Options
from missel.path import Candidate
from missel.selection.pairwise.loss import PairLoss
from missel.selection.quadratic import unit_size
from missel.solvers.descent import term_sizes
from missel.solvers.penalties import PENALTIES, Lasso, Penalty, term_loadings
from missel.solvers.proximal import Point, minimise_penalised, minimise_smooth, point_at

PATH_PARTNERS = 1_000
FINAL_PARTNERS = 20_000
PILOT_STRENGTHS = 0.7 ** np.arange(1, 40)
"""As shares of the strength at which nothing enters."""


def pair_loss(design: Design, partners: int) -> PairLoss:
    """The loss over all pairs, unless a row would then average more than `partners` untied ones.

    The rows are then dealt into sets in order of outcome and paired within them, so that the cost
    grows with the rows and not with their square. Little precision is lost, because the variance
    of a U-statistic comes from its rows.
    """
    x, n = design.matrix()[:, 1:], len(design.y)
    loss = PairLoss.of(x, design.y)
    if 2 * loss.n_untied <= partners * n:
        return loss
    n_sets = ceil(4 * loss.n_untied / (partners * n))
    return PairLoss.of(x, design.y, np.argsort(canonical_rows(design)) % n_sets)


@dataclass(frozen=True)
class Rescaled:
    """A penalty with the same slope at zero, that levels off as if the loss had unit curvature."""

    penalty: Penalty
    curvature: float | Floats

    def value(self, size: Floats, strength: float | Floats) -> Floats:
        return self.penalty.value(self.curvature * size, strength) / self.curvature

    def slope(self, size: Floats, strength: float | Floats) -> Floats:
        return self.penalty.slope(self.curvature * size, strength)


@dataclass(frozen=True)
class Problem:
    """The penalty of one analysis. Term `g` has the slopes `starts[g]:starts[g + 1]`, from 0."""

    starts: Ints
    loadings: Floats
    penalty: Penalty
    restored: float
    """The share of a fit's overall shrinkage that is undone, by multiplying it by one number.

    The common size of the coefficients is the inverse dispersion. A penalty shrinks it so much
    that cross-validation would otherwise admit many noise columns to win it back. With all of it
    undone, the lasso stops before its weak columns have entered.
    """

    @classmethod
    def of(cls, design: Design, options: Options, penalty: Penalty) -> Self:
        widths = np.diff(design.starts).astype(np.float64)
        loadings = term_loadings(options.penalty, widths, widths)
        loadings[list(design.keep)] = 0.0
        if options.penalty_scale == "raw":
            # A penalty on size / scale has slope 1 / scale at zero, and levels off in proportion.
            scales = _raw_scales(design)
            raw = penalty if isinstance(penalty, Lasso) else Rescaled(penalty, scales**-2)
            return cls(design.starts - 1, loadings / scales, raw, 0.0)
        plain = options.strength is not None or design.distribution.bounded
        restored = 0.0 if plain else 0.5 if options.penalty == "lasso" else 1.0
        return cls(design.starts - 1, loadings, penalty, restored)

    @property
    def kept_terms(self) -> Ints:
        return np.flatnonzero(np.repeat(self.loadings == 0, np.diff(self.starts)))

    def top_strength(self, gradient: Floats) -> float:
        """The least strength at which nothing enters, given the gradient of the kept terms' fit."""
        free = self.loadings > 0
        score_norms = term_sizes(gradient, self.starts)
        return float((score_norms[free] / self.loadings[free]).max(initial=1e-8))

    def support(self, point: Point) -> frozenset[int]:
        """The terms in a fit. A copy of one of them may hold a mere rounding error."""
        sizes = term_sizes(point.coefficients, self.starts)
        return frozenset(np.flatnonzero(sizes > 1e-10 * sizes.max(initial=0.0)).tolist())

    def trace(
        self, loss: PairLoss, strengths: Iterable[float], tolerance: float = 1e-2
    ) -> Iterator[Point]:
        """The fit at each strength, by local linear approximation from the lasso (section 3.2).

        The first two stages are convex, so starting each from its last answer changes nothing.
        """
        zeros, starts = np.zeros(self.starts[-1]), self.starts
        lasso = reweighted = minimise_smooth(loss, self.kept_terms, zeros, 1e-10)
        for strength in strengths:
            if strength == 0:
                yield minimise_smooth(loss, np.arange(len(zeros)), zeros, 1e-10)
                continue
            levels, slack = strength * self.loadings, max(tolerance * strength, 1e-12)
            point = lasso = minimise_penalised(loss, starts, Lasso(), levels, lasso, slack)
            if not isinstance(self.penalty, Lasso):
                weights = self.penalty.slope(term_sizes(lasso.coefficients, starts), levels)
                reweighted = minimise_penalised(loss, starts, Lasso(), weights, reweighted, slack)
                point = minimise_penalised(loss, starts, self.penalty, levels, reweighted, slack)
            yield point

    def finish(self, loss: PairLoss, point: Point) -> Point:
        """A penalised fit as it is validated and reported."""
        if not self.restored:
            return point
        line = replace(loss, x=(loss.x @ point.coefficients)[:, None])
        best = minimise_smooth(line, np.arange(1), np.ones(1)).coefficients
        factor = 1 + self.restored * (best - 1)
        return replace(point_at(loss, factor * point.coefficients), converged=point.converged)


def _raw_scales(design: Design) -> Floats:
    """By column: its inside coefficient, over that in the user's units."""
    assert design.outcome is not None
    sizes = np.array([unit_size(column) for column in design.columns])
    return sizes * (design.outcome.scale if design.distribution.least_squares else 1.0)


def scaled_penalty(design: Design, options: Options, found: Candidate | None = None) -> Penalty:
    """The penalty, put to the scale of the loss's curvature at a pilot fit, which a candidate that
    was `found` under it has kept.

    SCAD and MCP are shaped for unit curvature. Here it is the outcome's variance at zero, and can
    be a hundredth of that at a good fit. A penalty that levels off too soon is a hard threshold
    that loses weak columns, and one that levels off too late is the lasso.
    """
    penalty = PENALTIES[options.penalty]
    if isinstance(penalty, Lasso) or options.strength == 0 or options.penalty_scale == "raw":
        return penalty
    if found is not None and "curvature" in found.kept:
        return Rescaled(penalty, float(found.kept["curvature"][0]))
    if design.distribution.bounded:
        # With no dispersion the curvature varies little, and a pilot only adds noise.
        return Rescaled(penalty, float(design.y.var()) / 3)
    loss = pair_loss(design, PATH_PARTNERS)
    pilot = _pilot(Problem.of(design, options, Lasso()), loss, design.n_choices)
    # Under separation the curvature vanishes, and only that at zero gives a scale.
    return Rescaled(penalty, loss.curvature(pilot.coefficients * (not loss.separated(pilot.value))))


def _pilot(lasso: Problem, loss: PairLoss, n_choices: int) -> Point:
    """The refit of the lasso's columns, at a strength that the largest noise gradient reaches."""
    point = minimise_smooth(loss, lasso.kept_terms, np.zeros(lasso.starts[-1]))
    strengths = (lasso.top_strength(point.gradient) * PILOT_STRENGTHS).tolist()
    reach = sqrt(2 * log(max(n_choices, 2)))
    for strength, point in zip(strengths, lasso.trace(loss, strengths), strict=True):
        if strength < reach * loss.noise(point.coefficients) or loss.separated(point.value):
            break
    return minimise_smooth(loss, np.flatnonzero(point.coefficients), point.coefficients)
