"""Anderson's (1965) acceleration of a fixed-point iteration."""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Floats


def extrapolate(history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """A better last step, from the positions so far and the plain step at each."""
    step = history[-1][1]
    if len(history) < 2:
        return step
    moves, changes = np.diff(np.array(history), axis=0).transpose(1, 2, 0)
    return step - (moves + changes) @ np.linalg.lstsq(changes, step, rcond=1e-8)[0]
