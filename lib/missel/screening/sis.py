"""Sure independence screening: rank columns by their own effect (Fan and Lv, 2008)."""

from missel.solvers.sparse import SparseFit, WideModel, largest
from missel.solvers.stepwise import StepwiseSearch, predict_moves


def screen_sis(search: StepwiseSearch, size: int) -> list[int]:
    """The forced terms, and those with the largest score statistics given them."""
    return extend(search.model, search.fit(()), size)


def extend(model: WideModel, fit: SparseFit, size: int) -> list[int]:
    """The fit's terms, made up to `size` by those that would each add most to it."""
    statistics = predict_moves(model, fit, swaps=False).added.clip(min=0.0)
    # Wilson and Hilferty's normal scores put terms of any width on one scale.
    variance = 2 / (9 * model.widths)
    scores = ((statistics / model.widths) ** (1 / 3) - 1 + variance) / variance**0.5
    scores[list(fit.support)] = float("inf")
    return list(map(int, largest(scores, size)))
