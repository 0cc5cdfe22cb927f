"""Small pieces of linear algebra."""

import numpy as np

from missel.arrays import Floats

MOST_CELLS = 2**22
"""A larger matrix is taken in parts, which bounds the temporary copy."""


def gram(x: Floats, weights: Floats) -> Floats:
    """`x' diag(weights) x`, for weights that are not negative."""
    if len(x) > 1 and x.size > MOST_CELLS:
        half = len(x) // 2
        return gram(x[:half], weights[:half]) + gram(x[half:], weights[half:])
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def profiled(information: Floats, size: int) -> Floats:
    """The information on the first `size` parameters when the others are estimated too."""
    if len(information) == size:
        return information
    across, rest = information[size:, :size], information[size:, size:]
    return information[:size, :size] - across.T @ np.linalg.lstsq(rest, across)[0]
