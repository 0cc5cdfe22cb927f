"""The estimates' covariance: the inverse information, or a survey's sandwich (Binder, 1983)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.survey import survey_covariance, survey_df
from missel.likelihood.errors.mixture import estimating_jacobian
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.observed import (
    count_parameters,
    observed_information,
    outcome_information,
    row_scores,
)
from missel.likelihood.information.rare import with_rare_levels
from missel.likelihood.information.robust import sandwich
from missel.likelihood.model import JointModel
from missel.likelihood.profile import by_row, efficient_scores
from missel.messages import Note
from missel.runtime import parallel_map
from missel.solvers.linear import gram, make_definite

MAX_PARAMETERS = 5000
MOST_LOSS = 4.0
"""Of variance to holes, beyond what dropping the most incomplete column's rows would lose."""
MAX_SCORES = 150_000_000
"""Rows times parameters, for a baseline hazard, whose correction holds every row's score."""


@dataclass(frozen=True)
class Variance:
    """Covariances of the outcome's coefficients."""

    model_based: Floats
    """The inverse of the observed information, the other parameters being estimated too."""
    reported: Floats
    """The same, or a sandwich: a survey's, or one that does not trust the outcome's variance."""
    indicator_errors: tuple[Floats, ...]
    """The standard errors in each regression of a missingness model."""
    notes: tuple[Note, ...]
    with_own: Floats | None = None
    """`reported`, extended to the own parameters of a family that tabulates them."""
    sensitivity: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """The matrix from a row's score to its influence on the coefficients."""

    @property
    def tabulated(self) -> Floats:
        """The covariance of the outcome's `tabulated` parameters."""
        return self.reported if self.with_own is None else self.with_own

    @property
    def information(self) -> Floats:
        """The profile information on the outcome's coefficients."""
        return np.asarray(np.linalg.inv(self.model_based))


def estimate_variance(
    design: Design,
    chunks: Sequence[Chunk],
    model: JointModel,
    robust: bool = False,
    mixture: Floats | None = None,
) -> Variance:
    """The variance of the outcome's coefficients, at a maximum of the objective.

    With a `mixture` for the errors, the completions' probabilities are fixed. Then the model-based
    variance is that of complete data, and only the reported one allows for the holes.
    """
    size = len(model.outcome.tabulated)
    if mixture is None:
        inverse, notes = inverse_information(chunks, model)
        model_based = reported = inverse[:size, :size]
    else:
        inverse, notes = _inverse_jacobian(design, chunks, model, mixture)
        model_based = np.asarray(np.linalg.inv(outcome_information(chunks, model)), float)[
            :size, :size
        ]
        reported = make_definite((inverse[:size, :size] + inverse[:size, :size].T) / 2)[0]
    if design.survey is not None:
        weighted = influences(chunks, model, inverse[:, :size]) * design.weights[:, None]
        reported = survey_covariance(weighted, design.survey)
    elif robust:
        own = influences(chunks, model, inverse[:, :size])
        reported = sandwich(design, chunks, model, own, model_based)
        reported /= reference_distribution(design, size)[1]  # Its leverages make that correction.
        if mixture is not None:
            # The few rows of a rare value seldom hold one of the errors' outliers.
            groups = design.starts.searchsorted(model.outcome.predictors, "right")
            floor, found = (
                np.bincount(groups, v.diagonal()[:size])[groups] for v in (inverse, reported)
            )
            raised = np.sqrt(np.maximum(floor / found, 1.0))
            reported *= np.outer(raised, raised)
    if robust or design.survey is not None:
        reported, on_levels = with_rare_levels(design, model.outcome, reported, model_based)
        notes += on_levels
    errors = []
    if len(inverse) > model.outcome.size:
        own = inverse[_wanted(model), np.arange(inverse.shape[1])][size:]
        ends = np.cumsum([equation.size for equation in model.indicator_equations])
        errors = np.split(np.sqrt(np.abs(own)), ends)[:-1] if len(ends) else []
    slopes = slice(model.outcome.coefficients.size)
    with_own = reported if size > slopes.stop else None
    return Variance(
        model_based[slopes, slopes],
        reported[slopes, slopes],
        tuple(errors),
        notes,
        with_own,
        inverse[:, slopes],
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
        notes.append(on_too_many(model))
    units = np.zeros((len(information), len(wanted)))
    units[wanted, np.arange(len(wanted))] = 1.0
    if not np.isfinite(information).all():
        return units * np.nan, (Note("not converged", (), "The standard errors are not finite."),)
    information, added = make_definite(information)
    if added:
        notes.append(on_singular(added))
    return cho_solve(cho_factor(information, overwrite_a=True), units), tuple(notes)


def _inverse_jacobian(
    design: Design, chunks: Sequence[Chunk], model: JointModel, mixture: Floats
) -> tuple[Floats, tuple[Note, ...]]:
    """As `inverse_information`, for least squares weighted by a mixture.

    With a sharp mixture and few rows, the equation can be nearly flat by chance. No coefficient is
    much less certain than the rows that observe its column make it, so the Jacobian is then moved
    toward that of complete data.
    """
    whole, wanted = count_parameters(model) <= MAX_PARAMETERS, _wanted(model)
    jacobian = estimating_jacobian(chunks, model, mixture, whole)
    jacobian.flat[:: len(jacobian) + 1] += 1e-10 * np.abs(jacobian.diagonal()) + 1e-10
    units, size = (
        np.eye(len(jacobian))[:, wanted[wanted < len(jacobian)]],
        len(model.outcome.predictors),
    )
    least = np.linalg.inv(outcome_information(chunks, model)).diagonal()[:size]
    most = least * MOST_LOSS / max(1 - np.isnan(design.values).mean(axis=0).max(), 0.01)
    filled = None
    for _ in range(20):
        inverse = np.asarray(np.linalg.solve(jacobian.T, units))
        variances = inverse.diagonal()[:size]
        if model.indicator_equations or ((least / 4 < variances) & (variances < most)).all():
            break
        if filled is None:
            filled = (observed_information if whole else outcome_information)(chunks, model)
        jacobian += (filled - jacobian) / 20
    return inverse, () if whole else (on_too_many(model),)


def on_singular(added: float) -> Note:
    message = (
        "The data do not identify every parameter of the joint model: its information is "
        f"singular, and {added:g} was added to the diagonal. Take the standard errors as rough."
    )
    return Note("regularised", (), message, grave=True)


def on_too_many(model: JointModel) -> Note:
    message = (
        f"The covariate model has {count_parameters(model)} parameters, too many to allow for. "
        "The standard errors treat it as known, and so are too small."
    )
    return Note("approximated", (), message, grave=True)


def design_effects(design: Design, variance: Variance, least: float) -> Floats:
    """By group: how many times the reported variance exceeds the one that a criterion assumes
    (Rao and Scott, 1981). A sandwich that comes out below `least` has too few rows to go by."""
    ratios = []
    for start, end in pairwise(design.layout.starts):
        own = slice(start, end)
        plain = variance.model_based[own, own]
        known = (variance.reported[own, own], variance.sensitivity[own, own])
        ratios.append(max(np.trace(np.linalg.solve(plain, one)) for one in known) / (end - start))
    return np.fmax(ratios, least)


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
    size = model.outcome.coefficients.size
    scores = influences(chunks, model, np.eye(model.outcome.size, size))
    information = gram(scores, design.weights) + model.ridge_of(model.outcome)[:size, :size]
    information[0, 0] += model.outcome.baseline is not None  # It absorbs the intercept's score.
    return information


def reference_distribution(design: Design, n_terms: int) -> tuple[int | None, float]:
    """Student's degrees of freedom, or None for the normal, and what multiplies the covariance."""
    if design.survey is not None:
        return survey_df(design.survey), 1.0
    if design.has_random_intercept:  # Those of an effect between groups, which are the fewest.
        between = len(design.terms_of(np.flatnonzero(design.group_level)))
        return max(design.n_informative_groups - between, 1), 1.0
    if not design.distribution.least_squares:
        return None, 1.0
    df = max(design.n_observed - n_terms, 1)
    # Least squares has exact standard errors.
    return df, 1.0 if np.isnan(design.values).any() else design.n_observed / df
