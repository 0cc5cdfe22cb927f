"""Benjamini and Hochberg's (1995) q-values."""

import numpy as np

from missel.arrays import Floats


def q_values(p: Floats) -> Floats:
    """The least false discovery rate at which each test is rejected, along the last axis."""
    order, count = np.argsort(-p, axis=-1), p.shape[-1]
    scaled = np.take_along_axis(p, order, -1) * count / np.arange(count, 0, -1)
    q = np.empty_like(p)
    np.put_along_axis(q, order, np.minimum.accumulate(scaled, axis=-1), -1)
    return q
