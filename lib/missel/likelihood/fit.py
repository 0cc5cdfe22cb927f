"""The maximum-likelihood fit of the joint model, and refits with fewer terms in the outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.survey import survey_df
from missel.design.units import coefficient_table
from missel.likelihood.covariates.flexible import choose_copula
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import chain_order, skeleton, with_missingness
from missel.likelihood.em import EXACT, Ascent, maximise
from missel.likelihood.estep.completions import COARSE, FINE, Completions, complete
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.information.observed import count_parameters
from missel.likelihood.information.variance import Variance, estimate_variance
from missel.likelihood.model import JointModel
from missel.likelihood.notes import (
    on_block,
    on_dispersion,
    on_margins,
    on_mechanism,
    on_missingness,
    on_outcome,
    on_reduced_equations,
    on_sampling,
    on_separated_equations,
    on_size,
    on_skewness,
)
from missel.likelihood.score import Evaluation, evaluate
from missel.likelihood.separation import separating_terms, with_ridges
from missel.messages import InputError, Note
from missel.options.analysis import Options

ROUGH = 0.01
"""The tolerance of a fit that only guides the next draw of completions."""
SAMPLED = 1e-5
"""The tolerance on sampled completions: 0.003 standard errors, far below what the sample moves."""
NEAR, SETTLED = 2.0, 0.5
"""The most that the last coarse round and the last fine one may gain, for each parameter."""
MOST_ROUNDS = 12


@dataclass(frozen=True)
class JointFit:
    """A fitted joint model, with the completions that define its objective."""

    model: JointModel
    completions: Completions
    moments: Floats
    """The terms' second moments, against which a flat direction is measured."""
    log_likelihood: float
    """In the user's units."""
    variance: Variance
    converged: bool
    notes: tuple[Note, ...]
    """On the covariate model, the assumptions and the integrals. They hold for every refit."""
    outcome_notes: tuple[Note, ...]
    distributions: str = "normal"
    """The option under which it was fitted."""

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        return self.completions.chunks

    def table(self, design: Design, groups: Ints) -> pd.DataFrame:
        """The outcome's coefficients in the user's units, if its terms are those of `groups`."""
        return outcome_table(design, groups, self.model.outcome.tabulated, self.variance.tabulated)


def outcome_table(
    design: Design, groups: Ints, estimates: Floats, covariance: Floats
) -> pd.DataFrame:
    """A likelihood fit's coefficients, with intervals on the degrees of freedom that apply."""
    df, factor = reference_distribution(design, len(estimates))
    return coefficient_table(design, groups, estimates, factor * covariance, df)


def reference_distribution(design: Design, n_terms: int) -> tuple[int | None, float]:
    """Student's degrees of freedom, or None for the normal, and what multiplies the covariance."""
    if design.survey is not None:
        return survey_df(design.survey), 1.0
    if not design.distribution.least_squares:
        return None, 1.0
    df = max(design.n_observed - n_terms, 1)
    # Least squares has exact standard errors.
    return df, 1.0 if np.isnan(design.values).any() else design.n_observed / df


def log_jacobian(design: Design) -> float:
    """What turns an inside log-likelihood into one in the user's units."""
    missing = np.isnan(design.values)
    scales = np.log([1.0 if column.discrete else column.scale for column in design.columns])
    total = (design.weights @ ~missing) @ (scales * missing.any(axis=0))
    if design.outcome is not None and design.distribution.least_squares:
        total += design.weights @ ~np.isnan(design.y) * np.log(design.outcome.scale)
    return -float(total)


def fit_joint(design: Design, options: Options) -> JointFit:
    """Fit the model in which the outcome depends on every term."""
    if design.starts[-1] >= design.n_observed:
        raise InputError(
            f"The model has {design.starts[-1]} coefficients and only {design.n_observed} rows "
            "with an outcome, so it has no maximum-likelihood fit. Use fewer columns, or let "
            "select_variables screen them."
        )
    plain, order = chain_order(design, ()), chain_order(design, options.chain)
    copula = choose_copula(design, options.distributions)
    whole = skeleton(design, order, copula)
    model = reduced(design, whole)
    if options.mechanism == "selection-model":
        model = with_missingness(design, model, options)
    guide = None
    if (design.products and not copula) or order != plain or model.indicator_equations:
        main_effects = np.arange(design.starts[len(design.columns)])
        start = reduced(design, skeleton(design, plain, copula))
        start = start if copula else start.restricted(main_effects)
        guide = fit_skeleton(design, start, None, options.seed, ROUGH)[0].evaluation.model
    ascent, completions, moments, separating = fit_skeleton(
        design, model, guide, options.seed, EXACT
    )
    model = ascent.evaluation.model
    notes = (
        *on_reduced_equations(design, whole, model),
        *on_separated_equations(design, model, separating),
        *on_block(design, model),
        *on_mechanism(model, options),
        *on_skewness(design, model),
        *on_margins(design, model),
        *on_dispersion(design, completions.chunks, model),
    )
    fit = _finish(design, completions, moments, ascent, separating.get(0), notes)
    fit = replace(fit, distributions=options.distributions)
    if completions.approximate_rows:
        again = complete(design, model, guide or model, (options.seed, 0))
        score = evaluate(again.chunks, model).slope_score[model.outcome.predictors]
        covariance = fit.variance.model_based
        error = np.abs(covariance @ score / np.sqrt(covariance.diagonal())).max()
        fit = replace(fit, notes=(*fit.notes, on_sampling(completions, float(error))))
    return fit


def refit_joint(design: Design, full: JointFit, groups: Ints, slopes: Floats) -> JointFit:
    """Fit the model whose outcome depends on these groups alone, ridged only if it needs to be."""
    model = full.model.restricted(design.terms_of(groups), slopes)
    model = replace(model, outcome=replace(model.outcome, ridged=False))
    separating: dict[int, Ints] = {}
    ascent = settle(full.chunks, model, full.moments, separating, EXACT)
    fit = _finish(design, full.completions, full.moments, ascent, separating.get(0), full.notes)
    newly_separated = on_separated_equations(design, fit.model, separating)
    return replace(
        fit, outcome_notes=(*fit.outcome_notes, *newly_separated), distributions=full.distributions
    )


def fit_skeleton(
    design: Design, model: JointModel, guide: JointModel | None, seed: int, tolerance: float
) -> tuple[Ascent, Completions, Floats, dict[int, Ints]]:
    """Fit from first estimates. Sampled completions are drawn again as the estimates improve."""
    model, moments, separating = start_model(design, model)
    if model.copula is not None and guide is None:
        return (
            *_settle_draws(design, model, moments, separating, seed, tolerance),
            moments,
            separating,
        )
    rounds = 2 if guide is None else 3
    for number in range(1, rounds + 1):
        completions = complete(design, model, guide or model, (seed, number))
        last = number == rounds or not completions.sampled_mass
        ascent = settle(
            completions.chunks, model, moments, separating, tolerance if last else ROUGH
        )
        model = ascent.evaluation.model
        if last:
            break
    return ascent, completions, moments, separating


def _settle_draws(
    design: Design,
    model: JointModel,
    moments: Floats,
    separating: dict[int, Ints],
    seed: int,
    tolerance: float,
) -> tuple[Ascent, Completions]:
    """A balanced sample is good near the model that it was drawn under. So draw it coarsely until
    the estimates are near, and then finely until they stay."""
    effort, starts = COARSE, []

    def climb(chunks: Sequence[Chunk], model: JointModel, *limits: Any) -> Ascent:
        starts.append(evaluate(chunks, model, curved=True))
        return maximise(chunks, starts[-1], *limits)

    for number in range(1, MOST_ROUNDS + 1):
        completions = complete(design, model, model, (seed, number), effort)
        last = effort == FINE or not completions.sampled_mass
        ascent = settle(
            completions.chunks,
            model,
            moments,
            separating,
            max(tolerance, SAMPLED * bool(completions.sampled_mass)) if last else 10 * ROUGH,
            climb,
        )
        model = ascent.evaluation.model
        gain = (ascent.evaluation.objective - starts[-1].objective) / count_parameters(model)
        if not completions.sampled_mass or (last and gain < SETTLED):
            break
        if gain < NEAR or number >= MOST_ROUNDS - 2:
            effort = FINE
    return ascent, completions


def climb_freely(
    chunks: Sequence[Chunk],
    model: JointModel,
    tolerance: float,
    abandon: Callable[[Evaluation], bool] | None = None,
) -> Ascent:
    """Maximise over a model whose block is unconstrained."""
    return maximise(chunks, evaluate(chunks, model, curved=True), tolerance, abandon)


def settle(
    chunks: Sequence[Chunk],
    model: JointModel,
    moments: Floats,
    separating: dict[int, Ints],
    tolerance: float,
    climb: Callable[..., Ascent] = climb_freely,
) -> Ascent:
    """Maximise, starting again with a ridge on each regression that turns out to be separated.

    `separating` gains the terms that separate each, by its position in `model.regressions`.
    """

    def finds_separation(evaluation: Evaluation) -> bool:
        known = len(separating)
        for k, equation in enumerate(evaluation.model.regressions):
            if not equation.ridged and len(
                unbounded := separating_terms(equation, evaluation.curvatures[k], moments)
            ):
                separating[k] = unbounded
        return len(separating) > known

    while True:
        known = len(separating)
        ascent = climb(chunks, model, tolerance, finds_separation)
        reached = ascent.evaluation
        if len(separating) == known and not reached.curvatures:
            finds_separation(evaluate(chunks, reached.model, curved=True))
        if len(separating) == known:
            return ascent
        model = with_ridges(model, set(separating))


def _finish(
    design: Design,
    completions: Completions,
    moments: Floats,
    ascent: Ascent,
    unbounded: Ints | None,
    notes: tuple[Note, ...],
) -> JointFit:
    model = ascent.evaluation.model
    variance = estimate_variance(design, completions.chunks, model)
    own = (
        *on_outcome(design, unbounded, ascent),
        *variance.notes,
        *on_size(design, model),
        *on_missingness(design, model, variance.indicator_errors),
    )
    value = ascent.evaluation.log_likelihood + log_jacobian(design)
    return JointFit(model, completions, moments, value, variance, ascent.converged, notes, own)
