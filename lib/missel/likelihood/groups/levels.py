"""A grouped design as two ordinary ones: that of the rows, and one with a row for each group.

The group-level columns that have holes move to the second. Its outcome is the group's *total
intercept*: their part of the linear predictor, plus the random intercept.
"""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families import gaussian
from missel.families.exposure import NO_EXPOSURE
from missel.likelihood.covariates.given import find_given, given_regressors
from missel.likelihood.estep.completions import NOT_COMPLETED, Completions
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.means import (
    column_regressors,
    group_effects,
    principal_axes,
    shows_dropout,
    shrunken_means,
)
from missel.likelihood.model import Equation
from missel.tables.column import Column

GROUPS_A_PREDICTOR = 6
"""In the model of the group-level columns with holes."""
MANY_HOLES, CLOSE = 0.2, 0.5
"""A column's share of holes, and its partial correlation with its group's effect, from which on
it matters that a group's holes are taken as independent."""


@dataclass(frozen=True)
class Level:
    """One of the two. Its last columns only inform its holes."""

    design: Design
    columns: Ints
    """The positions of its first columns in the whole design."""
    regressors: Ints
    """The whole design's regressors that act at this level."""
    places: Ints
    """Their positions among this design's regressors."""
    completions: Completions = NOT_COMPLETED
    dependent: tuple[str, ...] = ()
    """The columns with many holes that a group has much in common."""

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        return self.completions.chunks

    def outcome(self, whole: Equation, n_regressors: int) -> Equation:
        """The part of the whole design's outcome model that acts here, with its own parameters."""
        slopes = np.zeros((1, self.design.starts[-1]))
        slopes[0, self.places] = whole.padded(n_regressors)[0, self.regressors]
        is_held = np.bincount(whole.predictors, minlength=n_regressors)[self.regressors] > 0
        held = np.unique(np.append(0, self.places[is_held]))
        return replace(
            whole, column=len(self.design.columns), predictors=held,
            coefficients=slopes[:, held], ridged=False, separated_by=(),
        )  # fmt: skip


def _products_across(design: Design) -> dict[int, list[int]]:
    """The products of an incomplete group-level column and a row-level one, each with its
    incomplete columns."""
    between, incomplete = design.group_level, np.isnan(design.values).sum(axis=0) > 0
    holed = {g: [j for j in own if incomplete[j]] for g, own in design.parents.items()}
    return {g: own for g, own in holed.items() if between[own].any() and not between[g]}


def shared_products(design: Design) -> dict[int, list[int]]:
    """Those that are at neither level, being evaluated at each completion of the group's holes.
    Their row-level columns are complete."""
    return {g: own for g, own in _products_across(design).items() if design.group_level[own].all()}


def crossed_columns(design: Design) -> list[int]:
    """The group-level columns whose hole is taken as each row's own in some product."""
    shared = shared_products(design)
    holed = (own for g, own in _products_across(design).items() if g not in shared)
    return sorted({j for own in holed for j in own if design.group_level[j]})


def split_levels(design: Design, distributions: str) -> tuple[Level, Level]:
    """The rows' level and the groups'."""
    assert design.grouping is not None
    count, grouping = len(design.columns), design.grouping
    between, incomplete = design.group_level, np.isnan(design.values).sum(axis=0) > 0
    incomplete = np.append(
        incomplete, [incomplete[list(pair)].any() for pair in design.parents.values()]
    )
    above, every = between & (incomplete > 0), np.arange(design.n_terms)
    plain = replace(design, grouping=None, survey=None, folds=None, keep=(), notes=())

    given = find_given(design)
    borrowing = np.flatnonzero(~between[:count] & (incomplete[:count] > 0))
    crossed = crossed_columns(design)
    effects = group_effects(design, borrowing, distributions, crossed) if len(borrowing) else []
    added = _named(design, effects)
    added += zip(
        (regressor.role for regressor in given), given_regressors(design, given).T, strict=True
    )
    below = np.setdiff1d(every[~above], np.array([*shared_products(design)], np.int64))
    held = np.union1d(below, np.array(crossed, np.int64))
    rows = _level(plain, held, below, added, intercept=True)
    dependent = (design.columns[j].name for j, own in effects if _is_dependent(design, j, own))
    rows = replace(rows, dependent=tuple(dict.fromkeys(dependent)))

    top = replace(
        plain.take_rows(grouping.leaders),
        outcome=Column(grouping.name, "continuous"),
        family=gaussian.FAMILY.name,
        y=np.full(grouping.count, np.nan),
        weights=design.weights[grouping.leaders],
        exposure=NO_EXPOSURE,
    )
    if not above.any():
        return rows, _level(top, every[:0], every[:0], [], intercept=False)
    means = _telling_means(design, np.flatnonzero(above[:count]), distributions)
    added = _named(design, means)
    if grouping.units is not grouping:
        outer = grouping.units.take(grouping.leaders)
        nested = replace(top.take_terms(every[between]), grouping=outer)
        holed = np.flatnonzero(np.isnan(nested.values).any(axis=0))
        added += _named(nested, group_effects(nested, holed, distributions))
    return rows, _level(top, every[between], every[above], added, intercept=False)


def _is_dependent(design: Design, j: int, effect: Floats) -> bool:
    holes = np.isnan(design.values)
    if holes[:, j].mean() < MANY_HOLES:
        return False
    given = design.take_terms(np.flatnonzero(~holes.any(axis=0))).matrix()
    both, seen = np.hstack([given, column_regressors(design, j, "normal")]), ~holes[:, j]
    before, after = (
        (effect[seen] - x @ np.linalg.lstsq(x, effect[seen])[0]).var()
        for x in (given[seen], both[seen])
    )
    return bool(after < (1 - CLOSE**2) * before)


def _named(design: Design, means: list[tuple[int, Floats]]) -> list[tuple[str, Floats]]:
    """A factor's mean has no sign of its own, and a margin is not the same from either end. So it
    is turned to be skewed upward."""
    turned = ((j, -v if design.discrete[j] and (v**3).sum() < -1e-6 else v) for j, v in means)
    return [(f"group mean of {design.columns[j].name}", values) for j, values in turned]


def _level(
    design: Design, held: Ints, acting: Ints, added: list[tuple[str, Floats]], intercept: bool
) -> Level:
    """The design of the `held` groups of regressors, and of some added columns."""
    own, columns = design.take_terms(held), held[held < len(design.columns)]
    own = replace(
        own,
        columns=(*own.columns, *(Column(name, "continuous") for name, _ in added)),
        values=np.column_stack([own.values, *(values for _, values in added)]),
    )
    groups = held.searchsorted(acting) + len(added) * (acting >= len(design.columns))
    first = int(not intercept)
    return Level(
        own, columns, design.regressors_of(acting)[first:], own.regressors_of(groups)[first:]
    )


def _telling_means(design: Design, holed: Ints, distributions: str) -> list[tuple[int, Floats]]:
    """The row-level regressors' group means: as many as the groups bear, by their correlation with
    the group-level columns that have holes."""
    assert design.grouping is not None
    grouping, between = design.grouping, design.group_level[: len(design.columns)]
    visits = grouping.structure.visits
    targets = [column_regressors(design, j, distributions)[grouping.leaders] for j in holed]
    counts = [np.count_nonzero(~np.isnan(own[:, 0])) for own in targets]
    room = min(counts) // GROUPS_A_PREDICTOR - len(design.regressors_of(np.flatnonzero(between)))
    found = [
        (j, (mean - mean.mean()) / mean.std())
        for j in np.flatnonzero(~between).tolist()
        for mean in principal_axes(
            shrunken_means(grouping, column_regressors(design, j, distributions))
        ).T
        if mean.std() > 1e-6
        and design.columns[j].name != (visits and visits.name)
        and not shows_dropout(grouping, mean[:, None])[0]
    ]
    targets = [
        np.nan_to_num(own - np.nanmean(own, axis=0)) / count
        for own, count in zip(targets, counts, strict=True)
    ]
    found.sort(key=lambda entry: -max(float(np.linalg.norm(entry[1] @ own)) for own in targets))
    basis = design.matrix()[grouping.leaders][:, design.regressors_of(np.flatnonzero(between))]
    kept: list[tuple[int, Floats]] = []
    for j, mean in found:
        if len(kept) < room and (mean - basis @ np.linalg.lstsq(basis, mean)[0]).std() > 0.05:
            basis = np.column_stack([basis, mean])
            kept.append((j, mean))
    return kept
