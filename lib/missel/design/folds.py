"""Parts of the rows that do not depend on their order, such as folds for cross-validation."""

import numpy as np

from missel.arrays import Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.messages import InputError
from missel.options.analysis import Options

TRIAL_ROWS, FEWEST_OF_LEVEL = 1500, 8


def canonical_rows(design: Design) -> Ints:
    """An order of the rows that depends on their content alone, for seeded choices among them."""
    sizes = np.zeros(len(design.y))
    for j, column in enumerate(design.columns):
        cells = design.values[:, j]
        if not column.discrete:
            sizes += np.fmax(np.abs(cells), 0.0)
        else:
            shares = np.array(column.shares)[np.nan_to_num(cells).astype(np.int64)]
            sizes = sizes + np.where(np.isnan(cells), 0.0, np.sqrt(shares))
    exposure = design.exposure.arrays.values()
    return np.lexsort((sizes.round(5), *exposure, design.y.round(5)))


def trial_rows(design: Design) -> Ints | None:
    """Of a long table, an even part on which to try a costly model. Every level keeps some rows."""
    if (step := len(design.y) // TRIAL_ROWS) < 3:
        return None
    order = canonical_rows(design)
    taken = np.arange(len(order)) % step == step // 2
    for cells in design.values[order][:, design.discrete].T:
        for level in np.unique(cells[~np.isnan(cells)]):
            if taken[own := np.flatnonzero(cells == level)].sum() < FEWEST_OF_LEVEL:
                taken[own[:: max(len(own) // FEWEST_OF_LEVEL, 1)]] = True
    return order[taken]


def make_folds(design: Design, options: Options) -> Ints:
    """Each row's fold: the user's own, or dealt so that every fold spans the outcome's range.

    Groups and a survey's clusters stay whole.
    """
    if design.folds is not None:
        return np.unique(design.folds, return_inverse=True)[1]
    rng = np.random.default_rng([options.seed, options.folds])
    if (units := _units(design, options)) is not None:
        _, unit_of_row = np.unique(units, return_inverse=True)
        n_units, kind = int(unit_of_row.max()) + 1, "groups" if design.grouping else "clusters"
    else:
        unit_of_row = np.argsort(canonical_rows(design))
        n_units, kind = design.n_observed, "rows with an outcome"
    if n_units < options.folds:
        raise InputError(
            f"{options.folds} folds need as many {kind}, and there are {n_units}. Lower 'folds'."
        )
    return _deal(unit_of_row, options.folds, rng)


def deal_rows(design: Design, options: Options, count: int, turn: int) -> Ints:
    """Each row's part, of `count`, in one of several dealings that surround a whole selection.

    Rows that the user gave one fold stay together, as a survey's clusters do. With fewer such
    groups than parts, some parts are empty.
    """
    rng = np.random.default_rng([options.seed, count, turn, 1])
    groups = _units(design, options) if design.folds is None else design.folds
    if groups is None:
        return _deal(np.argsort(canonical_rows(design)), count, rng)
    return _deal(np.unique(groups, return_inverse=True)[1], count, rng)


def canonical_groups(design: Design, grouping: Grouping) -> Ints:
    """Each group's rank in an order that depends on the content of its rows, not on its label."""
    first = np.full(grouping.count, len(design.y))
    np.minimum.at(first, grouping.codes, np.argsort(canonical_rows(design)))
    return np.argsort(np.argsort(first))


def _units(design: Design, options: Options) -> Ints | None:
    """What must stay together: each row's outermost group, or its cluster."""
    if design.grouping is not None:
        return canonical_groups(design, design.grouping.units)[design.units]
    if design.exposure.sets is not None:
        return design.exposure.sets
    return None if design.survey is None or options.clusters is None else design.survey.clusters


def _deal(unit_of_row: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Each run of `count` units gives one to every part."""
    rounds = np.tile(np.arange(count), (unit_of_row.max() // count + 1, 1))
    return rng.permuted(rounds, axis=1).ravel()[unit_of_row]
