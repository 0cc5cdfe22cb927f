"""Make an information matrix positive definite with as little change as will do."""

import numpy as np

from missel.arrays import Floats


def make_definite(information: Floats) -> tuple[Floats, float]:
    """The matrix with a power of ten added to its diagonal if it needs one, and that number."""
    raised, diagonal = information.copy(), information.diagonal()
    for added in (0.0, *10.0 ** np.arange(-4, 12)):
        # The margin keeps a matrix that is singular but for rounding from passing.
        np.fill_diagonal(raised, (diagonal + added) * (1 - 1e-9))
        try:
            np.linalg.cholesky(raised)
            break
        except np.linalg.LinAlgError:
            continue
    np.fill_diagonal(raised, diagonal + added)
    return raised, added
