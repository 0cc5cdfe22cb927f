"""How far a column's missing values would have to lie from what the model expects, to change
whether an interval of the selected model excludes zero.

This is the delta adjustment of a pattern-mixture model: the cells are drawn as if missing at
random, those of one column are moved, and the model is fitted again. The selection is not repeated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import nan

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.estimates import variances
from missel.inference.arms import arm_column
from missel.inference.completed import Completed
from missel.inference.dropouts import with_last_visit
from missel.options.analysis import Options
from missel.runtime import track
from missel.tables.column import Column

SHIFTS = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0])
"""Of a measurement, in standard deviations of its observed values."""
SHARES = np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])
"""Of a discrete column's missing cells, that are given one level whatever was drawn."""
LEAST_FACTOR = 0.05
"""An outcome that cannot be negative is moved by a factor, down to this one."""
MOST_COLUMNS = 10
COLUMNS = ["column", "among", "term", "direction", "departure", "in_units"]


@dataclass(frozen=True)
class Move:
    """One direction in which some drawn cells can depart from the model."""

    direction: str
    sizes: Floats
    values: Callable[[float], Floats]
    """The cells after a departure of some size."""
    unit: float = nan


class Conclusions:
    """Whether each of some intervals excludes zero, as the drawn cells move."""

    def __init__(self, completed: Completed, table: pd.DataFrame, contrasts: Floats) -> None:
        self._completed, self._contrasts = completed, contrasts
        self._excluding = ((table["ci_low"] > 0) | (table["ci_high"] < 0)).to_numpy()
        self._real = contrasts @ completed.source.model.outcome.flat
        # Half an interval's width on the inside scale. It changes as the completed table's errors.
        self._reach = np.abs(self._real * (table["ci_high"] / table["estimate"] - 1).to_numpy())
        self._first = self._fitted(completed.cells)

    def _fitted(self, cells: Floats) -> tuple[Floats, Floats]:
        (estimates, covariance), contrasts = self._completed.fit(cells), self._contrasts
        return contrasts @ estimates, np.sqrt(variances(contrasts, covariance))

    def _margins(self, rows: Bools, j: int, values: Floats) -> Floats:
        """Positive for as long as a conclusion stands."""
        cells = self._completed.cells
        cells[rows, j] = values
        design, holes = self._completed.design, self._completed.holes
        for k in design.computed:
            cells[rows & holes[:, k], k] = nan
        estimates, errors = self._fitted(design.with_computed(cells))
        moved, half = self._real + estimates - self._first[0], self._reach * errors / self._first[1]
        return np.where(self._excluding, np.sign(self._real) * moved - half, half - np.abs(moved))

    def tipped_by(self, rows: Bools, j: int, move: Move) -> Floats:
        """For each conclusion, the least size that changes it, or infinity.

        An interval that still excludes zero after the largest move has done so all the way. One
        that holds zero can lose it and, as it widens, regain it.
        """
        last = self._margins(rows, j, move.values(move.sizes[-1]))
        found, pending = np.full(len(last), np.inf), (last < 0) | ~self._excluding
        before = np.abs(np.abs(self._real) - self._reach)
        for low, high in zip(move.sizes, move.sizes[1:], strict=False):
            if not pending.any():
                break
            after = last if high == move.sizes[-1] else self._margins(rows, j, move.values(high))
            tips = pending & (after < 0)
            found[tips] = low + (high - low) * before[tips] / (before - after)[tips]
            before, pending = after, pending & ~tips
        return found


def tipping_points(completed: Completed, options: Options) -> pd.DataFrame | None:
    """One row a set of holes and a conclusion. `departure` is NaN if none tried changes it.

    The conclusions are the treatment's, or else those of the arm and of the terms whose
    intervals exclude zero.
    """
    fit = completed.source
    design, shown = fit.design, fit.estimates.support
    if options.treatment is not None:
        shown = np.array([design.names.index(options.treatment)])
    effects = fit.estimates.average_effects(design, shown)
    if (arm := arm_column(design, options)) is not None:
        effects = with_last_visit(effects, fit, arm)
    table, contrasts = (
        fit.estimates.table(effects),
        effects.matrix[:, : len(fit.model.outcome.flat)],
    )
    if options.treatment is None:
        excluding = ((table["ci_low"] > 0) | (table["ci_high"] < 0)).to_numpy()
        if arm is not None:
            excluding = excluding | (table["column"] == design.names[arm]).to_numpy()
        excluding = excluding & (table["column"] != options.visits).to_numpy()
        table, contrasts = table[excluding], contrasts[excluding]
    if table.empty:
        return None
    conclusions, found = Conclusions(completed, table, contrasts), []
    for j, column, among, rows in track(list(_holes(completed, options)), "Tipping points"):
        moves = _moves(completed, rows, j, column, options.seed)
        sizes = np.array([conclusions.tipped_by(rows, j, move) for move in moves])
        for term, size, k in zip(table.index, sizes.min(axis=0), sizes.argmin(axis=0), strict=True):
            least = (moves[k].direction, size, size * moves[k].unit)
            found.append((column.name, among, term, *(least if size < np.inf else ("", nan, nan))))
    return pd.DataFrame(found, columns=COLUMNS) if found else None


def _holes(completed: Completed, options: Options) -> Iterator[tuple[int, Column, str, Bools]]:
    """Those of the most incomplete columns, and the outcome's in each arm of a treatment. A
    computed column moves with its sources."""
    design, counts = completed.design, completed.holes.sum(axis=0)
    assert design.outcome is not None
    columns = [*design.columns, design.outcome]
    order = np.argsort(-counts, kind="stable").tolist()
    for j in [j for j in order if j not in design.computed][:MOST_COLUMNS]:
        sets = {"": completed.holes[:, j]}
        if columns[j] is design.outcome and (own := arm_column(design, options)) is not None:
            sets |= {k: sets[""] & arm for k, arm in _arms(columns[own], design.values[:, own])}
        yield from ((j, columns[j], among, rows) for among, rows in sets.items() if rows.any())


def _arms(treatment: Column, cells: Floats) -> Iterator[tuple[str, Bools]]:
    if treatment.discrete:
        yield from ((f"{treatment.name} = {v}", cells == k) for k, v in enumerate(treatment.levels))
    else:
        yield f"{treatment.name} above its mean", cells > 0
        yield f"{treatment.name} at or below its mean", cells <= 0


def _moves(completed: Completed, rows: Bools, j: int, column: Column, seed: int) -> list[Move]:
    design, cells = completed.design, completed.cells[:, j]
    own = cells[rows]
    if column.discrete:
        units = np.arange(len(own))
        if design.grouping is not None and design.grouping.is_constant(cells[:, None])[0]:
            units = design.grouping.take(rows).codes  # A group's one hole moves as a whole.
        count = units.max() + 1
        ranks = (np.random.default_rng(seed).permutation(count)[units] + 0.5) / count

        def given(level: int, share: float) -> Floats:
            return np.where(ranks < share, level, own)

        return [Move(label, SHARES, partial(given, k)) for k, label in enumerate(column.levels)]
    if column is not design.outcome or design.distribution.least_squares:
        return [
            Move("higher", SHIFTS, lambda size: own + size, column.scale),
            Move("lower", SHIFTS, lambda size: own - size, column.scale),
        ]
    deviation = float(cells[~completed.holes[:, j]].std())
    rate = deviation / max(float(own.mean()), LEAST_FACTOR * deviation)
    lowest = min((1 - LEAST_FACTOR) / rate, SHIFTS[-1])
    return [
        Move("higher", SHIFTS, lambda size: own * (1 + rate * size), deviation),
        Move(
            "lower", SHIFTS * lowest / SHIFTS[-1], lambda size: own * (1 - rate * size), deviation
        ),
    ]
