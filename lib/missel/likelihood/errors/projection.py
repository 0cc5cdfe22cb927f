"""Least squares with holes, when the outcome is not quite linear in the columns.

A linear outcome's density would explain its own misfit by the holes, and bend the slopes. So a
richer model is fitted first, with complete columns' curves and an intercept for each latent class.
Its posterior weighs the completions, and the slopes are those of least squares under these fixed
weights (Kim, 2011).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.errors.weights import fix
from missel.likelihood.estep.completions import complete, drawn_cells
from missel.likelihood.information.bread import inverse_columns
from missel.likelihood.information.observed import (
    observed_information,
    outcome_information,
    row_scores,
)
from missel.likelihood.information.scores import Scores, completion_scores
from missel.likelihood.model import JointModel
from missel.likelihood.notes import response_name
from missel.likelihood.objective import Bread, Effort, Maximum
from missel.likelihood.profile import by_row
from missel.likelihood.rows import Rows
from missel.messages import Note

TOLERANCE = 1e-3
LEAST_KNOWN = 0.01
"""The share that the richer model is taken to have of the information of known classes. By chance
its likelihood can be flat in some direction, although not for far."""


@dataclass(frozen=True, kw_only=True)
class ProjectedBread(Bread):
    through_weights: Floats
    """The matrix from a row's score in the richer model to its influence on the slopes."""


@dataclass(frozen=True, kw_only=True)
class ProjectedRows(Rows):
    """Its value is the expected log-likelihood of least squares, under the richer posterior."""

    source: Rows
    """The richer model's likelihood."""
    richer: JointModel

    is_likelihood = False

    @classmethod
    def start(cls, found: Maximum) -> tuple[Self, JointModel]:
        source, design = found.objective, found.objective.design
        assert isinstance(source, Rows)
        copula = found.model.copula or Copula({}, int(design.starts[-1]))
        model = replace(found.model, copula=replace(copula, draws_all=True))
        linear = model.restricted(model.layout.find("design"))
        return cls(design, source=source, richer=found.model), linear

    def redrawn(
        self, model: JointModel, seed: tuple[int, ...], effort: Effort, only: Ints | None = None
    ) -> Self:
        richer = replace(self.richer, copula=model.copula)
        drawn = complete(self.design, richer, richer, seed, effort, only)
        return replace(self, completions=drawn)._weighted()

    def _weighted(self) -> Self:
        return self.with_chunks(fix(self.weighing_posteriors(self.richer)))

    def weighing_model(self, model: JointModel) -> JointModel:
        return self.richer

    def reweighted(self, factors: Floats) -> Self:
        source = self.source.reweighted(factors)
        richer = source.maximise(self.richer, TOLERANCE).model
        return replace(super().reweighted(factors), source=source, richer=richer)._weighted()

    def bread(self, model: JointModel) -> Bread:
        """The model's covariance is Rubin's, for infinitely many imputations: that of a complete
        table, and what the holes' draws and the richer model's errors add."""
        size = len(model.outcome.predictors)
        inverse = np.asarray(np.linalg.inv(outcome_information(self.chunks, model)), float)[
            :, :size
        ]
        within, across = np.zeros((size, size)), np.zeros((self.richer.n_parameters, size))
        for post in self.weighing_posteriors(model):
            chunk, x = post.chunk, post.chunk.regressors
            residuals = (
                chunk.responses[0] - model.outcome.linear_predictor(x) - chunk.offset(model.outcome)
            )
            scores = np.nan_to_num(residuals)[:, None] * x[:, model.outcome.predictors]
            gaps = scores @ inverse[:size] / model.outcome.dispersion
            gaps -= chunk.repeat(chunk.total(gaps * post.probabilities[:, None]))
            weighted, columns = gaps * post.weights[:, None], np.arange(size)
            within += gaps.T @ weighted
            listed = Scores(weighted, chunk.owners, x[:0], columns, 0 * columns)
            across += completion_scores(post, np.arange(len(x)), whole=True).products(listed)
        information = observed_information(self.source.chunks, self.richer)
        known = observed_information(fix(list(self.source.posteriors(self.richer))), self.richer)
        information += LEAST_KNOWN * (known - information)
        through, notes = inverse_columns(information, across)
        covariance = inverse[:size] + within + across.T @ through
        return ProjectedBread(inverse, covariance, inverse[:size], notes, through_weights=through)

    def influences(self, model: JointModel, bread: Bread) -> Floats:
        assert isinstance(bread, ProjectedBread)
        parts = [
            row_scores(post, whole=True) @ bread.through_weights
            for post in self.source.posteriors(self.richer)
        ]
        through = by_row(self.source.chunks, parts) * self.design.weights[:, None]
        return super().influences(model, bread) + through

    def seed_move(self, model: JointModel, bread: Bread, errors: Floats, seed: int) -> float:
        assert isinstance(bread, ProjectedBread)
        own, through = super().seed_move(model, bread, errors, seed), 0.0
        if self.source.sample.approximate_rows:
            of_source = replace(bread, sensitivity=bread.through_weights)
            through = self.source.seed_move(self.richer, of_source, errors, seed)
        return float(np.hypot(own, through))

    @property
    def weighing(self) -> str:
        parts = ["curves"] * bool(self.richer.curves)
        parts += ["an intercept for each latent class"] * bool(self.richer.classes)
        return f"a richer model with {' and '.join(parts)}"

    def notes(self, model: JointModel) -> list[Note]:
        name = response_name(self.design, model.outcome)
        message = (
            f"The outcome {name!r} is not taken to be exactly linear with normal errors: missing "
            f"values are weighted by {self.weighing}. The slopes are those of least squares, and "
            "since they maximise no likelihood, none is given. A term that rests on such values "
            "has the larger of the model's standard error and a robust one."
        )
        if not self.design.has_outcome.all() and drawn_cells(self.design, self.richer)[-1]:
            message += " Rows without an outcome count too, so the line is the best for all rows."
        return [Note("approximated", (name,), message)]
