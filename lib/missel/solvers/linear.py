"""Small pieces of linear algebra."""

import numpy as np

from missel.arrays import Floats


def gram(x: Floats, weights: Floats) -> Floats:
    """`x' diag(weights) x`, for weights that are not negative."""
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
