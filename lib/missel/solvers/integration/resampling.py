"""Optimal resampling (Fearnhead and Clifford, 2003): keep the heavy items, and sample the rest.

An item that is kept with chance `c` carries `1 / c` times its weight, so that a weighted sum of
anything over the survivors is unbiased, and exact if all were kept.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel


def resample(
    shares: Floats, first: Ints, budget: int, smallest: float, uniforms: Floats
) -> tuple[Ints, Floats]:
    """The survivors and their chances.

    List `i` is `first[i]:first[i + 1]`, with shares summing to 1.
    A list within the budget is kept whole. In a longer one, shares below `smallest` are sampled
    even if the budget has room for them.
    """
    chances = np.zeros(len(shares))
    _resample(shares, first, budget, smallest, uniforms, chances)
    kept = np.flatnonzero(chances)
    return kept, chances[kept]


@kernel
def _resample(
    shares: Floats, first: Ints, budget: int, smallest: float, uniforms: Floats, chances: Floats
) -> None:
    for i in range(len(first) - 1):
        threshold = 0.0
        if first[i + 1] - first[i] > budget:
            threshold, heavy = 1.0 / budget, -1
            while True:
                count, light = 0, 0.0
                for c in range(first[i], first[i + 1]):
                    if shares[c] >= threshold:
                        count += 1
                    else:
                        light += shares[c]
                if count == heavy or count >= budget or threshold <= smallest:
                    break
                threshold, heavy = max(light / (budget - count), smallest), count
        position = uniforms[i]
        for c in range(first[i], first[i + 1]):
            if shares[c] >= threshold:
                chances[c] = 1.0
            else:
                position += shares[c] / threshold
                if position >= 1.0:
                    position -= 1.0
                    chances[c] = shares[c] / threshold
