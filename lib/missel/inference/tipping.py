"""How far a column's missing values would have to lie from what the model expects, to change
whether an interval of the selected model excludes zero.

This is the delta adjustment of a pattern-mixture model: the cells are drawn as if missing at
random, those of one column are moved, and the model is fitted again. The selection is not repeated.
"""

from collections.abc import Iterator
from math import ceil, nan

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.design.units import effect_contrasts, effects_of
from missel.inference.completed import Completed
from missel.options.analysis import Options
from missel.runtime import track
from missel.selection.estimate import Refit
from missel.tables.column import Column

SHIFTS = np.array([0.25, 0.5, 1.0, 1.5, 2.0, 3.0])
"""Of a measurement, in standard deviations of its observed values."""
SHARES = np.array([0.1, 0.25, 0.5, 0.75, 1.0])
"""Of a discrete column's missing cells, that are given one level whatever was drawn."""
ROWS, MOST_COPIES = 4000, 20
MOST_COLUMNS = 10
COLUMNS = ["column", "term", "direction", "departure", "in_units"]


def tipping_points(refit: Refit, options: Options) -> pd.DataFrame | None:
    """One row an incomplete column and a conclusion. `departure` is NaN if none tried changes it.

    The conclusions are the treatment's, or else those of the terms whose intervals exclude zero.
    """
    design, table = refit.design, effects_of(refit.fit.table(refit.design, refit.groups))
    excluding = (table["ci_low"] > 0) | (table["ci_high"] < 0)
    watched = excluding if options.treatment is None else table["column"] == options.treatment
    if not watched.any() or design.take_groups(refit.groups).complete.all():
        return None
    copies = min(ceil(ROWS / len(design.y)), MOST_COPIES)
    completed = Completed.draw(refit, copies, options.seed)
    contrasts, table = effect_contrasts(design, refit.groups)[watched], table[watched]
    drawn = np.column_stack([completed.design.values, completed.design.y])

    def fitted(cells: Floats) -> tuple[Floats, Floats]:
        estimates, covariance = completed.fit(cells)
        return contrasts @ estimates, np.sqrt((contrasts @ covariance * contrasts).sum(axis=1))

    first, first_errors = fitted(drawn)
    real = contrasts @ refit.fit.model.outcome.flat
    # Half an interval's width on the inside scale. It changes as the completed table's errors do.
    reach = np.abs(real * (table["ci_high"] / table["estimate"] - 1).to_numpy())
    excluding = excluding[watched].to_numpy()

    def margins(cells: Floats) -> Floats:
        """Positive for as long as a conclusion stands."""
        estimates, errors = fitted(cells)
        moved, half = real + estimates - first, reach * errors / first_errors
        return np.where(excluding, np.sign(real) * moved - half, half - np.abs(moved))

    start, rows = np.abs(np.abs(real) - reach), list[tuple[str, str, str, float, float]]()
    for j, column in track(_incomplete(completed), "Tipping points"):
        least = {term: (column.name, term, "", nan, nan) for term in table.index}
        for direction, sizes, tables in _departures(
            drawn, completed.holes[:, j], j, column, options.seed
        ):
            curves = np.array([start, *map(margins, tables)])
            for term, curve in zip(table.index, curves.T, strict=True):
                for k in np.flatnonzero(curve[1:] < 0)[:1]:
                    size = float(np.interp(0, -curve[k : k + 2], np.append(0, sizes)[k : k + 2]))
                    if not size >= least[term][3]:
                        units = nan if column.discrete else size * column.scale
                        least[term] = column.name, term, direction, size, units
        rows += least.values()
    return pd.DataFrame(rows, columns=COLUMNS) if rows else None


def _incomplete(completed: Completed) -> list[tuple[int, Column]]:
    """The model's most incomplete columns. A count or a time as the outcome cannot be shifted."""
    design, counts = completed.design, completed.holes.sum(axis=0)
    assert design.outcome is not None
    columns = [*design.columns, design.outcome]
    counts[-1] *= design.distribution.least_squares or design.outcome.discrete
    order = np.argsort(-counts, kind="stable")[:MOST_COLUMNS]
    return [(j, columns[j]) for j in order.tolist() if counts[j]]


def _departures(
    cells: Floats, holes: Bools, j: int, column: Column, seed: int
) -> Iterator[tuple[str, Floats, Iterator[Floats]]]:
    """Each direction, with its sizes and a table for each."""

    def changed(values: Floats) -> Floats:
        table = cells.copy()
        table[holes, j] = values
        return table

    own = cells[holes, j]
    if not column.discrete:
        for direction, sign in (("higher", 1), ("lower", -1)):
            yield direction, SHIFTS, map(changed, own + sign * SHIFTS[:, None])
        return
    ranks = np.random.default_rng(seed).permutation(len(own)) / len(own)
    for level, label in enumerate(column.levels):
        yield label, SHARES, map(changed, np.where(ranks < SHARES[:, None], level, own))
