"""From first estimates to the maximum of any objective, with completions drawn on the way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from missel.likelihood.em import ROUGH, SAMPLED
from missel.likelihood.estep.completions import DENSE, DENSE_ROOM, FINE
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Maximum, Objective
from missel.likelihood.score import Evaluation

NEAR, SETTLED = 2.0, 0.5
"""The most that the last coarse round and the last fine one may gain, for each parameter."""
MOST_ROUNDS = 12
MARGIN_ROUNDS = 2
UNCHECKED = 0.01
"""So small a move of the parameters cannot change what the curvatures say of a separation."""


def find_maximum(
    objective: Objective,
    model: JointModel,
    seed: int,
    tolerance: float,
    is_enough: Callable[[Objective, JointModel], bool] | None = None,
) -> Maximum:
    """A sample is good near the model that it was drawn under. So draw it coarsely until the
    estimates are near, and then finely until they stay.

    Once the margins are estimated, `is_enough` may end a fit that another is to replace.
    """
    efforts, stage, slack = objective.schedule(model), 0, objective.slack
    for number in range(1, MOST_ROUNDS + 1):
        last, fine = stage == len(efforts) - 1, efforts[stage] == FINE
        # The margins come from the coarse draws, and so those do not depend on the seed.
        objective = objective.redrawn(model, (seed * fine, number), efforts[stage])
        if not objective.sample.sampled_mass:
            return bounded_maximum(objective, model, tolerance)
        rough = slack * (ROUGH / 10 if fine else ROUGH)
        found = bounded_maximum(objective, model, max(tolerance, SAMPLED) if last else rough)
        # A gain that is no likelihood's is the outcome's alone, and so is held to its own errors.
        gain = found.gain / slack if objective.is_likelihood else found.gain
        if last and (gain < SETTLED or number == MOST_ROUNDS):
            break
        objective, model = found.objective.renewed(found.model, number <= MARGIN_ROUNDS)
        if number == MARGIN_ROUNDS and not fine and is_enough and is_enough(objective, model):
            return replace(found, evaluation=replace(found.evaluation, model=model))
        if not last and (number == 1 or gain < NEAR or number >= MOST_ROUNDS - 2):
            stage += 1
    return found


def denser_maximum(found: Maximum, seed: int) -> Maximum | None:
    """One more round on many more completions, if there is room for three times as many."""
    sample = found.objective.sample
    size = sum(len(own.regressors) for own in sample.chunks)
    if not found.converged or sample.effort != FINE or 3 * size > DENSE_ROOM:
        return None
    objective, model = found.objective.renewed(found.model, margins=False)
    further = bounded_maximum(objective.redrawn(model, (seed, 0, 2), DENSE), model, SAMPLED)
    return further if further.converged else None


def bounded_maximum(objective: Objective, model: JointModel, tolerance: float) -> Maximum:
    """Maximise, starting again with a ridge on each regression that turns out to be separated."""
    ridged, checked = model, model.parameters + np.inf

    def is_separated(evaluation: Evaluation) -> bool:
        nonlocal ridged, checked
        checked = evaluation.model.parameters
        ridged = objective.with_ridges(model, evaluation) if ridged is model else ridged
        return ridged is not model

    while True:
        found = objective.maximise(model, tolerance, is_separated)
        moved = np.abs(found.model.parameters - checked).max() > UNCHECKED
        if ridged is model and not found.evaluation.curvatures and moved:
            is_separated(found.objective.evaluate(found.model, curved=True))
        if ridged is model:
            return found
        model = ridged
