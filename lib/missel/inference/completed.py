"""The selected model on completed copies of its table, stacked and weighted to count as one."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.inference.dropouts import with_absent_visits
from missel.inference.imputations import draw_table
from missel.likelihood.fit import JointFit

ROWS = 1000
"""Copies are drawn until they hold so many rows, which settles a variance to about 2%."""
MOST_COPIES = 5
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Completed:
    design: Design
    """Of the selected terms alone, without holes. Each copy of a group is a group of its own."""
    holes: Bools
    """Which of its cells were drawn. The outcome is the last column."""
    source: JointFit

    @classmethod
    def draw(cls, fit: JointFit, seed: int, copies: int | None = None) -> Self:
        """Draw the holes from their law given all observed cells, under the selected model."""
        design, support = fit.design, fit.estimates.support
        columns = np.array([*support[support < len(design.columns)], -1])
        rng = np.random.default_rng(seed)
        copies = copies or min(ceil(ROWS / len(design.y)), MOST_COPIES)
        cells = np.vstack([draw_table(fit, rng, fit.model, columns) for _ in range(copies)])
        known = ~np.isnan(cells[:, -1])  # A missing survival time is not drawn: others stand in.
        rows = np.tile(np.arange(len(design.y)), copies)[known]
        small = design.take_terms(support)
        stacked = replace(
            small.take_rows(rows),
            values=cells[known, :-1],
            y=cells[known, -1],
            weights=design.weights[rows] * design.weights.sum() / design.weights[rows].sum(),
            censored={},
            auxiliary=None,
            grouping=design.grouping and design.grouping.tiled(copies).take(known),
        )
        holes = np.column_stack([small.missing, np.isnan(small.y)])[rows]
        stacked = with_absent_visits(stacked, fit, rng)
        absent = np.tile(columns < 0, (len(stacked.y) - len(holes), 1))
        return cls(stacked, np.vstack([holes, absent]), fit)

    @property
    def cells(self) -> Floats:
        """A new array of the columns and the outcome."""
        return np.column_stack([self.design.values, self.design.y])

    def covariance(self) -> Floats:
        """The estimates' `complete_covariance`. It has the factor that their own has."""
        fit = self.source
        assert fit.estimates.model_covariance is not None
        objective, model = fit.objective.on_complete(self.design, fit.model)
        factor = np.trace(fit.estimates.model_covariance) / np.trace(fit.bread.covariance)
        # The information is that at the copies' own maximum, where they are groups.
        if objective.noise:
            model = objective.maximise(model, TOLERANCE).model
        return factor * objective.bread(model).covariance

    def fit(self, cells: Floats) -> tuple[Floats, Floats]:
        """The coefficients and their rough covariance, with these cells for the drawn ones."""
        design = replace(self.design, values=cells[:, :-1], y=cells[:, -1])
        objective, model = self.source.objective.on_complete(design, self.source.model)
        model = objective.maximise(model, TOLERANCE).model
        return model.outcome.flat, np.asarray(np.linalg.inv(objective.slope_curvature(model)))
