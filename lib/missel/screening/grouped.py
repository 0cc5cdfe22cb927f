"""Screening with a random intercept. Each level's columns are screened by a linear model of their
own, so that one which is constant within groups cannot pass for a column with many more rows."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.families import gaussian
from missel.families.exposure import NO_EXPOSURE
from missel.messages import Note
from missel.screening.limits import admit, has_room_between, is_narrow
from missel.screening.screeners import run_screener
from missel.tables.column import Column


def screen_levels(
    design: Design, screener: str, asked: int | None, distributions: str
) -> tuple[list[int], tuple[Note, ...]]:
    """As `run_screener`. The default leaves a level whole if it has room for all its columns."""
    between, forced = design.group_level[: len(design.columns)], design.required
    if asked is not None and not len(forced) < asked < len(design.columns):
        return run_screener(design, screener, asked, distributions)
    own = design.take_rows(~np.isnan(design.y))
    y = own.distribution.as_predictor(own.y, own.exposure)
    automatic, plain = screener == "search" and asked is None, replace(own, derived=())
    ranked, notes = [], list[Note]()
    for level, columns in enumerate((np.flatnonzero(~between), np.flatnonzero(between))):
        part = plain.take_columns(columns)
        if not len(columns) or (automatic and is_narrow(part) and has_room_between(part)):
            ranked.append(columns.tolist())
            continue
        held = np.flatnonzero(np.isin(columns, forced))
        linear, owners = (_between if level else _within)(replace(part, keep=tuple(held)), y)
        size = None if asked is None else len(linear.keep) + _shares(design, asked)[level]
        kept, doubts = run_screener(linear, screener, size, distributions)
        ranked.append(columns[owners[kept]].tolist())
        notes += doubts
    turns = [j for pair in zip_longest(*ranked) for j in pair if j is not None]
    wanted = list(dict.fromkeys([*forced, *turns]))
    if automatic:
        wanted = admit(design, wanted[: len(forced) + 2], wanted)
    return wanted, tuple(dict.fromkeys(notes))


def _shares(design: Design, asked: int) -> tuple[int, int]:
    """How many free columns each level keeps: half each, as far as it has them."""
    forced = design.required
    between, free = (
        np.delete(design.group_level[: len(design.columns)], forced),
        asked - len(forced),
    )
    above = min(free // 2, int(between.sum()), design.n_informative_groups // 4)
    below = min(free - above, int((~between).sum()))
    return below, free - below


def _variances(grouping: Grouping, y: Floats) -> tuple[Floats, float, float]:
    """Each group's size, and the outcome's variance within and between groups."""
    sizes = grouping.total(np.ones(len(y)))
    means = grouping.total(y) / sizes
    within = ((y - means[grouping.codes]) ** 2).sum() / max(len(y) - len(sizes), 1) + 1e-12
    return sizes, float(within), max(float(means.var() - (within / sizes).mean()), 0.0)


def _within(design: Design, y: Floats) -> tuple[Design, Ints]:
    """Rows less the share of their group's mean that leaves them uncorrelated (Fuller and Battese,
    1973), with each regressor as a column, and the column that each came from."""
    assert design.grouping is not None
    grouping, owners = design.grouping, np.arange(design.n_terms).repeat(np.diff(design.starts))
    sizes, within, between = _variances(grouping, y)
    missing = np.isnan(design.values)[:, owners]
    cells = np.column_stack([np.where(missing, np.nan, design.matrix()[:, 1:]), y - y.mean()])
    means = grouping.total(np.nan_to_num(cells)) / grouping.total(~np.isnan(cells)).clip(1)
    cells -= ((1 - np.sqrt(within / (within + sizes * between)))[:, None] * means)[grouping.codes]
    cells = (cells - np.nanmean(cells, axis=0)) / (np.nanstd(cells, axis=0) + 1e-12)
    linear = replace(
        _linear(design, cells[:, -1]),
        columns=tuple(Column(design.columns[j].name, "continuous") for j in owners),
        values=cells[:, :-1],
        censored={},
        keep=tuple(np.flatnonzero(np.isin(owners, design.keep)).tolist()),
    )
    return linear, owners


def _between(design: Design, y: Floats) -> tuple[Design, Ints]:
    """One row a group, with its mean outcome, weighted by that mean's precision."""
    assert design.grouping is not None
    sizes, within, between = _variances(design.grouping, y)
    means, weights = design.grouping.total(y) / sizes, 1 / (between + within / sizes)
    linear = _linear(design.take_rows(design.grouping.leaders), means)
    return replace(linear, weights=weights / weights.mean()), np.arange(design.n_terms)


def _linear(design: Design, y: Floats) -> Design:
    y = (y - y.mean()) / (y.std() + 1e-12)
    return replace(design, family=gaussian.FAMILY.name, y=y, exposure=NO_EXPOSURE, grouping=None)
