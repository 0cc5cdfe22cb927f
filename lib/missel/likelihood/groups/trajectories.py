"""A column whose course differs between groups, as a marker that rises in some patients alone.

A hole is then nearer to its neighbours than to the group's mean. If it were filled from the mean,
its error would follow the group's other cells, and the column's effect would be too small.
"""

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.grouping import Grouping

EM_STEPS, MOST_DEGREE = 20, 4


def along_trajectories(
    grouping: Grouping, residual: Floats, seen: Bools, times: Floats, level: Floats
) -> Floats:
    """Each row's best linear prediction of its residual from the group's other rows.

    `level` is that under a random intercept. It gives way to the outcome's own random effects, or
    to a polynomial in one of the `times`, if that predicts the observed cells better by BIC.
    """
    count = int(seen.sum())

    def priced(prediction: Floats, size: int) -> tuple[float, Floats]:
        error = np.square(residual - prediction)[seen].sum() + 1e-12
        return count * np.log(error) + size * (size + 1) / 2 * np.log(count), prediction

    def along(z: Floats) -> tuple[float, Floats]:
        return priced(_leaving_out(grouping, residual, seen, z), z.shape[1])

    best = priced(level, 1)
    if (time := _most_varied(grouping, residual, seen, times)) is not None:
        powers = np.vander(time, min(MOST_DEGREE + 1, len(np.unique(time))), increasing=True)
        basis = np.linalg.qr(powers)[0] * np.sqrt(len(time))
        for size in range(2, basis.shape[1] + 1):
            if (found := along(basis[:, :size]))[0] >= best[0]:
                break
            best = found
    if grouping.structure.columns and (found := along(grouping.regressors))[0] < best[0]:
        best = found
    return best[1]


def _most_varied(grouping: Grouping, residual: Floats, seen: Bools, times: Floats) -> Floats | None:
    """The column in which the groups' slopes vary most, if a score test shows that they do."""
    if not times.shape[1]:
        return None
    both = np.column_stack([residual, times]) * seen[:, None]
    counts = np.maximum(grouping.total(seen), 1)[:, None]
    both = (both - (grouping.total(both) / counts)[grouping.codes]) * seen[:, None]
    squares = grouping.total(both**2)
    by_chance = squares[:, :1] * squares[:, 1:] / np.maximum(counts - 1, 1)
    excess = grouping.total(both[:, :1] * both[:, 1:]) ** 2 - by_chance
    scores = excess.sum(axis=0) / np.sqrt(2 * np.square(by_chance).sum(axis=0) + 1e-12)
    return times[:, scores.argmax()] if scores.max() > 3 else None


def _leaving_out(grouping: Grouping, residual: Floats, seen: Bools, z: Floats) -> Floats:
    """Under normal random effects along `z`, fitted by EM (Laird and Ware, 1982)."""
    codes, size, count = grouping.codes, z.shape[1], seen.sum()
    own, cells = z * seen[:, None], residual * seen
    moments = np.stack([grouping.total(own * own[:, [k]]) for k in range(size)], axis=1)
    totals, noise = grouping.total(own * cells[:, None]), cells @ cells / count / 2
    covariance = noise * np.linalg.pinv(moments.sum(axis=0) / count, hermitian=True) / size
    for _ in range(EM_STEPS):
        # The posterior's covariance over the noise, in a form that bears a singular prior.
        shrinking = np.linalg.solve(covariance @ moments + noise * np.eye(size), covariance[None])
        effects = np.einsum("gij,gj->gi", shrinking, totals)
        fitted = np.einsum("ij,ij->i", z, effects[codes])
        covariance = effects.T @ effects / grouping.count + noise * shrinking.mean(axis=0)
        left = np.square(cells - fitted)[seen].sum() + noise * np.vdot(moments, shrinking)
        noise = left / count + 1e-8
    leverages = sum(own[:, k] * (shrinking[codes, k] * own).sum(axis=1) for k in range(size))
    return np.asarray((fitted - leverages * cells) / (1 - leverages))
