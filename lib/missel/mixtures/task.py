"""`task: mixture`: candidate orders for one measurement, and the result for the chosen one."""

from collections.abc import Iterator
from dataclasses import replace
from math import log, nan
from typing import Any

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import make_folds
from missel.messages import InputError, Note
from missel.mixtures import curves
from missel.mixtures.estimates import coefficient_table, component_table, refit, standard_errors
from missel.mixtures.model import Model
from missel.mixtures.mscad import RBIC_GAMMA, mscad_fitter, trace_mscad
from missel.mixtures.notes import on_fit
from missel.mixtures.orders import balanced_score, fit_orders, guard_spikes
from missel.mixtures.result import Mixture
from missel.mixtures.tally import Tally
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import parallel_map, track
from missel.tables.column import Column

_DEFAULT_MAX_ORDER = 12
_ROWS_A_COMPONENT = 3
_FEWEST_ROWS = 5


def find_path(design: Design, options: Options) -> ModelPath:
    """MSCAD's fits for `rbic` and `cv`, then each order's for `bic` and `aic`, and for `balanced`.

    A candidate's estimates are its `Model.state`, and its log-likelihood is in the user's units.
    """
    outcome, tally = _read(design)
    wanted = options.max_order or _DEFAULT_MAX_ORDER
    max_order = min(wanted, tally.n // _ROWS_A_COMPONENT)
    fused = trace_mscad(tally, max_order)
    hints = [model.merged() for model, _ in fused.values()]
    ordinary = fit_orders(tally, max_order, 0.0, hints)
    balanced = fit_orders(tally, len(ordinary), 1.0, hints + [model for model, _ in ordinary])

    def candidate(source: str, model: Model, converged: bool, strength: float = nan) -> Candidate:
        fit = tally.log_likelihood(model) - tally.n * log(outcome.scale)
        size = model.degrees_of_freedom
        scores = {} if source == "EM" else {"bic": nan, "aic": nan}
        if source == "MSCAD":
            scores["rbic"] = RBIC_GAMMA * size * log(tally.n) - 2 * fit
        elif source == "balanced EM":
            scores["balanced"] = balanced_score(model, fit, tally.n)
        return Candidate(
            model.distinct, model.state, size, fit, strength, source, converged, scores
        )

    candidates = [candidate("balanced EM", *fit) for fit in balanced]
    candidates += [candidate("EM", *fit) for fit in ordinary]
    candidates += [candidate("MSCAD", *fit, strength) for strength, fit in fused.items()]
    return ModelPath(tuple(candidates), n=tally.n, n_choices=max_order, gamma=0.0)


def shuffled_folds(design: Design, options: Options) -> Ints:
    """Folds that are not stratified by value, since those would all repeat the sample's chance
    bumps and so reward the components that fit them."""
    folds, rising = make_folds(design, options), np.argsort(design.y)
    folds[rising] = np.random.default_rng(options.seed).permutation(np.sort(folds))
    return folds


def cross_validate(design: Design, path: ModelPath, options: Options) -> Floats:
    """Minus twice the held-out log-likelihood at each strength of MSCAD. NaN for other fits."""
    outcome, tally = _read(design)
    folds = shuffled_folds(design, options)

    def loss(fold: int) -> Floats:
        training = Tally.of(design.y[folds != fold], tally.poisson)
        fit = mscad_fitter(replace(training, least_variance=tally.least_variance), path.n_choices)
        held_out = Tally.of(design.y[folds == fold], tally.poisson)
        strengths = [candidate.strength for candidate in path.candidates]
        return -2 * np.array(
            [nan if np.isnan(at) else held_out.log_likelihood(fit(at)[0]) for at in strengths]
        )

    numbers = np.unique(folds).tolist()
    losses = list(track(parallel_map(loss, numbers), "Cross-validating", len(numbers)))
    return np.sum(losses, axis=0) + 2 * tally.n * log(outcome.scale)


def describe(design: Design, path: ModelPath, options: Options, fields: dict[str, Any]) -> Mixture:
    outcome, tally = _read(design)
    chosen = path.candidates[fields["chosen"]]
    model, converged = refit(tally, Model.from_state(chosen.estimates, tally.poisson))
    errors, invertible = standard_errors(tally, model)
    memberships = np.full((design.n_rows, len(model.means)), nan)
    memberships[design.rows] = model.memberships(design.y)
    notes = [
        *_fit_notes(tally, model, outcome, converged and chosen.converged, invertible),
        *(
            Note("caution", (outcome.name,), message)
            for message in [
                *_on_choice(path, fields, len(model.means), outcome),
                *on_fit(tally, model, outcome),
            ]
        ),
    ]
    return Mixture(
        **fields,
        converged=converged and chosen.converged,
        notes=(*design.notes, *path.notes, *notes),
        outcome=outcome.name,
        family=design.family,
        log_likelihood=tally.log_likelihood(model) - tally.n * log(outcome.scale),
        components=component_table(model, outcome),
        coefficients=coefficient_table(model, errors, outcome),
        memberships=curves.by_component(memberships),
        histogram=curves.histogram(tally, model, outcome),
        density=curves.density(tally, model, outcome),
        fusion=curves.fusion(path, tally.poisson, outcome),
    )


def _read(design: Design) -> tuple[Column, Tally]:
    outcome = design.outcome
    assert outcome is not None
    if len(design.y) < _FEWEST_ROWS:
        raise InputError(
            f"Column {outcome.name!r} has {len(design.y)} observed values, and a mixture needs at "
            f"least {_FEWEST_ROWS}. Supply more rows."
        )
    return outcome, guard_spikes(Tally.of(design.y, design.family == "poisson"))


def _fit_notes(
    tally: Tally, model: Model, outcome: Column, converged: bool, invertible: bool
) -> Iterator[Note]:
    name, columns = repr(outcome.name), (outcome.name,)
    if not converged:
        yield Note(
            "not converged",
            columns,
            f"EM did not converge for {name}: the likelihood is nearly flat, so the components "
            "are poorly determined. Try a lower 'max_order'.",
        )
    if not model.poisson and model.variance <= tally.least_variance * (1 + 1e-9):
        yield Note(
            "regularised",
            columns,
            f"The values of {name} are tied or coarsely spaced, so the components' standard "
            f"deviation was kept from falling below {outcome.scale * model.variance**0.5:.4g}. "
            "Otherwise a component could collapse onto one value.",
        )
    if not invertible:
        yield Note(
            "approximated",
            columns,
            f"The fit of {name} lies on a boundary or a ridge of the likelihood. Its standard "
            "errors take the memberships as known, and are too small if the components overlap.",
            grave=True,
        )


def _on_choice(
    path: ModelPath, fields: dict[str, Any], order: int, outcome: Column
) -> Iterator[str]:
    name, sizes, bic = repr(outcome.name), fields["path"]["size"], fields["criteria"]["bic"]
    size = sizes[fields["chosen"]]
    if order < size:
        yield (
            f"The chosen fit of {name} has {size} components, but only {order} remain distinct "
            "once the penalty is lifted."
        )
    if order == path.n_choices:
        by_rows = path.n_choices == path.n // _ROWS_A_COMPONENT
        yield f"The order of {name} is {order}, the highest that was tried. " + (
            "There are too few rows for more."
            if by_rows
            else "Raise 'max_order' to try more, unless the data are simply skewed or long-tailed."
        )
    if sizes[bic.idxmin()] < order:
        yield (
            f"BIC, which is stricter, gives {name} an order of {sizes[bic.idxmin()]} rather than "
            f"{order}, so the evidence for the further components is modest."
        )
    if bic.min() < bic[sizes <= size].min() - 10:
        yield (
            f"BIC strongly prefers {sizes[bic.idxmin()]} components for {name} to the {size} "
            "chosen. Compare the result with that of criterion 'bic'."
        )
