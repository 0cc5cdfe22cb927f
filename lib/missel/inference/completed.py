"""The selected model on completed copies of its table, stacked and weighted to count as one."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.likelihood.covariates.structure import skeleton
from missel.likelihood.em import maximise
from missel.likelihood.estep.completions import complete
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.completed import fit_complete
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.imputation import draw_table
from missel.likelihood.information.variance import inverse_information
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.profile import with_baseline
from missel.likelihood.score import evaluate
from missel.selection.estimate import Refit

ROWS = 1000
"""Copies are drawn until they hold so many rows, which settles a variance to about 2%."""
MOST_COPIES = 5


@dataclass(frozen=True)
class Completed:
    design: Design
    """Of the selected groups alone, without holes."""
    holes: Bools
    """Which of its cells were drawn. The outcome is the last column."""
    outcome: Equation
    deviation: float | None = None
    """Of a random intercept. Each copy of a group has its own."""

    @classmethod
    def draw(cls, refit: Refit, seed: int) -> Self:
        """Draw the holes from their law given all observed cells, under the selected model."""
        design, fit, groups = refit.design, refit.fit, refit.groups
        rng, columns = np.random.default_rng(seed), [*groups[groups < len(design.columns)], -1]
        copies = min(ceil(ROWS / len(design.y)), MOST_COPIES)
        cells = np.vstack(
            [draw_table(design, fit, rng, fit.model, np.array(columns)) for _ in range(copies)]
        )
        known = ~np.isnan(cells[:, -1])  # A missing survival time is not drawn.
        rows = np.tile(np.arange(len(design.y)), copies)[known]
        small = design.take_groups(groups)
        holes = np.column_stack([small.missing, np.isnan(small.y)])[rows]
        stacked = replace(
            small.take_rows(rows),
            values=cells[known, :-1],
            y=cells[known, -1],
            weights=design.weights[rows] / copies,
            censored={},
            auxiliary=None,
            grouping=design.grouping and design.grouping.tiled(copies).take(known),
        )
        outcome = fit.model.outcome
        terms = np.arange(len(outcome.predictors))
        return cls(
            stacked,
            holes,
            replace(outcome, column=len(columns) - 1, predictors=terms, baseline=None),
            fit.model.deviation if isinstance(fit.model, GroupedModel) else None,
        )

    @property
    def cells(self) -> Floats:
        """A new array of the columns and the outcome."""
        return np.column_stack([self.design.values, self.design.y])

    def covariance(self) -> Floats:
        """That of the coefficients, had nothing been missing."""
        if self.deviation is not None:
            return fit_complete(self.design, self.outcome, self.deviation, observed=True)[1]
        chunks, model = self._on(self.design)
        return _covariance(chunks, with_baseline(chunks, model))

    def fit(self, cells: Floats) -> tuple[Floats, Floats]:
        """The coefficients and their covariance, on these cells in place of the drawn ones."""
        design = replace(self.design, values=cells[:, :-1], y=cells[:, -1])
        if self.deviation is not None:
            return fit_complete(design, self.outcome, self.deviation, observed=False)
        chunks, model = self._on(design)
        model = maximise(chunks, evaluate(chunks, model, curved=True), 1e-4).evaluation.model
        return model.outcome.flat, _covariance(chunks, model)

    def _on(self, design: Design) -> tuple[tuple[Chunk, ...], JointModel]:
        model = replace(skeleton(design, ()), outcome=self.outcome)
        return complete(design, model, model, (0,)).chunks, model


def _covariance(chunks: tuple[Chunk, ...], model: JointModel) -> Floats:
    size = model.outcome.coefficients.size
    return inverse_information(chunks, model)[0][:size, :size]
