"""Selection by one penalised step from the MLE (Shi, 2012, sections 4.4 and 4.5).

By default the path only proposes supports, which are then refitted and searched around.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import nan

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import Estimates
from missel.likelihood.fit import JointFit, log_jacobian, refit_joint
from missel.likelihood.information.observed import row_scores
from missel.likelihood.profile import efficient_scores
from missel.likelihood.rows import row_freedom
from missel.messages import Note
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.prediction.outcomes import outcome_log_likelihoods, with_own_refitted
from missel.selection.candidates import Fitted, empty_path, joint_path
from missel.selection.effective_df import missing_odds
from missel.selection.final import FinalFit
from missel.selection.neighbours import Quadratic, Support
from missel.selection.quadratic import Penalised, Point, one_step_path, unit_size
from missel.selection.search import RegressionSearch
from missel.solvers.linear import gram


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    estimates, counts = fit.model.outcome.flat, empty_path(design, options)
    information = _curvature(design, fit, options)
    points = one_step_path(
        penalty_of(design, fit, options), information, estimates, options.strength
    )
    top = fit.value
    quadratic = Quadratic.around(
        design.layout, estimates, top, np.zeros(len(estimates)), information
    )
    if not options.refit:
        models = []
        for fitted in _evaluated(design, fit, points, "path"):
            # As published, the criteria use the quadratic in place of the log-likelihood.
            foreseen = quadratic.value(points[fitted.support].slopes) + log_jacobian(design)
            df = design.n_coefficients(np.array(fitted.support))
            costs = counts.complexity(df, len(fitted.support))
            scores = {name: cost - 2 * foreseen for name, cost in costs.items()}
            models.append(replace(fitted, scores=scores, kept={"information": information}))
        return joint_path(design, fit, options, models)

    search = RegressionSearch(design, fit, counts)
    if options.strength is None:
        search.run(_proposals(design, points), quadratic)
    smallest = next(iter(points))
    search.refit(smallest, fit.model, quadratic.maximiser(smallest))
    if design.has_random_intercept:  # Its variance changes too much between models to be held.
        near = fit.model
        for support in reversed(points):
            search.refit(support, near, quadratic.maximiser(support))
            near = search.refits[support].model
    others = {
        support: replace(point, slopes=quadratic.maximiser(support))
        for support, point in points.items()
        if support not in search.refits
    }
    models = [
        replace(fitted, source="path") if len(fitted.support) == design.n_terms else fitted
        for fitted in _evaluated(design, fit, others, "path, not refitted")
    ]
    for support, maximum in search.refits.items():
        reached, on_path = maximum.evaluation, support in points
        strength, source = (points[support].strength, "path") if on_path else (nan, "neighbour")
        fitted = Fitted(
            support, reached.model, reached.log_likelihood, strength, source, maximum.converged
        )
        models.append(replace(fitted, kept={"parameters": reached.model.parameters}))
    return joint_path(design, fit, options, models)


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> FinalFit:
    if not options.refit:
        return penalised_estimate(design, fit, candidate, options, fit.model.outcome.flat)
    return refitted_estimate(design, fit, candidate)


def _curvature(design: Design, fit: JointFit, options: Options) -> Floats:
    """The observed information, or the outer product of the rows' scores (Shi, 2012, eq. 4.16)."""
    if options.information != "scores":
        return fit.information
    outcome, size = fit.model.outcome, fit.model.outcome.coefficients.size
    scores = efficient_scores(fit.chunks, fit.model, lambda post: row_scores(post, False)[:, :size])
    information = gram(scores, design.weights) + fit.model.ridge_of(outcome)[:size, :size]
    information[0, 0] += outcome.baseline is not None  # It absorbs the intercept's score.
    return information


def penalty_of(design: Design, fit: JointFit, options: Options) -> Penalised:
    outcome = fit.model.outcome
    scales = _raw_scales(design) if options.penalty_scale == "raw" else 1.0
    return Penalised.of(design.layout, outcome.flat, outcome.dispersion, options, scales)


def _raw_scales(design: Design) -> Floats:
    """By term: its inside coefficient, over that in the user's units."""
    assert design.outcome is not None
    sizes = np.array([unit_size(column) for column in design.columns])
    sizes = np.append(sizes, [sizes[list(term.parents)].prod() for term in design.derived])
    return sizes / (design.outcome.scale if design.distribution.least_squares else 1.0)


def refitted_estimate(design: Design, fit: JointFit, candidate: Candidate) -> FinalFit:
    """The MLE of the candidate's model."""
    if len(candidate.support) < design.n_terms:
        start = candidate.kept.get("parameters")
        fit = refit_joint(fit, candidate.support, candidate.estimates, start)
    inside, own = fit.model.slopes[: design.layout.starts[-1]], fit.model.outcome.own
    return FinalFit(fit.estimates, inside, fit.converged, fit.outcome_notes, own=own, refit=fit)


def penalised_estimate(
    design: Design, fit: JointFit, candidate: Candidate, options: Options, anchor: Floats
) -> FinalFit:
    """The candidate's own estimates, with the sandwich for those that are not zero."""
    slopes, terms = candidate.estimates, candidate.support
    if (information := candidate.kept.get("information")) is None:
        information = _curvature(design, fit, options)
    half = penalty_of(design, fit, options).sensitivity(information, candidate, anchor)
    regressors = design.regressors_of(terms)
    start = fit.model.outcome.on(regressors, slopes)
    (outcome,) = with_own_refitted(fit.chunks, fit.model, [start])
    covariance = _with_own(fit.estimates.covariance, half, design.layout.regressors_of(terms))
    freedom = row_freedom(design, len(covariance))[0]
    estimates = Estimates.of(design, terms, outcome.tabulated, covariance, freedom)
    message = "The estimates are penalised, and their intervals do not allow for the shrinkage."
    notes = (Note("regularised", (), message),) if candidate.strength > 0 else ()
    return FinalFit(estimates, slopes, candidate.converged, notes, own=outcome.own)


def _with_own(covariance: Floats, half: Floats, regressors: Ints) -> Floats:
    """The sandwich of penalised coefficients and of own parameters, which follow them from the MLE
    along the regression of one estimate on the other."""
    size = half.shape[1]
    regression = np.linalg.solve(covariance[:size, :size], covariance[:size, size:]).T
    own = np.hstack([regression[:, regressors] @ half - regression, np.eye(len(regression))])
    both = np.vstack([np.pad(half, ((0, 0), (0, len(own)))), own])
    return both @ covariance @ both.T


def _proposals(design: Design, path: Iterable[Support]) -> list[Support]:
    """The path's supports, and each without the columns that are mostly missing.

    Such a column can stand in for several others, and no single move would then replace it.
    """
    sparse = set(np.flatnonzero(missing_odds(design) > 1).tolist()) - set(design.keep)
    sparse |= {g for g, pair in design.parents.items() if sparse.intersection(pair)}
    without = [tuple(g for g in support if g not in sparse) for support in path]
    return list(dict.fromkeys([*path, *without]))


def _evaluated(
    design: Design, fit: JointFit, points: Mapping[Support, Point], source: str
) -> list[Fitted]:
    """The observed log-likelihood at given coefficients, the covariate model staying at the MLE."""
    if not points:
        return []
    outcomes = [
        fit.model.outcome.on(design.regressors_of(np.array(support)), point.slopes)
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
