"""The objective of Zhao, Yang and Ning (2018, equation 8), and its minimiser at each strength."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.pairs import PairLoss
from missel.options.analysis import Options
from missel.solvers.descent import group_sizes
from missel.solvers.penalties import PENALTIES, Lasso, Penalty, group_loadings
from missel.solvers.proximal import Point, minimise_penalised, minimise_smooth, point_at
from missel.tables.design import Design
from missel.tables.folds import canonical_rows

PATH_PARTNERS = 1_000
FINAL_PARTNERS = 20_000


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
    curvature: float

    def value(self, size: Floats, strength: float | Floats) -> Floats:
        return self.penalty.value(self.curvature * size, strength) / self.curvature

    def slope(self, size: Floats, strength: float | Floats) -> Floats:
        return self.penalty.slope(self.curvature * size, strength)


@dataclass(frozen=True)
class Problem:
    """The penalty of one analysis. Group `g` has the terms `starts[g]:starts[g + 1]`, from 0."""

    starts: Ints
    loadings: Floats
    penalty: Rescaled
    restores_scale: bool
    """Whether a fit is multiplied by the one number that best undoes its overall shrinkage.

    The common size of the coefficients is the inverse dispersion. The lasso shrinks it so much
    that cross-validation would otherwise admit dozens of noise columns to win it back.
    """

    @classmethod
    def of(cls, design: Design, options: Options) -> Self:
        widths = np.diff(design.starts).astype(np.float64)
        loadings = group_loadings(options.penalty, widths, widths)
        loadings[list(design.keep)] = 0.0
        # The curvature is the outcome's variance at zero, and far less at a good fit. A penalty
        # that levels off too soon acts as a hard threshold, and weak columns are lost.
        binary = design.family == "binomial"
        curvature = float(design.y.var()) / (3 if binary else 10)
        return cls(
            starts=design.starts - 1,
            loadings=loadings,
            penalty=Rescaled(PENALTIES[options.penalty], curvature),
            restores_scale=options.penalty == "lasso" and options.strength is None and not binary,
        )

    @property
    def kept_terms(self) -> Ints:
        return np.flatnonzero(np.repeat(self.loadings == 0, np.diff(self.starts)))

    def support(self, point: Point) -> frozenset[int]:
        """The groups in a fit. A copy of one of them may hold a mere rounding error."""
        sizes = group_sizes(point.coefficients, self.starts)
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
            if not isinstance(self.penalty.penalty, Lasso):
                weights = self.penalty.slope(group_sizes(lasso.coefficients, starts), levels)
                reweighted = minimise_penalised(loss, starts, Lasso(), weights, reweighted, slack)
                point = minimise_penalised(loss, starts, self.penalty, levels, reweighted, slack)
            yield restore_scale(loss, point) if self.restores_scale else point


def restore_scale(loss: PairLoss, point: Point) -> Point:
    """The multiple of these coefficients that has the least loss."""
    line = replace(loss, x=(loss.x @ point.coefficients)[:, None])
    factor = minimise_smooth(line, np.arange(1), np.ones(1)).coefficients
    return replace(point_at(loss, factor * point.coefficients), converged=point.converged)
