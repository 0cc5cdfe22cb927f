"""The estimates' covariance: the inverse information, or a survey's sandwich (Binder, 1983)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.survey import survey_covariance
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.observed import (
    count_parameters,
    observed_information,
    outcome_information,
    row_scores,
)
from missel.likelihood.model import JointModel
from missel.likelihood.profile import by_row, efficient_scores
from missel.messages import Note
from missel.runtime import parallel_map
from missel.solvers.definite import make_definite
from missel.solvers.linear import gram

MAX_PARAMETERS = 5000
MAX_SCORES = 150_000_000
"""Rows times parameters, for a baseline hazard, whose correction holds every row's score."""


@dataclass(frozen=True)
class Variance:
    """Covariances of the outcome's coefficients."""

    model_based: Floats
    """The inverse of the observed information, the other parameters being estimated too."""
    reported: Floats
    """The same, or for a survey the design-based one."""
    indicator_errors: tuple[Floats, ...]
    """The standard errors in each regression of a missingness model."""
    notes: tuple[Note, ...]
    with_own: Floats | None = None
    """`reported`, extended to the own parameters of a family that tabulates them."""

    @property
    def tabulated(self) -> Floats:
        """The covariance of the outcome's `tabulated` parameters."""
        return self.reported if self.with_own is None else self.with_own

    @property
    def information(self) -> Floats:
        """The profile information on the outcome's coefficients."""
        return np.asarray(np.linalg.inv(self.model_based))


def estimate_variance(design: Design, chunks: Sequence[Chunk], model: JointModel) -> Variance:
    """The variance of the outcome's coefficients, at a maximum of the objective."""
    inverse, notes = inverse_information(chunks, model)
    size = len(model.outcome.tabulated)
    reported = inverse[:size, :size]
    if design.survey is not None:
        weighted = influences(chunks, model, inverse[:, :size]) * design.weights[:, None]
        reported = survey_covariance(weighted, design.survey)
    errors = []
    if len(inverse) > model.outcome.size:
        own = inverse[_wanted(model), np.arange(inverse.shape[1])][size:]
        ends = np.cumsum([equation.size for equation in model.indicator_equations])
        errors = np.split(np.sqrt(own), ends)[:-1] if len(ends) else []
    slopes = slice(model.outcome.coefficients.size)
    with_own = reported if size > slopes.stop else None
    return Variance(
        inverse[slopes, slopes], reported[slopes, slopes], tuple(errors), notes, with_own
    )


def _wanted(model: JointModel) -> Ints:
    """The positions of the outcome's coefficients and of the missingness model's."""
    parts = model.split(
        np.arange(sum(equation.size for equation in model.regressions), dtype=float)
    )
    indicators = [
        part for equation, part in zip(model.regressions, parts, strict=False) if equation.indicator
    ]
    return np.concatenate([parts[0][: len(model.outcome.tabulated)], *indicators]).astype(np.int64)


def inverse_information(
    chunks: Sequence[Chunk], model: JointModel
) -> tuple[Floats, tuple[Note, ...]]:
    """The columns of the inverse that belong to the outcome's and the indicators' coefficients."""
    notes, wanted = [], _wanted(model)
    held = 0 if model.outcome.baseline is None else len(model.outcome.baseline.offsets)
    if count_parameters(model) <= min(MAX_PARAMETERS, MAX_SCORES / max(held, 1)):
        information = observed_information(chunks, model)
    else:
        information, wanted = (
            outcome_information(chunks, model),
            wanted[wanted < model.outcome.size],
        )
        message = (
            f"The covariate model has {count_parameters(model)} parameters, too many to allow for. "
            "The standard errors treat it as known, and so are too small."
        )
        notes.append(Note("approximated", (), message, grave=True))
    units = np.zeros((len(information), len(wanted)))
    units[wanted, np.arange(len(wanted))] = 1.0
    if not np.isfinite(information).all():
        return units * np.nan, (Note("not converged", (), "The standard errors are not finite."),)
    information, added = make_definite(information)
    if added:
        message = (
            "The data do not identify every parameter of the joint model: its information is "
            f"singular, and {added:g} was added to the diagonal. Take the standard errors as rough."
        )
        notes.append(Note("regularised", (), message, grave=True))
    return cho_solve(cho_factor(information, overwrite_a=True), units), tuple(notes)


def influences(chunks: Sequence[Chunk], model: JointModel, inverse: Floats) -> Floats:
    """Each row's score times columns of the inverse information, in the design's order."""
    whole = len(inverse) > model.outcome.size

    def scores(post: Posterior) -> Floats:
        return row_scores(post, whole) @ inverse

    if model.outcome.baseline is not None:
        return efficient_scores(chunks, model, scores)
    return by_row(chunks, parallel_map(lambda chunk: scores(posterior(chunk, model)), chunks))


def score_information(design: Design, chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """The outer product of the rows' scores in the outcome's coefficients (Shi, 2012, eq. 4.16)."""
    size = len(model.outcome.predictors)
    scores = influences(chunks, model, np.eye(model.outcome.size, size))
    information = gram(scores, design.weights) + model.ridge_of(model.outcome)[:size, :size]
    information[0, 0] += model.outcome.baseline is not None  # It absorbs the intercept's score.
    return information
