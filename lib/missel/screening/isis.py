"""Iterated sure independence screening (Fan, Samworth and Wu, 2009)."""

from dataclasses import replace

from missel.screening.sis import extend
from missel.solvers.stepwise import StepwiseSearch

ROUNDS = 5


def screen_isis(search: StepwiseSearch, size: int) -> list[int]:
    """Recruit the terms that add most to the model, prune it backwards under BIC, and repeat."""
    model = search.model
    room = size - len(model.forced)
    first = size - room // 3
    search = replace(search, per_size=lambda _: 0.0)
    fit = search.fit(())
    for target in (first, *[size] * (ROUNDS - 1)):
        pruned = search.backward(search.fit(extend(model, fit, target), fit))
        # A model that fills the whole size could recruit nothing in the next round.
        while len(pruned.support) > first:
            pruned = search.drop(pruned) or pruned
        if pruned.support == fit.support:
            break
        fit = pruned
    return extend(model, fit, size)
