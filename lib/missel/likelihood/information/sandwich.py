"""The one sandwich: the units' influences, summed under the sampling design (Binder, 1983).

A unit pulls the fit toward itself, and so shows too little of its error. A design's clusters get
the usual `n / (n - 1)` for that. Independent rows get the move that leaving each out would cause,
to one Newton step, which for a regression without holes is HC3 (MacKinnon and White, 1985).
"""

import numpy as np

from missel.arrays import Floats
from missel.design.survey import Survey, survey_covariance
from missel.likelihood.objective import Leverage

MOST_LEVERAGE = 0.9


def sandwich(influences: Floats, survey: Survey | None, leverage: Leverage | None = None) -> Floats:
    """The covariance of the total of `influences`."""
    if survey is not None:
        return survey_covariance(influences, survey)
    if leverage is not None:
        influences = left_out_moves(influences, *leverage)
    return influences.T @ influences


def left_out_moves(influences: Floats, x: Floats, curvatures: Floats, ridge: Floats) -> Floats:
    """How far each row moves the estimates, by Woodbury's identity. The hat matrix is that of the
    regressors' posterior means, so a hole changes a row's leverage only as far as it hides them.

    A row that all but fits itself has no residual to go by. Its error is taken to be the model's,
    in further rows of the result.
    """
    (n, size), width = x.shape, curvatures.shape[1]
    information = np.empty((size, width, size, width))
    for a, b in np.ndindex(width, width):
        information[:, a, :, b] = (x.T * curvatures[:, a, b]) @ x
    inverse = np.linalg.pinv(information.reshape(ridge.shape) + ridge, 1e-13, hermitian=True)
    # By row, coefficient and linear predictor: how the one answers to a pull on the other.
    pulls = (x @ inverse.reshape(size, -1)).reshape(n, width, size * width).mT
    hats = np.einsum("ij,ijab->iab", x, pulls.reshape(n, size, width, width)) @ curvatures
    largest = hats[:, 0, 0] if width == 1 else np.linalg.eigvals(hats).real.max(axis=1)
    shares = (MOST_LEVERAGE / np.maximum(largest, MOST_LEVERAGE))[:, None, None]
    own = np.einsum("ij,ija->ia", x, influences[:, : size * width].reshape(n, size, width))
    rest = np.linalg.solve(np.eye(width) - shares * hats, own[:, :, None])
    moves = influences.copy()
    moves[:, : size * width] += (pulls @ (shares * curvatures @ rest))[:, :, 0]
    alone = largest > MOST_LEVERAGE
    values, vectors = np.linalg.eigh(curvatures[alone])
    errors = (pulls[alone] @ (vectors * np.sqrt(values.clip(0))[:, None])).mT
    unseen = ((0, 0), (0, moves.shape[1] - size * width))
    return np.vstack([moves, np.pad(errors.reshape(-1, size * width), unseen)])
