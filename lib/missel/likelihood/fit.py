"""The fit of the joint model, and refits with fewer terms in the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import Estimates
from missel.likelihood.covariates.auxiliary import informs_incomplete_products
from missel.likelihood.covariates.choice import RunnerUp, choose_model
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.driver import bounded_maximum, denser_maximum, find_maximum
from missel.likelihood.em import EXACT, SAMPLED
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.notes import check_groups
from missel.likelihood.groups.start import start_groups
from missel.likelihood.identification import on_levels_taken_over, on_unidentified
from missel.likelihood.matched.objective import maximum_of_sets
from missel.likelihood.model import JointModel
from missel.likelihood.notes import (
    LARGE_MOVE,
    on_auxiliary,
    on_covariates,
    on_mechanism,
    on_missingness,
    on_outcome,
    on_sampling,
    on_separated_equations,
    on_size,
    on_skewness,
)
from missel.likelihood.objective import Bread, Maximum, Objective, Verdict
from missel.likelihood.row_fit import maximum_of_rows
from missel.likelihood.rows import Rows
from missel.likelihood.variance import beyond_one_row, design_effects, estimates_of
from missel.messages import InputError, Note
from missel.options.analysis import Options


@dataclass(frozen=True)
class JointFit:
    """A fitted joint model, with the objective that it maximises."""

    objective: Objective
    model: JointModel
    value: float
    """The objective's, on the inside scale and without ridges."""
    bread: Bread
    estimates: Estimates
    converged: bool
    robust: bool
    """Whether the sandwich was taken although no survey asks for it."""
    outcome_notes: tuple[Note, ...]
    notes: tuple[Note, ...] = ()
    """On the covariate model, the assumptions and the integrals. They hold for every refit."""
    distributions: str = "normal"
    """The option under which it was fitted."""
    design_effects: Floats | None = None
    """By term, if a criterion cannot trust the variance that the objective's value implies."""
    runner_up: RunnerUp | None = None
    """Among the covariate models, if the data chose one."""

    @property
    def design(self) -> Design:
        return self.objective.design

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        """For the methods that take independent rows alone."""
        assert isinstance(self.objective, Rows)
        return self.objective.chunks

    @property
    def information(self) -> Floats:
        """The value's curvature in the outcome's coefficients, the rest being estimated too."""
        size = self.model.outcome.coefficients.size
        return np.asarray(np.linalg.inv(self.bread.assumed[:size, :size]))

    @property
    def margins(self) -> dict[str, Margin]:
        """Those of the flexible columns, by name."""
        models = self.objective.covariate_models(self.model)
        return {own.columns[j].name: m for own, model in models for j, m in model.margins.items()}


def log_jacobian(design: Design) -> float:
    """What turns an inside log-likelihood into one in the user's units."""
    scales = np.log([1.0 if column.discrete else column.scale for column in design.columns])
    counts = design.observed_weights
    if design.grouping is not None and design.has_random_intercept:
        once, leaders = design.group_level[: len(counts)], design.grouping.leaders
        counts = np.where(once, design.weights[leaders] @ ~np.isnan(design.values[leaders]), counts)
    total = counts @ (scales * design.modelled * (design.hole_counts > 0))
    if design.outcome is not None and design.distribution.least_squares:
        total += design.weights @ ~np.isnan(design.y) * np.log(design.outcome.scale)
    return -float(total)


def fit_joint(design: Design, options: Options) -> JointFit:
    """Fit the model in which the outcome depends on every term."""
    if design.layout.starts[-1] >= design.n_observed:
        raise InputError(
            f"The model has {design.layout.starts[-1]} coefficients and only {design.n_observed} "
            "rows with an outcome, so it has no maximum-likelihood fit. Use fewer columns, or let "
            "select_variables screen them."
        )
    chosen, runner_up = choose_model(design, options)
    if design.has_random_intercept:
        check_groups(design)
        found = find_maximum(*start_groups(design, options.distributions), options.seed, EXACT)
    elif design.exposure.sets is not None:
        found = maximum_of_sets(design, options)
    else:
        found = maximum_of_rows(design, options, chosen)
    fit, verdict, move = _checked(found, options)
    unsteady = move > LARGE_MOVE or (move > 0 and informs_incomplete_products(design))
    if unsteady and (denser := denser_maximum(found, options.seed)):
        found, (fit, verdict, move) = denser, _checked(denser, options)
    objective, model, bread = found.objective, found.model, fit.bread
    models = objective.covariate_models(model)
    notes = [note for pair in models for note in on_covariates(*pair)]
    if chosen is None:  # Otherwise a normal model was found to fit.
        notes += [note for pair in models for note in on_skewness(*pair)]
    notes += on_auxiliary(design, model) + on_mechanism(model, options) + objective.notes(model)
    notes += [*verdict.notes, *on_levels_taken_over(objective, model)]
    if objective.sample.approximate_rows:
        notes.append(on_sampling(objective.sample, move, objective.moves_limits))
    replicated = design.survey is not None and design.survey.replicates is not None
    clustered = (options.clusters is not None or replicated) and options.standard_errors != "model"
    clustered |= design.grouping is not None and design.survey is not None
    effects = None
    if verdict.robust or clustered or not objective.is_likelihood:
        # A censored column's tail scales its effect, and does not decide whether there is one.
        own = fit.estimates.covariance - objective.tail_covariance(model)
        known = replace(fit.estimates, covariance=own)
        effects = design_effects(design, known, bread, verdict.dispersion)
        effects = beyond_one_row(found, known, bread, effects) if verdict.robust else effects
    fit = replace(fit, notes=tuple(notes), distributions=options.distributions)
    return replace(fit, design_effects=effects, runner_up=runner_up)


def _checked(found: Maximum, options: Options) -> tuple[JointFit, Verdict, float]:
    """With the variance that the checks call for, and the move under another seed."""
    objective, model, design = found.objective, found.model, found.objective.design
    bread = objective.bread(model)
    verdict = objective.check(model, bread, options.standard_errors)
    fit = _described(found, bread, np.arange(design.n_terms), verdict.robust)
    if not objective.sample.approximate_rows:
        return fit, verdict, 0.0
    errors = np.sqrt(fit.estimates.covariance.diagonal()[: model.outcome.coefficients.size])
    if design.distribution.has_baseline:  # It has no intercept.
        errors[0] = np.inf
    return fit, verdict, objective.seed_move(model, bread, errors, options.seed)


def refit_joint(
    full: JointFit, support: Ints, slopes: Floats, start: Floats | None = None
) -> JointFit:
    """Fit the model whose outcome depends on these terms alone, ridged only if it needs to be.

    `start` has all its parameters, if a rougher fit has found them.
    """
    design, objective = full.design, full.objective.holding(full.bread.held)
    model = full.model.restricted(design.regressors_of(support), slopes)
    model = model if start is None else model.moved(start - model.parameters)
    model = replace(model, outcome=model.outcome.separated(support[:0]))
    found = bounded_maximum(objective, model, SAMPLED if objective.sample.sampled_mass else EXACT)
    bread, found = found.objective.bread(found.model), found.released()
    fit = _described(found, bread, support, full.robust)
    further = on_separated_equations(design, found.model) + found.objective.notes(found.model)
    notes = (*fit.outcome_notes, *(note for note in further if note not in full.notes))
    return replace(fit, notes=full.notes, outcome_notes=notes, distributions=full.distributions)


def _described(found: Maximum, bread: Bread, support: Ints, robust: bool) -> JointFit:
    objective, model, value = found.objective, found.model, found.evaluation.log_likelihood
    design = objective.design
    estimates, on_covariance = estimates_of(objective, model, bread, support, robust)
    if objective.is_likelihood:
        estimates = replace(estimates, log_likelihood=value + log_jacobian(design))
    notes = (
        *on_outcome(design, found),
        *on_covariance,
        *on_size(design, model),
        *on_unidentified(design, model, estimates),
        *on_missingness(design, model, bread.indicator_errors),
    )
    return JointFit(objective, model, value, bread, estimates, found.converged, robust, notes)
