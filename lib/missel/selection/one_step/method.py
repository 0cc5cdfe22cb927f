"""Selection by one penalised step from the MLE (Shi, 2012, sections 4.4 and 4.5).

By default the path only proposes supports, which are then refitted and searched around.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import nan

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.curves import describe_curves, fitted_curves
from missel.likelihood.effective_df import missing_odds
from missel.likelihood.fit import JointFit, log_jacobian, outcome_table, refit_joint
from missel.likelihood.information.variance import score_information
from missel.likelihood.outcomes import outcome_log_likelihoods, with_own_refitted
from missel.messages import Note
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.selection.candidates import Fitted, empty_path, joint_path
from missel.selection.estimate import Estimate, Refit
from missel.selection.grouped import regression_search
from missel.selection.neighbours import Quadratic, Support
from missel.selection.quadratic import Penalised, Point, one_step_path, parents_of


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    estimates, counts = fit.model.outcome.flat, empty_path(design, options)
    information = _curvature(design, fit, options)
    points = one_step_path(
        penalty_of(design, fit, options), information, estimates, options.strength
    )
    top = fit.log_likelihood - log_jacobian(design)
    quadratic = Quadratic.around(
        design.layout, estimates, top, np.zeros(len(estimates)), information
    )
    if not options.refit:
        models = []
        for fitted in _evaluated(design, fit, points, "path"):
            # As published, the criteria use the quadratic in place of the log-likelihood.
            foreseen = quadratic.value(points[fitted.support].slopes) - top + fit.log_likelihood
            df = design.n_coefficients(np.array(fitted.support))
            costs = counts.complexity(df, len(fitted.support))
            scores = {name: cost - 2 * foreseen for name, cost in costs.items()}
            models.append(replace(fitted, scores=scores, kept={"information": information}))
        return joint_path(design, fit, options, models)

    search = regression_search(design, fit, counts)
    if options.strength is None:
        search.run(_proposals(design, points), quadratic)
    smallest = next(iter(points))
    search.refit(smallest, fit.model, quadratic.maximiser(smallest))
    if design.has_random_intercept:  # Its variance changes too much between models to be held.
        near = fit.model
        for support in reversed(points):
            search.refit(support, near, quadratic.maximiser(support))
            near = search.refits[support].evaluation.model
    others = {
        support: replace(point, slopes=quadratic.maximiser(support))
        for support, point in points.items()
        if support not in search.refits
    }
    models = [
        replace(fitted, source="path") if len(fitted.support) == design.n_groups else fitted
        for fitted in _evaluated(design, fit, others, "path, not refitted")
    ]
    for support, ascent in search.refits.items():
        reached, on_path = ascent.evaluation, support in points
        strength, source = (points[support].strength, "path") if on_path else (nan, "neighbour")
        fitted = Fitted(
            support, reached.model, reached.log_likelihood, strength, source, ascent.converged
        )
        kept = {} if design.has_random_intercept else {"parameters": reached.model.parameters}
        models.append(replace(fitted, kept=kept))
    return joint_path(design, fit, options, models)


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> Estimate:
    if not options.refit:
        return penalised_estimate(design, fit, candidate, options, fit.model.outcome.flat)
    return refitted_estimate(design, fit, candidate)


def _curvature(design: Design, fit: JointFit, options: Options) -> Floats:
    if options.information == "scores":
        return score_information(design, fit.chunks, fit.model)
    return fit.variance.information


def penalty_of(design: Design, fit: JointFit, options: Options) -> Penalised:
    outcome = fit.model.outcome
    return Penalised.of(design.layout, outcome.flat, outcome.dispersion, options)


def refitted_estimate(design: Design, fit: JointFit, candidate: Candidate) -> Estimate:
    """The MLE of the candidate's model."""
    if len(candidate.support) < design.n_groups:
        start = candidate.kept.get("parameters")
        fit = refit_joint(design, fit, candidate.support, candidate.estimates, start)
    inside: Floats = fit.model.slopes[: design.layout.starts[-1]]
    table = fit.table(design, candidate.support)
    curves, on_curves = fitted_curves(design, fit, candidate.support)
    return Estimate(
        table,
        inside,
        fit.converged,
        (*fit.outcome_notes, *on_curves),
        curves,
        log_likelihood=fit.log_likelihood,
        own=fit.model.outcome.own,
        refit=Refit(design, fit, candidate.support),
    )


def penalised_estimate(
    design: Design, fit: JointFit, candidate: Candidate, options: Options, anchor: Floats
) -> Estimate:
    """The candidate's own estimates, with the sandwich for those that are not zero."""
    slopes, groups = candidate.estimates, candidate.support
    if (information := candidate.kept.get("information")) is None:
        information = _curvature(design, fit, options)
    half = penalty_of(design, fit, options).sensitivity(information, candidate, anchor)
    covariance = half @ fit.variance.reported @ half.T
    if (
        design.distribution.least_squares
        and design.survey is None
        and not np.isnan(design.values).any()
    ):
        # The variance is the full model's, so least squares' correction counts all its terms.
        spare = design.n_observed - np.array([len(covariance), design.starts[-1]])
        covariance = covariance * spare[0] / spare[1]
    terms = design.terms_of(groups)
    (outcome,) = with_own_refitted(fit.chunks, fit.model, [fit.model.outcome.on(terms, slopes)])
    if fit.variance.with_own is not None:
        covariance = _with_own(fit.variance.with_own, half, terms)
    table = outcome_table(design, groups, outcome.tabulated, covariance)
    message = "The estimates are penalised, and their intervals do not allow for the shrinkage."
    notes: tuple[Note, ...] = (Note("regularised", (), message),) if candidate.strength > 0 else ()
    curves, on_curves = describe_curves(design, groups, outcome.tabulated, covariance)
    notes += tuple(on_curves)
    return Estimate(table, slopes, candidate.converged, notes, curves, own=outcome.own)


def _with_own(covariance: Floats, half: Floats, terms: Ints) -> Floats:
    """The sandwich of penalised coefficients and of own parameters, which follow them from the MLE
    along the regression of one estimate on the other."""
    size = half.shape[1]
    regression = np.linalg.solve(covariance[:size, :size], covariance[:size, size:]).T
    own = np.hstack([regression[:, terms] @ half - regression, np.eye(len(regression))])
    both = np.vstack([np.pad(half, ((0, 0), (0, len(own)))), own])
    return both @ covariance @ both.T


def _proposals(design: Design, path: Iterable[Support]) -> list[Support]:
    """The path's supports, and each without the columns that are mostly missing.

    Such a column can stand in for several others, and no single move would then replace it.
    """
    sparse = set(np.flatnonzero(missing_odds(design) > 1).tolist()) - set(design.keep)
    sparse |= {g for g, pair in parents_of(design).items() if sparse.intersection(pair)}
    without = [tuple(g for g in support if g not in sparse) for support in path]
    return list(dict.fromkeys([*path, *without]))


def _evaluated(
    design: Design, fit: JointFit, points: Mapping[Support, Point], source: str
) -> list[Fitted]:
    """The observed log-likelihood at given coefficients, the covariate model staying at the MLE."""
    if not points:
        return []
    outcomes = [
        fit.model.outcome.on(design.terms_of(np.array(support)), point.slopes)
        for support, point in points.items()
    ]
    outcomes = with_own_refitted(fit.chunks, fit.model, outcomes)
    values, covariates = outcome_log_likelihoods(fit.chunks, fit.model, outcomes)
    return [
        Fitted(
            support,
            replace(fit.model, outcome=outcome),
            float(value + covariates),
            point.strength,
            source,
            point.converged,
        )
        for (support, point), outcome, value in zip(points.items(), outcomes, values, strict=True)
    ]
