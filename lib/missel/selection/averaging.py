"""Coefficients that are averaged over all models, for prediction (`estimates: averaged`).

The models are sampled on a quadratic, so the cost does not grow with the rows. Where events are few
the MLE is too extreme a place for it, and it is laid again around the average so far.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.estimates import DegreesOfFreedom, Estimates
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.likelihood.rows import Rows
from missel.messages import InputError
from missel.prediction.outcomes import with_own_refitted
from missel.solvers.spike_slab import Models, Moments, posterior_moments

SWEEPS, FEWEST_SWEEPS = 2000, 400
MOST_WORK = 2e8
"""Sweeps times the cube of the coefficients."""
PILOT_SWEEPS = 100
MOST_EXPANSIONS = 3
NEAR = 1.0
"""A squared distance, in standard errors, within which a quadratic holds."""


@dataclass(frozen=True)
class Average:
    model: JointModel
    """The fit's, with the posterior mean for the outcome."""
    estimates: Estimates
    """The posterior's mean and covariance."""
    inclusion: Floats
    """By term of the design."""
    error: float
    """The coefficients' typical Monte Carlo error, in their standard errors."""


def average_models(fit: JointFit, seed: int, confounders: Collection[str] = ()) -> Average:
    """A treatment's `confounders` are kept for its effect's sake, and here are free."""
    design, model, size = fit.design, fit.model, fit.model.outcome.coefficients.size
    covariance, modelled = fit.estimates.covariance, fit.estimates.model_covariance
    if modelled is None or not np.isfinite(covariance).all():
        raise InputError(
            "The model with every column has no standard errors, so `estimates: averaged` cannot "
            "weigh the models. Use fewer columns, or remove the option."
        )
    quadratic = design.distribution.least_squares
    if quadratic and not fit.objective.is_likelihood and design.survey is None:
        # A mixture's sandwich can be many times too large, and would shrink every slope away.
        covariance = modelled
    hessian = np.asarray(np.linalg.inv(modelled[:size, :size])) if quadratic else fit.information
    design_effect = _design_effect(design, hessian, covariance[:size, :size])
    score, models = np.zeros(size), _models(design, confounders)

    def moments(sweeps: int) -> Moments:
        linear = hessian @ model.outcome.flat + score
        tempered = hessian / design_effect, linear / design_effect
        return _moments(design, *tempered, models, sweeps, seed)

    for _ in range(0 if quadratic else MOST_EXPANSIONS):
        mean = moments(PILOT_SWEEPS).mean
        step = mean - model.outcome.flat
        if step @ hessian @ step < NEAR:
            break
        model = _at(fit, mean)
        score = fit.objective.evaluate(model).slope_score[:size]
        hessian = fit.objective.slope_curvature(model)
    found = moments(int(np.clip(MOST_WORK / size**3, FEWEST_SWEEPS, SWEEPS)))
    along = np.vstack([np.eye(size), _own_on_slopes(fit)])
    posterior = covariance + along @ (found.covariance - covariance[:size, :size]) @ along.T
    model, terms = _at(fit, found.mean), np.arange(design.n_terms)
    free = not (quadratic or design.distribution.has_baseline)
    for _ in range(MOST_EXPANSIONS * free):  # Then as many events are predicted as were seen.
        k, mean = design.width, model.outcome.flat.copy()
        score = fit.objective.evaluate(model).slope_score[:k]
        step = np.asarray(np.linalg.solve(hessian[:k, :k], score))
        mean[:k] += step
        model = _at(fit, mean)
        if step @ hessian[:k, :k] @ step < NEAR / 100:
            break
    freedom = DegreesOfFreedom(fit.estimates.freedom.df)
    estimates = Estimates.of(design, terms, model.outcome.tabulated, posterior, freedom)
    return Average(model, estimates, found.inclusion, found.error)


def _design_effect(design: Design, hessian: Floats, covariance: Floats) -> float:
    """How many times the slopes' variance exceeds, on average, the one that the curvature gives."""
    slopes = slice(design.width, None)
    ratios = np.linalg.solve(np.linalg.inv(hessian)[slopes, slopes], covariance[slopes, slopes])
    return max(float(np.trace(ratios)) / max(len(ratios), 1), 1.0)


def _moments(
    design: Design, hessian: Floats, linear: Floats, models: Models, sweeps: int, seed: int
) -> Moments:
    """Of all the coefficients. The intercepts have a flat prior, and follow the slopes."""
    k = design.width
    spread = np.linalg.inv(hessian[:k, :k])
    centre = np.append(spread @ linear[:k], np.zeros(len(linear) - k))
    covariance = np.pad(spread, (0, len(linear) - k))
    if not design.n_terms:
        return Moments(centre, covariance, np.zeros(0))
    widths = np.diff(design.starts)  # The slab gives every term the same variance in all.
    root = np.diag(np.repeat(widths**-0.5, k * widths))
    along = np.vstack([-spread @ hessian[:k, k:] @ root, root])
    rng = np.random.default_rng([seed, 31])
    found = posterior_moments(along.T @ hessian @ along, along.T @ linear, models, sweeps, rng)
    covariance += along @ found.covariance @ along.T
    return Moments(centre + along @ found.mean, covariance, found.inclusion, found.error)


def _models(design: Design, freed: Collection[str]) -> Models:
    forced, needs = np.zeros(design.n_terms, bool), np.zeros((design.n_terms,) * 2, bool)
    forced[[g for g in design.keep if design.names[g] not in freed]] = True
    for g, others in design.needs.items():
        needs[g, list(others)] = True
    starts = design.layout.starts - design.width
    return Models(starts, forced, needs, max(design.n_choices + len(freed), int((~forced).sum())))


def _own_on_slopes(fit: JointFit) -> Floats:
    """The regression of the tabulated own parameters, such as cut points, on the coefficients."""
    covariance, size = fit.bread.covariance, fit.model.outcome.coefficients.size
    return np.asarray(np.linalg.solve(covariance[:size, :size], covariance[:size, size:]).T)


def _at(fit: JointFit, coefficients: Floats) -> JointModel:
    """The fit's model with these coefficients, the own parameters that suit them, and no ridge."""
    outcome, step = fit.model.outcome, np.zeros(fit.model.outcome.size)
    change = coefficients - outcome.flat
    step[: len(outcome.tabulated)] = np.append(change, _own_on_slopes(fit) @ change)
    outcome = outcome.moved(step).separated(outcome.predictors[:0])
    if isinstance(fit.objective, Rows) and len(outcome.own):
        (outcome,) = with_own_refitted(fit.chunks, fit.model, [outcome])
    return replace(fit.model, outcome=outcome)
