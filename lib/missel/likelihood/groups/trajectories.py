"""A column whose course differs between groups, as a marker that rises in some patients alone.

A hole is then nearer to its neighbours than to the group's mean. If it were filled from the mean,
its error would follow the group's other cells, and the column's effect would be too small.
"""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.grouping import Grouping
from missel.likelihood.covariates.known_terms import FOLLOWED, p_value_of_added

EM_STEPS, MOST_DEGREE = 20, 4


def shared_course(
    grouping: Grouping,
    residual: Floats,
    seen: Bools,
    times: Sequence[Floats],
    kinds: Sequence[Floats],
) -> Floats:
    """The part of a residual's course in time that group-level columns explain, as a treatment's.

    It matters where holes depend on the time. So that is taken to be the one of the `times` on
    which they depend most. Those and the `kinds` are the regressors of each complete column.
    """

    def p_value(y: Floats, given: Floats, added: Floats, rows: Bools) -> float:
        """Within the groups."""
        x = within_groups(grouping, np.column_stack([y, given, added]), rows)
        own, before, after = np.split(np.arange(x.shape[1]), [1, 1 + given.shape[1]])
        return p_value_of_added(x.T @ x, int(rows.sum()) - grouping.count, own, before, after)

    chances = [p_value(seen.astype(float), t[:, :0], t, np.ones_like(seen)) for t in times if kinds]
    if not chances or min(chances) * len(chances) > FOLLOWED:
        return np.zeros(len(seen))
    time = times[int(np.argmin(chances))]
    products = [
        product
        for product in ((time[:, :, None] * own[:, None]).reshape(len(seen), -1) for own in kinds)
        if p_value(residual, time, product, seen) * len(kinds) < FOLLOWED
    ]
    if not products:
        return np.zeros(len(seen))
    x = np.hstack([time, *products])
    both = within_groups(grouping, np.column_stack([residual, x]), seen)
    course = x @ np.linalg.lstsq(both[:, 1:], both[:, 0], 1e-8)[0]
    return np.asarray(course - course[seen].mean())


def within_groups(grouping: Grouping, x: Floats, seen: Bools) -> Floats:
    """The seen rows less their group's mean, and zero in the others."""
    x = x * seen[:, None]
    means = grouping.total(x) / np.maximum(grouping.total(seen), 1)[:, None]
    return np.asarray((x - means[grouping.codes]) * seen[:, None])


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
    both = within_groups(grouping, np.column_stack([residual, times]), seen)
    counts, squares = grouping.total(seen)[:, None], grouping.total(both**2)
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
