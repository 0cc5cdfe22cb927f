"""What a group's other rows say of a row's missing cells, as predictors for the covariate model."""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.likelihood.covariates.known_terms import followed_terms
from missel.likelihood.covariates.margins import departs_from_normal, normal_scores
from missel.likelihood.covariates.structure import nearly_complete
from missel.likelihood.groups.trajectories import along_trajectories, shared_course, within_groups

LEAST_CORRELATION = 0.01
"""A regressor whose intraclass correlation is lower learns nothing from its group."""
LEAST_FOR_STRAYS = 0.25
"""The same for a column with stray holes. A weak effect would do little for so few, and the models
of all other columns would gain a predictor."""
GROUPS_A_TERM = 4
RIDGES = 4.0 ** np.arange(8)


def column_regressors(design: Design, j: int, distributions: str) -> Floats:
    """A column's regressors or normal scores, with NaN in its holes. A limit stands for a cell."""
    column, cells = design.columns[j], design.values[:, j]
    if column.discrete:
        return np.where(np.isnan(cells)[:, None], np.nan, column.encode(cells))
    for limit in design.censored[j].T if j in design.censored else ():
        cells = np.where(np.isfinite(limit), limit, cells)
    flexible = distributions == "flexible" or (
        distributions == "auto" and departs_from_normal(cells)
    )
    return (normal_scores(cells) if flexible else cells)[:, None]


def shrunken_means(grouping: Grouping, regressors: Floats) -> Floats:
    """Each group's mean of the observed cells, and of one more at the overall mean of zero."""
    return grouping.total(np.nan_to_num(regressors)) / (grouping.total(~np.isnan(regressors)) + 1)


def shows_dropout(grouping: Grouping, means: Floats) -> Bools:
    """By column of group means: whether it mostly says how many rows a group has, as the mean time
    of its visits does. Dropout follows the outcome, so a hole that was modelled given such a mean
    would learn from the outcome twice."""
    sizes = np.vander(np.log(np.bincount(grouping.codes)), 3)
    left = means - sizes @ np.linalg.lstsq(sizes, means)[0]
    return np.asarray(left.var(axis=0) < means.var(axis=0) / 2)


def group_effects(
    design: Design, columns: Ints, distributions: str, modelled: Sequence[int] = ()
) -> list[tuple[int, Floats]]:
    """For each regressor of these row-level columns: its column, and each row's best linear
    predictor of the group's effect on the regressor, from the group's other rows.

    It takes nothing from the group-level columns that are `modelled` given it. Their model would
    find them in it, and fill their holes with the mean as if that were certain.
    """
    assert design.grouping is not None
    grouping, between = design.grouping, design.group_level[: len(design.columns)]
    informing = np.setdiff1d(np.flatnonzero(between), modelled).astype(np.int64)
    complete, matrix = ~np.isnan(design.values).any(axis=0), design.matrix()
    within = matrix[:, design.regressors_of(np.flatnonzero(complete & ~between))[1:]]
    constant = matrix[grouping.leaders][:, design.regressors_of(informing)[1:]]
    means, terms = shrunken_means(grouping, within), followed_terms(design)
    varying = ~design.group_level[design.starts.searchsorted(terms, "right") - 1]
    within = np.hstack([within, matrix[:, terms[varying]]])
    context = np.hstack([constant, means[:, ~shows_dropout(grouping, means)]])
    # If the predictors could tell the groups apart, a mean without the row would give it away.
    size = constant.shape[1] + sum(design.columns[j].width for j in (*columns, *modelled)) + 1
    leave_out, found = grouping.count >= GROUPS_A_TERM * size, []
    strays, times = (
        nearly_complete(design),
        design.values[:, complete & ~between & ~design.discrete],
    )
    rowwise, kinds = (
        [matrix[:, design.span(k)] for k in np.flatnonzero(complete & level).tolist()]
        for level in (~between, between)
    )
    for j in columns.tolist():
        regressors = column_regressors(design, j, distributions)
        seen = ~np.isnan(regressors[:, 0])
        residuals, spare = _within_residuals(grouping, regressors, seen, within)
        for residual in _uncorrelated(grouping, residuals, seen).T if spare >= 3 else ():
            least = LEAST_FOR_STRAYS if strays[j] else LEAST_CORRELATION
            effect = shared_course(grouping, residual, seen, [] if strays[j] else rowwise, kinds)
            left = (residual - effect) * seen
            if parts := _best_predictor(grouping, left, seen, spare, context, leave_out, least):
                prior, own = parts
                if leave_out and not strays[j]:
                    own = along_trajectories(grouping, left - prior, seen, times, own)
                effect = effect + prior + own
            if effect.std() > 1e-8:
                found.append((j, (effect - effect.mean()) / effect.std()))
    return found


def principal_axes(columns: Floats) -> Floats:
    """A factor's regressors, turned so that their cross-products vanish. Its codings differ by a
    rotation, so each of these is the same whatever the reference level, but for its sign."""
    return np.asarray(columns @ np.linalg.eigh(columns.T @ columns)[1])


def _uncorrelated(grouping: Grouping, residuals: Floats, seen: Bools) -> Floats:
    """Combinations of a factor's regressors that are uncorrelated both within the groups and
    between them, so that each can be predicted alone, whatever the reference level."""
    if residuals.shape[1] == 1:
        return residuals
    variances, axes = np.linalg.eigh(residuals.T @ residuals / seen.sum())
    white = residuals @ axes[:, variances > 1e-10] / np.sqrt(variances[variances > 1e-10])
    totals = grouping.total(white) / np.sqrt(np.maximum(grouping.total(seen), 1))[:, None]
    return np.asarray(white @ np.linalg.eigh(totals.T @ totals)[1])


def _within_residuals(
    grouping: Grouping, regressors: Floats, seen: Bools, x: Floats
) -> tuple[Floats, int]:
    """The regressors less their within-group regression on `x`, zero where they are missing, and
    the degrees of freedom that are left within the groups."""
    counts, both = grouping.total(seen), np.hstack([x, np.nan_to_num(regressors)]) * seen[:, None]
    centred = within_groups(grouping, both, seen)[seen]
    spare, size = int(seen.sum() - np.count_nonzero(counts)), x.shape[1]
    residuals = both[:, size:]
    if spare > 2 * size:
        moments = centred.T @ centred
        slopes = np.linalg.solve(moments[:size, :size] + np.eye(size), moments[:size, size:])
        residuals, spare = residuals - both[:, :size] @ slopes, spare - size
    return (residuals - residuals.sum(axis=0) / seen.sum()) * seen[:, None], spare


def _best_predictor(
    grouping: Grouping,
    residual: Floats,
    seen: Bools,
    spare: int,
    context: Floats,
    leave_out: bool,
    least: float,
) -> tuple[Floats, Floats] | None:
    """By row, under a random intercept: what the context predicts, and what the cells add."""
    counts, totals, codes = grouping.total(seen), grouping.total(residual), grouping.codes
    has, means = counts > 0, totals / np.maximum(counts, 1)
    noise = float(((residual - means[codes])[seen] ** 2).sum() / spare) + 1e-8
    between = np.average(means[has] ** 2 - noise / counts[has], weights=counts[has])
    if between < least * noise or has.sum() < 3:
        return None
    weights = counts / (counts * between + noise)
    prior = _cross_validated(context, means, weights / weights[has].mean())
    left = np.average((means - prior)[has] ** 2 - noise / counts[has], weights=weights[has] ** 2)
    ratio = noise / max(float(left), between / 20)
    others, total = counts[codes] - leave_out * seen, totals[codes] - leave_out * residual
    return prior[codes], (total - others * prior[codes]) / (others + ratio)


def _cross_validated(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Each case's prediction by the best ridge regression on all other cases."""
    values, vectors = np.linalg.eigh((x.T * weights) @ x)
    x, fits = x @ vectors, [np.zeros(len(y))]
    for ridge in RIDGES:
        scaled = x / (values + ridge)
        leverages = weights * (scaled * x).sum(axis=1)
        fits.append((scaled @ ((weights * y) @ x) - leverages * y) / (1 - leverages))
    return min(fits, key=lambda fit: float(weights @ (y - fit) ** 2))
