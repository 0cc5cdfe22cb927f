"""The covariance of a fit's estimates, and how far it departs from what a criterion assumes."""

from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.schedule import at_every_visit, averaging_weights, has_schedule
from missel.estimates import Estimates
from missel.likelihood.em import ROUGH
from missel.likelihood.information.rare import with_rare_levels
from missel.likelihood.information.replication import replicated
from missel.likelihood.information.sandwich import left_out_moves, sandwich
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Bread, Maximum, Objective
from missel.messages import Note

CLEAR = 20.0
"""A Wald statistic that passes any criterion."""
MUCH_HIDDEN = 0.1
"""Of a term's information."""
UNSTABLE = 3.0
"""A usual ratio of two standard errors that no unequal variance explains."""


def estimates_of(
    objective: Objective, model: JointModel, bread: Bread, support: Ints, robust: bool
) -> tuple[Estimates, tuple[Note, ...]]:
    """At a maximum of the objective. A survey always gets the sandwich."""
    design, notes = objective.design, bread.notes
    freedom, factor = objective.freedom(model, robust)
    covariance = modelled = factor * bread.covariance
    asked = robust or design.survey is not None
    if (asked or not objective.is_likelihood) and np.isfinite(modelled).all():
        survey, leverage = design.survey, None if design.survey else objective.leverage(model)
        if survey is not None and design.grouping is not None:  # No sample fixed their number.
            count = len(np.unique(design.units[design.has_outcome]))
            survey = replace(survey, sampled=np.full(len(design.y), count))
        covariance = sandwich(objective.influences(model, bread), survey, leverage)
        if survey is not None and survey.replicates is not None:
            covariance, on_refits = replicated(objective, model, survey, covariance)
            notes += on_refits
        if model.outcome.ridged:
            # A ridge stands for added rows. Without their errors, its bound would seem certain.
            size = model.outcome.coefficients.size
            ridge, along = model.ridge_of(model.outcome)[:size, :size], bread.covariance[:size]
            covariance = covariance + along.T @ ridge @ along
        if not (objective.is_likelihood or design.distribution.needs_sandwich) and survey is None:
            pair = (covariance, modelled) if robust else (modelled, covariance)
            if on_unstable(covariance, modelled):  # The check costs a pass over the rows.
                dispersion = objective.check(model, bread, "auto").dispersion
                notes += on_unstable(covariance, dispersion * modelled)
            covariance = _toward_the_larger(design, model, bread, *pair)
        if asked:
            covariance, on_levels = with_rare_levels(design, model.outcome, covariance, modelled)
            notes += on_levels
    covariance = covariance + objective.tail_covariance(model)
    estimates = Estimates.of(design, support, model.outcome.tabulated, covariance, freedom)
    estimates = _with_centres(estimates, objective, model)
    clustered = asked and (design.survey is not None or design.grouping is not None)
    return replace(estimates, model_covariance=modelled, clustered=clustered), notes


def on_unstable(robust: Floats, modelled: Floats) -> tuple[Note, ...]:
    """An estimating equation can be nearly flat in the model of the holes, which only the sandwich
    shows."""
    ratio = float(np.sqrt(np.median(robust.diagonal() / modelled.diagonal())))
    message = (
        f"The robust standard errors are about {ratio:.0f} times the model's, since the rows are "
        "too few for the law that weighs the missing values. The intervals may be far too wide, "
        "and effects missed. Write `distributions: normal`."
    )
    return (Note("caution", (), message),) * (ratio > UNSTABLE)


def _with_centres(estimates: Estimates, objective: Objective, model: JointModel) -> Estimates:
    """The observed cells of a column need not have its mean, at which an average effect is."""
    design = objective.design
    terms = design.derived_in(estimates.support).values()
    crossed = {j for term in terms if len(term.parents) > 1 for j in term.parents}
    holed = [j for j in sorted(crossed) if np.isnan(design.values[design.has_outcome, j]).any()]
    if not holed and not (crossed and has_schedule(design)):
        return estimates
    centres, weights = np.zeros(design.starts[-1]), design.weights * design.has_outcome
    weights = weights * design.distribution.trials(design.y)
    if has_schedule(design):  # Nor need those who stayed, or the visits that they had.
        weights, own = averaging_weights(design), design.regressors_of(np.array([*crossed]))[1:]
        x = design.matrix(at_every_visit(design, design.values))[:, own]
        centres[own] = np.average(x, axis=0, weights=np.resize(weights, len(x)))
        holed = [j for j in sorted(crossed) if np.isnan(design.values[:, j]).any()]
    if holed:
        means = np.average(objective.expected_terms(model, holed), axis=0, weights=weights)
        centres[design.regressors_of(np.array(holed))[1:]] = means
    return estimates.centred_at(design, centres)


def _toward_the_larger(
    design: Design, model: JointModel, bread: Bread, own: Floats, other: Floats
) -> Floats:
    """Where the errors' outliers weigh the holes, either variance is too small in some tables: the
    model's when they fall among the holes, and the sandwich when they miss a column's rare values.
    So a term takes the larger, as far as holes bear on it."""
    terms = design.starts.searchsorted(model.outcome.predictors, "right")
    first, second, complete, observed = (
        np.bincount(terms, one.diagonal())[terms]
        for one in (own, other, bread.assumed, bread.covariance)
    )
    shares = ((1 - complete / observed) / MUCH_HIDDEN).clip(0, 1)
    factors = np.sqrt(1 + shares * np.maximum(second / first - 1, 0.0))
    return own * np.outer(factors, factors)


def design_effects(design: Design, estimates: Estimates, bread: Bread, dispersion: float) -> Floats:
    """By term: how many times its variance exceeds the one that a criterion assumes (Rao and Scott,
    1981). A sandwich that comes out below the model's, at this dispersion, has too few rows to go
    by."""
    assert estimates.model_covariance is not None
    ratios = []
    for own in starmap(slice, pairwise(design.layout.starts)):
        assumed, modelled = bread.assumed[own, own], estimates.model_covariance[own, own]
        correction = np.trace(modelled) / np.trace(bread.covariance[own, own])
        known = estimates.covariance[own, own], dispersion * modelled
        traces = (np.trace(np.linalg.solve(correction * assumed, one)) for one in known)
        ratios.append(max(traces) / len(assumed))
    return np.nan_to_num(ratios, nan=dispersion)


def beyond_one_row(found: Maximum, estimates: Estimates, bread: Bread, effects: Floats) -> Floats:
    """The design effects, lowered for a term that only one row's error makes doubtful.

    A row of high leverage can make most of a sandwich, although all other rows agree on the effect.
    A term that is clear without that row keeps half of the z-value that it has then.
    """
    objective, model, effects = found.objective, found.model, effects.copy()
    design, moves = objective.design, None
    for g in np.flatnonzero(effects > 2).tolist() if design.survey is None else ():
        span = estimates.span(design, g)
        statistic = estimates.wald_test(span)[0]
        if not statistic < CLEAR < statistic * effects[g] / 2:
            continue
        if moves is None:
            if (leverage := objective.leverage(model)) is None:
                break
            moves = left_out_moves(objective.influences(model, bread), *leverage)[: len(design.y)]
        row = np.square(moves[:, span]).sum(axis=1).argmax()
        rest = objective.reweighted(np.where(np.arange(len(moves)) == row, 1e-6, 1.0))
        other = rest.maximise(model, ROUGH / 100)
        own = other.objective.bread(other.model)
        without = estimates_of(other.objective, other.model, own, estimates.support, True)[0]
        effects[g] = max(effects[g] * min(4 * statistic / without.wald_test(span)[0], 1.0), 1.0)
    return effects
