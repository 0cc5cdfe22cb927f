"""Rough score tests of many terms that a fit lacks, on completed copies of its table.

They cost no fit, and ignore design effects and the doubt about the covariate model. So they only
rank terms, and are never shown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc

from missel.arrays import Floats, Ints
from missel.design.pairs import with_terms
from missel.design.terms import Term
from missel.inference.completed import MOST_COPIES, Completed
from missel.likelihood.fit import JointFit


def completed_for_scores(fit: JointFit, seed: int) -> Completed:
    """The rows with an outcome, since the others say nothing of a term."""
    design = fit.design
    copies = Completed.draw(
        fit, seed, 1 if design.complete[design.has_outcome].all() else MOST_COPIES
    )
    seen = ~copies.holes[:, -1]
    rows = replace(copies.design.take_rows(seen), weights=copies.design.weights[seen])
    return replace(copies, design=rows, holes=copies.holes[seen])


@dataclass(frozen=True)
class AddedScores:
    """What the model's own coefficients leave of the added terms' score and information."""

    score: Floats
    information: Floats
    owners: Ints
    """By coefficient, the number of its term."""

    @classmethod
    def of(cls, completed: Completed, terms: Sequence[Term]) -> Self:
        design, fitted = with_terms(completed.design, terms), completed.source.model
        widths = [term.width for term in terms]
        padded = np.pad(fitted.outcome.coefficients, ((0, 0), (0, sum(widths))))
        model = replace(fitted, outcome=replace(fitted.outcome, coefficients=padded))
        objective, model = completed.source.objective.on_complete(design, model)
        hessian, size = objective.slope_curvature(model), fitted.outcome.coefficients.size
        score = objective.evaluate(model).slope_score[: len(hessian)]
        explained = np.linalg.lstsq(hessian[:size, :size], hessian[:size, size:], 1e-12)[0].T
        # A term's drawn rows add to its information, and hardly to the variance of its score.
        seen = [1 - completed.holes[:, term.parents].any(axis=1).mean() for term in terms]
        owners = np.arange(len(terms)).repeat(design.width * np.array(widths))
        shares = (1 + (MOST_COPIES - 1) * np.array(seen)[owners]) / MOST_COPIES
        return cls(
            (score[size:] - explained @ score[:size]) / np.sqrt(shares),
            hessian[size:, size:] - explained @ hessian[:size, size:],
            owners,
        )

    def p_value(self, terms: Sequence[int], beside: Sequence[int] = ()) -> float:
        """Of these terms, in the model that holds those `beside` them too."""
        statistic, df = self._statistic([*terms, *beside]) - self._statistic(beside)
        return float(chdtrc(df, max(statistic, 0.0))) if df > 0 else 1.0

    def _statistic(self, terms: Sequence[int]) -> Floats:
        own = np.flatnonzero(np.isin(self.owners, terms))
        values, vectors = np.linalg.eigh(self.information[own[:, None], own])
        informed = values > 1e-6
        parts = (self.score[own] @ vectors)[informed] ** 2 / values[informed]
        return np.array([parts.sum(), informed.sum()])
