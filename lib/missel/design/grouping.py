"""Rows that belong together: a patient's visits, or a centre's patients."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.random_effects import INTERCEPT, Structure
from missel.messages import Note
from missel.readers.cells import read_cells
from missel.readers.frames import carry, count_of, name_columns

FEWEST_GROUPS = 5
FEWEST_AGREEMENTS = 10
"""A column is plainly shared if chance would have made so many rows differ from their group."""


@dataclass(frozen=True)
class Grouping:
    """The column that the option `groups` names. Every label has a row."""

    name: str
    labels: tuple[str, ...]
    codes: Ints
    """Each row's position in `labels`."""
    structure: Structure = INTERCEPT
    cells: Floats | None = None
    """By row, those of the structure's columns."""
    outer: "Grouping | None" = None
    """Of the same rows, if these groups are nested in others. Their labels may then repeat."""

    @property
    def count(self) -> int:
        return len(self.labels)

    @cached_property
    def leaders(self) -> Ints:
        """Each group's first row."""
        return np.unique(self.codes, return_index=True)[1]

    @cached_property
    def regressors(self) -> Floats:
        """Each row's `z`."""
        cells = np.zeros((len(self.codes), 0)) if self.cells is None else self.cells
        return self.structure.regressors(cells)

    @property
    def units(self) -> "Grouping":
        """The groups that are independent of each other."""
        return self if self.outer is None or self.structure.outer == "kept" else self.outer

    def total(self, by_row: Floats | Bools) -> Floats:
        """The sum over each group's rows, of a vector or of each column of a matrix."""
        if by_row.ndim == 1:
            return np.bincount(self.codes, by_row, self.count).astype(float)
        totals = np.zeros((self.count, by_row.shape[1]))
        np.add.at(totals, self.codes, by_row)
        return totals

    def is_constant(self, values: Floats) -> Bools:
        """By column: whether all rows of a group have one value, or all lack it."""
        first = values[self.leaders[self.codes]]
        return np.asarray(_equal_to_rounding(values, first).all(axis=0))

    def take(self, rows: Ints | Bools, copies: Ints | int = 0) -> Self:
        """Of these rows. Those with different numbers under `copies` share no group."""
        present, codes = np.unique(self.codes[rows] + self.count * copies, return_inverse=True)
        return replace(
            self,
            labels=tuple(self.labels[k] for k in present % self.count),
            codes=codes,
            cells=None if self.cells is None else self.cells[rows],
            outer=self.outer and self.outer.take(rows, copies * (self.units is self.outer)),
        )

    def tiled(self, copies: int) -> Self:
        """Of so many copies of all rows, one after another."""
        numbers, rows = np.indices((copies, len(self.codes))).reshape(2, -1)
        return self.take(rows, numbers)

    def resample(self, order: Ints, rng: np.random.Generator) -> tuple[Ints, Self]:
        """The rows of `units` drawn with replacement from an `order` of all, and their grouping, in
        which each copy is a unit of its own."""
        units = self.units
        drawn, sizes = order[rng.integers(units.count, size=units.count)], np.bincount(units.codes)
        members = np.split(np.argsort(units.codes, kind="stable"), sizes.cumsum()[:-1])
        rows = np.concatenate([members[k] for k in drawn])
        return rows, self.take(rows, np.arange(units.count).repeat(sizes[drawn]))


def _equal_to_rounding(values: Floats, others: Floats) -> Bools:
    """A group's value that was computed row by row can differ in its last digits."""
    size = np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=0, initial=0.0)
    return np.isclose(values, others, rtol=0.0, atol=1e-13 * size, equal_nan=True)


def too_few(grouping: Grouping) -> str:
    return (
        f"Column {grouping.name!r} has {count_of(grouping.count, 'group')} among the usable rows, "
        f"and the variance between groups needs at least {FEWEST_GROUPS}. Remove the option "
        "'groups', and adjust for the column as a categorical predictor under 'keep'."
    )


def donors(codes: Ints, values: Floats, missing: Bools) -> Ints | None:
    """For each row, itself or a row of its group that has the cell which it lacks. None if the
    column varies within a group. `values` has one row a case, and a code of -1 is no group."""
    rows, given = np.arange(len(codes)), np.full(codes.max() + 2, -1)
    seen = rows[~missing & (codes >= 0)]
    given[codes[seen]] = seen
    if not _equal_to_rounding(values[seen], values[given[codes[seen]]]).all():
        return None
    return np.where(missing & (given[codes] >= 0), given[codes], rows)


def is_plainly_shared(codes: Ints, values: Floats) -> bool:
    """For a column that never varies within a group: whether that is beyond chance, as it is not
    for a rare condition among a centre's patients."""
    seen = ~np.isnan(values) & (codes >= 0)
    shares = np.unique(values[seen], return_counts=True)[1] / max(seen.sum(), 1)
    repeats = seen.sum() - len(np.unique(codes[seen]))
    return bool(repeats * (1 - shares @ shares) >= FEWEST_AGREEMENTS)


def with_group_values(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    key: str,
    codes: Ints,
    names: Collection[str],
    plainly: bool,
) -> pd.DataFrame:
    """Give a column that never varies within a group its value on all of the group's rows. If
    `plainly`, only where `is_plainly_shared`."""
    complete = frame.notna().all().to_numpy() & [kind.kind in "biuf" for kind in frame.dtypes]
    filled, copied, count = frame.copy(deep=False), [], 0
    for name in (name for name in names if not complete[places[name]]):
        series = frame.iloc[:, places[name]]
        cells = read_cells(series)
        varies = np.fmax.reduce(cells.values) > np.fmin.reduce(cells.values)
        if not (cells.missing.any() and varies) or cells.form == "dates":
            continue
        values = cells.values if cells.limits is None else np.c_[cells.values, cells.limits]
        sources = donors(codes, values, cells.missing)
        if sources is None or (plainly and not is_plainly_shared(codes, cells.values)):
            continue
        if moved := np.count_nonzero(sources != np.arange(len(codes))):
            filled.isetitem(places[name], series.array.take(sources))
            copied.append(name)
            count += int(moved)
    message = (
        f"{name_columns(copied)}: no {key!r} has two different values, so {count:,} missing values "
        "got the value from another row of theirs."
    )
    return carry(filled, [Note("recoded", tuple(copied), message)]) if copied else frame
