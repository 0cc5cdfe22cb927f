"""The maximum-likelihood fit of the joint model, and refits with fewer terms in the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.units import coefficient_table
from missel.likelihood.covariates.flexible import choose_copula
from missel.likelihood.covariates.given import find_given
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.structure import (
    chain_order,
    skeleton,
    with_auxiliary,
    with_missingness,
)
from missel.likelihood.em import EXACT, Ascent
from missel.likelihood.errors.mixture import (
    draw_completions,
    fit_with_mixture,
    fix,
    has_flexible_errors,
    solve,
    weigh,
)
from missel.likelihood.estep.completions import Completions, complete
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.information.robust import check_variance
from missel.likelihood.information.sampling import seed_deviation
from missel.likelihood.information.variance import (
    Variance,
    design_effects,
    estimate_variance,
    reference_distribution,
)
from missel.likelihood.model import JointModel
from missel.likelihood.notes import (
    on_auxiliary,
    on_block,
    on_errors,
    on_margins,
    on_mechanism,
    on_missingness,
    on_outcome,
    on_reduced_equations,
    on_sampling,
    on_separated_equations,
    on_size,
    on_skewness,
    on_variance,
)
from missel.likelihood.rounds import (
    ROUGH,
    SAMPLED,
    fit_skeleton,
    settle,
)
from missel.messages import InputError, Note
from missel.options.analysis import Options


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
    robust: bool = False
    """Whether the standard errors come from the sandwich of independent rows."""
    mixture: Floats | None = None
    """The law of errors that are not normal. Under it, the completions' probabilities are fixed."""
    design_effects: Floats | None = None
    """What multiplies each group's price in a criterion, if the model's variance is not trusted."""

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        return self.completions.chunks

    @property
    def margins(self) -> dict[int, Margin]:
        """Those of the flexible columns, by position in the design."""
        return self.model.margins

    def table(self, design: Design, groups: Ints) -> pd.DataFrame:
        """The outcome's coefficients in the user's units, if its terms are those of `groups`."""
        return outcome_table(design, groups, self.model.outcome.tabulated, self.variance.tabulated)


def outcome_table(
    design: Design, groups: Ints, estimates: Floats, covariance: Floats
) -> pd.DataFrame:
    """A likelihood fit's coefficients, with intervals on the degrees of freedom that apply."""
    df, factor = reference_distribution(design, len(estimates))
    return coefficient_table(design, groups, estimates, factor * covariance, df)


def log_jacobian(design: Design) -> float:
    """What turns an inside log-likelihood into one in the user's units."""
    missing = np.isnan(design.values)
    scales = np.log([1.0 if column.discrete else column.scale for column in design.columns])
    counts = design.weights @ ~missing
    if design.grouping is not None and design.has_random_intercept:
        once, leaders = design.group_level[: len(counts)], design.grouping.leaders
        counts = np.where(once, design.weights[leaders] @ ~missing[leaders], counts)
    total = counts @ (scales * missing.any(axis=0))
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
    if design.has_random_intercept:
        from missel.likelihood.groups.fit import fit_grouped

        return fit_grouped(design, options)
    plain, order = chain_order(design, ()), chain_order(design, options.chain)
    copula = choose_copula(design, options.distributions)
    whole = skeleton(design, order, copula, find_given(design))
    model = reduced(design, whole)
    if options.mechanism == "selection-model":
        model = with_missingness(design, model, options)
    model, guide = with_auxiliary(design, model, options.distributions), None
    if (design.products and not copula) or order != plain or model.indicator_equations:
        main_effects = np.arange(design.starts[len(design.columns)])
        start = reduced(design, skeleton(design, plain, copula, whole.given))
        start = start if copula else start.restricted(main_effects)
        start = with_auxiliary(design, start, options.distributions)
        guide = fit_skeleton(design, start, None, options.seed, ROUGH)[0].evaluation.model
    flexible = partial(has_flexible_errors, design, distributions=options.distributions)
    ascent, completions, moments, separating = fit_skeleton(
        design, model, guide, options.seed, EXACT, flexible
    )
    model, mixture = ascent.evaluation.model, None
    if flexible(completions.chunks, model):
        solved, completions = fit_with_mixture(design, model, guide, options.seed, SAMPLED)
        ascent, model, mixture = solved.ascent, solved.ascent.evaluation.model, solved.mixture
    check = check_variance(design, completions.chunks, model)
    robust = options.standard_errors == "robust" or (
        options.standard_errors == "auto" and (check.failed or mixture is not None)
    )
    notes: tuple[Note, ...] = (
        *on_reduced_equations(design, whole, model),
        *on_separated_equations(design, model, separating),
        *on_block(design, model),
        *on_auxiliary(design, model),
        *on_mechanism(model, options),
        *on_skewness(design, model),
        *on_margins(design, model),
        *on_errors(design, mixture),
        *on_variance(design, check, robust),
    )
    variance = estimate_variance(design, completions.chunks, model, robust, mixture)
    clustered = options.clusters is not None and options.standard_errors != "model"
    clustered |= design.grouping is not None
    effects = None
    if robust or clustered or mixture is not None:
        effects = design_effects(design, variance, max(check.dispersion * check.failed, 1.0))
    if completions.approximate_rows:

        def redraw(rows: Ints) -> Sequence[Chunk]:
            seed = (options.seed, 0, 1)
            if mixture is None:
                return complete(design, model, guide or model, seed, only=rows).chunks
            drawn = draw_completions(design, model, guide, mixture, seed, only=rows)
            return fix(weigh(drawn.chunks, model, mixture))

        deviation = seed_deviation(design, completions.chunks, model, variance, redraw)
        notes += (on_sampling(completions, 2 * deviation),)
    return JointFit(
        model,
        completions,
        moments,
        ascent.evaluation.log_likelihood + log_jacobian(design),
        variance,
        ascent.converged,
        notes,
        _outcome_notes(design, ascent, separating.get(0), variance),
        options.distributions,
        robust,
        mixture,
        effects,
    )


def refit_joint(
    design: Design, full: JointFit, groups: Ints, slopes: Floats, start: Floats | None = None
) -> JointFit:
    """Fit the model whose outcome depends on these groups alone, ridged only if it needs to be.

    `start` has all its parameters, if a rougher fit has found them.
    """
    if design.has_random_intercept:
        from missel.likelihood.groups.fit import refit_grouped

        return refit_grouped(design, full, groups, slopes)
    model = full.model.restricted(design.terms_of(groups), slopes)
    model = model if start is None else model.moved(start - model.parameters)
    model = replace(model, outcome=replace(model.outcome, ridged=False))
    separating: dict[int, Ints] = {}
    drawn = model.copula is not None and full.completions.sampled_mass
    ascent = settle(full.chunks, model, full.moments, separating, SAMPLED if drawn else EXACT)
    completions, value = full.completions, ascent.evaluation.log_likelihood + log_jacobian(design)
    if full.mixture is not None:  # The criteria's value stays that under the full model's weights.
        solved = solve(full.chunks, ascent.evaluation.model, full.mixture, SAMPLED)
        ascent, completions = solved.ascent, replace(completions, chunks=solved.chunks)
        full = replace(full, mixture=solved.mixture)
    model = ascent.evaluation.model
    variance = estimate_variance(design, completions.chunks, model, full.robust, full.mixture)
    notes = _outcome_notes(design, ascent, separating.get(0), variance)
    return replace(
        full,
        model=model,
        completions=completions,
        log_likelihood=value,
        variance=variance,
        converged=ascent.converged,
        design_effects=None,
        outcome_notes=(*notes, *on_separated_equations(design, model, separating)),
    )


def _outcome_notes(
    design: Design, ascent: Ascent, unbounded: Ints | None, variance: Variance
) -> tuple[Note, ...]:
    model = ascent.evaluation.model
    return (
        *on_outcome(design, unbounded, ascent),
        *variance.notes,
        *on_size(design, model),
        *on_missingness(design, model, variance.indicator_errors),
    )
