"""Columns that inform the holes and stay out of the outcome's model: `f(auxiliary | x, y)`.

They are the last responses of the Gaussian block, where they alone depend on the outcome too. So
the outcome's model is not conditional on them, as with Graham's (2003) saturated correlates.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.flexible import (
    ROWS_A_PREDICTOR,
    Copula,
    find_margins,
    scores_within,
)
from missel.likelihood.covariates.known_terms import p_value_of_added
from missel.likelihood.covariates.margins import departs_from_normal, normal_scores
from missel.solvers.linear import gram

MARGIN = 0.1
"""How far outside a range is well outside, as a share of it."""
FEW_ROWS, FEW_SHARE = 5, 0.02
"""So many may lie there by chance, and are used."""
UNRELATED, ROWS_A_TERM = 0.2, 5
"""The p-value above which a relation is taken as absent, and the rows that its test needs."""


@dataclass(frozen=True)
class Auxiliary:
    """How a model's last regressors are made: the outcome's, and then the auxiliary columns'."""

    copula: Copula
    """Of the auxiliary columns. One that has a margin enters by its score."""
    beyond: Bools
    """The rows whose auxiliary cells are not used: see `_beyond_outcomes`."""
    curves: tuple[Floats, ...]
    """Values and their normal scores, for the outcome and its offset or time. Some are empty."""
    of_others: bool = False
    """Whether the summaries of a patient's other rows follow the auxiliary columns."""

    @classmethod
    def of(cls, design: Design, distributions: str) -> Self:
        assert design.outcome is not None
        own = auxiliary_columns(design)
        continuous = [j for j, column in enumerate(own.columns) if not column.discrete]
        if distributions == "auto":
            given = {*own.censored, *own.lognormal}
            continuous = [j for j in continuous if j in given or not _is_linear(design, j)]
        copula = Copula(find_margins(own, continuous, distributions), int(own.starts[-1]))
        curved = not design.outcome.discrete and (
            not design.distribution.least_squares
            or (distributions != "normal" and departs_from_normal(design.y))
        )
        exposure = np.zeros(0) if (extent := design.exposure.extent) is None else extent
        return cls(
            copula,
            _beyond_outcomes(design),
            (_score_curve(design.y if curved else design.y[:0]), _score_curve(exposure)),
            bool(other_rows(design).size),
        )

    def outcome_regressors(self, design: Design, rows: Ints, y: Floats) -> Floats:
        """For completions of these rows, whose outcome is `y`. They are zero where it is open."""
        assert design.outcome is not None
        outcome, of_y, of_exposure = design.outcome, *self.curves
        regressors = []
        if outcome.discrete or design.distribution.least_squares:
            varies = all(outcome.shares)  # A status need not.
            regressors.append(outcome.encode(y) if varies else np.zeros((len(y), 1)))
        for cause in design.exposure.rivals(design.y):
            regressors.append(design.exposure.status(design.y, cause)[rows, None])
        if of_y.size:
            regressors.append(np.interp(y, *of_y)[:, None])
        if of_exposure.size and (extent := design.exposure.extent) is not None:
            # What a time says of a row's risk depends on whether it ended in the event.
            score = np.interp(extent[rows], *of_exposure)[:, None]
            statuses = regressors if design.distribution.timed else []
            regressors = [*regressors, score, *(score * status for status in statuses)]
        return np.nan_to_num(np.hstack(regressors))

    def cells(self, design: Design, rows: Ints) -> Floats:
        """The auxiliary columns' regressors, with NaN where they are missing."""
        own = auxiliary_columns(design)
        missing = np.isnan(own.values[rows]).repeat(np.diff(own.starts), axis=1)
        regressors = np.where(missing, np.nan, own.matrix(own.values[rows])[:, 1:])
        scores = scores_within(self.copula.intervals(own, rows))
        regressors[:, own.starts[list(self.copula.margins)] - 1] = scores
        if self.of_others:
            assert design.clustering is not None
            regressors = np.hstack([regressors, design.clustering.others[rows]])
        regressors[self.beyond[rows]] = np.nan
        return regressors

    def needs_derived(self, design: Design) -> bool:
        """Whether their regressions need the outcome's derived terms. Without them, such a term's
        effect would be bent to stand in for it, but only in a column that follows it or the
        outcome. In any other, their coefficients would be noise that passes for information."""
        rows = np.flatnonzero(design.complete)
        x, split = design.matrix(design.values[rows]), design.starts[len(design.columns)]
        of_outcome = self.outcome_regressors(design, rows, design.y[rows])
        for cells in self.cells(design, rows).T:
            seen = ~np.isnan(cells)
            if self.of_others or seen.sum() < ROWS_A_TERM * (x.shape[1] + of_outcome.shape[1]):
                return True
            moments = gram(np.column_stack([x, of_outcome, np.nan_to_num(cells)]), 1.0 * seen)
            plain, *others, own = np.split(np.arange(len(moments)), [split, x.shape[1], -1])
            found = [p_value_of_added(moments, seen.sum(), own, plain, added) for added in others]
            if min(found) < UNRELATED or max(found) == 1:
                return True
        return False


def _is_linear(design: Design, j: int) -> bool:
    """Whether this auxiliary column owes its shape to the terms and a measured outcome. Its scores
    would then bend a regression that is right."""
    cells = auxiliary_columns(design).values[:, j]
    rows = design.complete & ~np.isnan(cells)
    x = design.matrix(design.values[rows])
    x = np.column_stack([x, design.y[rows]]) if design.distribution.least_squares else x
    if len(x) < ROWS_A_PREDICTOR * x.shape[1] or not departs_from_normal(cells):
        return False
    return not departs_from_normal(cells[rows] - x @ np.linalg.lstsq(x, cells[rows])[0])


def auxiliary_columns(design: Design) -> Design:
    """Those that the user named, which may be none."""
    return design.auxiliary or design.take_columns(np.zeros(0, np.int64))


def other_rows(design: Design) -> Floats:
    """The summaries of each row's fellows, if the model has a hole that they share."""
    if design.clustering is None or not len(design.shared_holes):
        return np.zeros((len(design.y), 0))
    return design.clustering.others


def informs_incomplete_products(design: Design) -> bool:
    """Whether those summaries are regressed on a product of incomplete columns. That regression is
    weakly identified, and magnifies the error that a sample leaves in the information."""
    holed = np.isnan(design.values).sum(axis=0) > 0
    products = (holed[list(parents)].sum() > 1 for parents in design.parents.values())
    return bool(other_rows(design).size and any(products))


def _beyond_outcomes(design: Design) -> Bools:
    """The rows that lie well outside the range of some predictor among those with an outcome.

    Their outcome would be known only by extending the auxiliary columns' regressions, whose error
    would then pass for information.
    """
    continuous = design.values[:, ~design.discrete]
    low, high = (end.reduce(continuous[design.has_outcome]) for end in (np.fmin, np.fmax))
    margin = MARGIN * (high - low)
    sides = np.hstack([continuous < low - margin, continuous > high + margin])
    return np.asarray(sides[:, sides.sum(axis=0) > FEW_ROWS + FEW_SHARE * len(sides)].any(axis=1))


def _score_curve(cells: Floats) -> Floats:
    cells = cells[np.isfinite(cells)]
    values, first = np.unique(cells, return_index=True)
    return np.array([values, normal_scores(cells)[first]])[:, : len(values) * (len(values) > 1)]
