"""From first estimates to a maximum: EM, with sampled completions drawn again as it gets nearer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.covariates.start import start_model
from missel.likelihood.em import Ascent, maximise
from missel.likelihood.estep.completions import COARSE, FINE, FIRST, Completions, complete
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.information.observed import count_parameters
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation, evaluate
from missel.likelihood.separation import separating_terms, with_ridges

ROUGH = 0.01
"""The tolerance of a fit that only guides the next draw of completions."""

SAMPLED = 1e-5
"""The tolerance on sampled completions: 0.003 standard errors, far below what the sample moves."""

NEAR, SETTLED = 2.0, 0.5
"""The most that the last coarse round and the last fine one may gain, for each parameter."""
MOST_ROUNDS = 12
MARGIN_ROUNDS = 2


def fit_skeleton(
    design: Design,
    model: JointModel,
    guide: JointModel | None,
    seed: int,
    tolerance: float,
    replaced: Callable[[Sequence[Chunk], JointModel], bool] | None = None,
) -> tuple[Ascent, Completions, Floats, dict[int, Ints]]:
    """Fit from first estimates. Sampled completions are drawn again as the estimates improve.

    A copula's fit stays coarse if `replaced` says that another fit will take its place.
    """
    model, moments, separating = start_model(design, model)
    if model.copula is not None and guide is None:
        return (
            *_settle_draws(design, model, moments, separating, seed, tolerance, replaced),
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
    replaced: Callable[[Sequence[Chunk], JointModel], bool] | None,
) -> tuple[Ascent, Completions]:
    """A balanced sample is good near the model that it was drawn under. So draw it coarsely until
    the estimates are near, and then finely until they stay."""
    effort, starts = FIRST, []

    def climb(chunks: Sequence[Chunk], model: JointModel, *limits: Any) -> Ascent:
        starts.append(evaluate(chunks, model, curved=True))
        return maximise(chunks, starts[-1], *limits)

    for number in range(1, MOST_ROUNDS + 1):
        # The margins come from the coarse draws, and so those do not depend on the seed.
        completions = complete(design, model, model, (seed * (effort == FINE), number), effort)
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
        if number <= MARGIN_ROUNDS:
            model = with_pooled_margins(design, completions.chunks, model)
        if number == MARGIN_ROUNDS and replaced and replaced(completions.chunks, model):
            return replace(ascent, evaluation=replace(ascent.evaluation, model=model)), completions
        if (gain < NEAR and number >= MARGIN_ROUNDS) or number >= MOST_ROUNDS - 2:
            effort = FINE
        elif effort == FIRST:
            effort = COARSE
    return ascent, completions


def with_pooled_margins(design: Design, chunks: Sequence[Chunk], model: JointModel) -> JointModel:
    """Estimate the margins again, from the observed cells and the posterior of the missing ones.

    Where holes depend on the outcome, the observed cells alone have the wrong tails.
    """
    assert model.copula is not None
    weights = np.concatenate([posterior(chunk, model).weights for chunk in chunks])
    levels, margins = np.arange(len(design.y)) + 0.5, dict(model.margins)
    for j, old in model.margins.items():
        if old.estimated and j not in design.censored and np.isnan(design.values[:, j]).any():
            cells = np.concatenate([chunk.terms[:, design.starts[j]] for chunk in chunks])
            order, column = np.argsort(cells, kind="stable"), design.columns[j]
            places = weights[order].cumsum().searchsorted(levels).clip(max=len(cells) - 1)
            cells = cells[order[places]]
            cells[0], cells[-1] = min(cells[0], old.lowest), max(cells[-1], old.highest)
            new = Margin.estimate(cells, None, -column.centre / column.scale)
            margins[j] = replace(new, lowest=old.lowest, highest=old.highest)
    return replace(model, copula=replace(model.copula, margins=margins))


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
