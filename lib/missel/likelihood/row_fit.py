"""The model of independent rows: laid out, started, and maximised under the objective that fits."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import trial_rows
from missel.likelihood.covariates.auxiliary import auxiliary_columns, other_rows
from missel.likelihood.covariates.choice import Candidate, richer_model
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.given import find_given
from missel.likelihood.covariates.known_terms import checked_copula, followed_terms
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import (
    chain_order,
    with_auxiliary,
    with_missingness,
    with_rivals,
    with_stray_columns_exempt,
    zero_model,
)
from missel.likelihood.driver import bounded_maximum, find_maximum
from missel.likelihood.em import EXACT, ROUGH, SAMPLED
from missel.likelihood.errors.misfit import departs_from_line, outcome_fits
from missel.likelihood.errors.mixture import MixtureRows
from missel.likelihood.errors.projection import ProjectedRows
from missel.likelihood.errors.weights import has_flexible_errors
from missel.likelihood.estep.completions import FINE
from missel.likelihood.identification import levels_taken_over
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Maximum, Objective
from missel.likelihood.rows import Rows
from missel.likelihood.warm_start import warm_started
from missel.options.analysis import Options

LEAST_GAIN = 0.05
"""Of a richer model in each complete row's log-likelihood, beyond the price that BIC asks. Its
weights are noisier, which costs more than a slight misfit does."""


def maximum_of_rows(design: Design, options: Options, chosen: Candidate | None) -> Maximum:
    """Under the family, and again with other weights if the outcome calls for them. The covariate
    model is the `chosen` one, or else has a margin for each column that the options give one."""

    def needs_mixture(rows: Objective, model: JointModel) -> bool:
        assert isinstance(rows, Rows)
        return has_flexible_errors(design, rows.chunks, model, options.distributions)

    projected, decided = None, not design.distribution.least_squares

    def is_replaced(rows: Objective, model: JointModel) -> bool:
        """It is decided once, and on draws that do not depend on the seed."""
        nonlocal projected, decided
        if not decided and chosen is not None and isinstance(rows, Rows):
            projected, decided = _projected(rows, model, options, chosen), True
        return projected is not None

    rows, model = _started(design, options, chosen)
    model = chosen.started(design, model) if chosen else model
    found = find_maximum(
        *warm_started(rows, model),
        options.seed,
        EXACT,
        lambda *at: needs_mixture(*at) or is_replaced(*at),
    ).released()
    if projected is None and needs_mixture(found.objective, found.model):
        found = find_maximum(
            *MixtureRows.start(rows, found.model), options.seed, SAMPLED, is_replaced
        )
    is_replaced(found.objective, found.model)
    return projected or found


def _started(design: Design, options: Options, chosen: Candidate | None) -> tuple[Rows, JointModel]:
    plain, order = chain_order(design, ()), chain_order(design, options.chain)
    informed = bool(auxiliary_columns(design).columns or other_rows(design).size)
    given, classes = find_given(design), chosen.classes(design, not informed) if chosen else None
    copula = chosen.model.copula if chosen else checked_copula(design, options.distributions)
    competes = (
        design.exposure.rivals(design.y) and np.isnan(design.values[:, ~design.discrete]).any()
    )
    if competes or (classes and design.derived):  # Only a copula's draws can place their points.
        copula = copula or Copula({}, int(design.starts[-1]))
    curves = chosen.model.curves if chosen else ()
    terms = followed_terms(design, [curve.column for curve in curves]).tolist()
    model = reduced(design, zero_model(design, order, copula, given, classes, curves, terms))
    model = with_stray_columns_exempt(design, model) if classes else model
    if options.mechanism == "selection-model":
        model = with_missingness(design, model, options)
    model = with_rivals(design, with_auxiliary(design, model, options.distributions))
    proposal = None
    if (design.derived and not copula) or order != plain or model.indicator_equations:
        main_effects = np.arange(design.starts[len(design.columns)])
        start = reduced(design, zero_model(design, plain, copula, given, None, curves, terms))
        start = start if copula else start.restricted(main_effects)
        start = with_rivals(design, with_auxiliary(design, start, options.distributions))
        start = start_model(design, start)
        proposal = find_maximum(Rows(design), start, options.seed, ROUGH / 10).model
    return Rows(design, proposal=proposal), start_model(design, model)


def _projected(
    rows: Rows, model: JointModel, options: Options, chosen: Candidate
) -> Maximum | None:
    """The fit under a richer model's weights, if the outcome departs from this one's and is
    explained better by that."""
    design, seed = rows.design, options.seed
    if not departs_from_line(rows, model):
        return None
    fits = outcome_fits(rows, model)
    if (part := trial_rows(design)) is not None:
        trial = design.take_rows(part)
        if _richer(trial, options, richer_model(trial, chosen, design), fits[part], True) is None:
            return None
    if (richer := _richer(design, options, richer_model(design, chosen, design), fits)) is None:
        return None
    if levels_taken_over(richer.objective, richer.model):  # Its errors are normal.
        return None
    projection, start = ProjectedRows.start(richer)
    found = bounded_maximum(projection.redrawn(start, (seed, 0), FINE), start, SAMPLED)
    return replace(found, converged=found.converged and richer.converged)


def _richer(
    design: Design, options: Options, joint: Candidate | None, fits: Floats, trial: bool = False
) -> Maximum | None:
    """The fit of the richer model, if it explains the outcome enough better than the rows' `fits`.
    In a `trial` any gain is enough, and the fit ends once that is known."""
    if joint is None:
        return None
    source, start = _started(design, options, joint)
    added = np.append(start.layout.find("class"), start.layout.find("curve"))
    start, gain = start.restricted(np.append(start.outcome.predictors, added)), 0.0
    price = len(added) * np.log(design.n_observed) / 2 + LEAST_GAIN * design.complete.sum()

    def is_no_better(own: Objective, richer: JointModel) -> bool:
        nonlocal gain
        assert isinstance(own, Rows)
        gain = gain or float(design.weights @ (outcome_fits(own, richer) - fits))
        return bool(gain < (0.0 if trial else price))

    start = joint.started(design, start)
    richer = find_maximum(
        source, start, options.seed, SAMPLED, lambda *at: is_no_better(*at) or trial
    )
    return None if is_no_better(richer.objective, richer.model) else richer
