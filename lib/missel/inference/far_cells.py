"""Cells that lie so far from the rest of their column that they decide its estimate."""

from collections.abc import Iterator

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import variances
from missel.inference.diagnostics.characteristics import in_units
from missel.likelihood.fit import JointFit
from missel.likelihood.information.sandwich import left_out_moves
from missel.messages import Note
from missel.readers.cells import number_label
from missel.readers.frames import name_row
from missel.runtime import parallel_map
from missel.tables.checks.codes import CODES
from missel.tables.checks.suspicion import Complaint, as_setting, merged
from missel.tables.column import Column

FEWEST_CELLS = 15
MOST_FAR = 3
GAP = 3.0
"""A far cell is so many times as far from the median as any of the rest."""
FAR = Complaint(
    "far cells",
    "missing_codes",
    "So far from the rest, one value can make an effect or hide it. Correct it if it is a slip, or "
    "make it missing with {line}. If it is real, compare a run with the column's logarithm.",
)


def on_far_cells(fit: JointFit) -> list[Note]:
    """Name those that hold most of their column's variance, or whose row moves an estimate that
    rests on them by over its standard error."""
    design, notes = fit.design, []
    said = {name for note in design.notes if note.kind == CODES.name for name in note.columns}
    found = [own for own in _far_cells(design) if own[0].name not in said]
    moves = _moves(fit) if found else np.zeros(0)
    for column, cells, rows in found:
        squares = (cells - np.nanmean(cells)) ** 2
        own = fit.estimates.units.rows["column"].to_numpy()
        own = own != "" if column is design.outcome else own == column.name
        # A count or a cost may have a long tail, and its variance does not weigh it.
        weighs = column is not design.outcome or design.distribution.least_squares
        most = weighs and squares[rows].sum() > np.nansum(squares) / 2
        if most or (np.abs(moves[rows].sum(axis=0))[own] > 1).any():
            notes.append(_about(design, column, in_units(column, cells), rows))
    return merged(notes)


def _far_cells(design: Design) -> Iterator[tuple[Column, Floats, Ints]]:
    """Each measurement that has some, with its cells in the rows that have an outcome."""
    assert design.outcome is not None
    seen = design.has_outcome
    columns = (*zip(design.columns, design.values.T, strict=True), (design.outcome, design.y))
    measured = [(column, cells) for column, cells in columns if not column.discrete]

    def far_rows(cells: Floats) -> Ints:
        rows = np.flatnonzero(seen & ~np.isnan(cells))
        if len(rows) < FEWEST_CELLS:
            return rows[:0]
        distances = np.abs(cells[rows] - np.median(cells[rows]))
        top = np.argpartition(-distances, np.arange(MOST_FAR + 1))[: MOST_FAR + 1]
        gaps = np.flatnonzero(distances[top[:-1]] > GAP * distances[top[1:]])
        apart = len(gaps) and distances[top[gaps[-1] + 1]] > 0
        return np.sort(rows[top[: gaps[-1] + 1]]) if apart else rows[:0]

    found = parallel_map(far_rows, [cells for _, cells in measured])
    for (column, cells), rows in zip(measured, found, strict=True):
        if len(rows):
            yield column, np.where(seen, cells, np.nan), rows


def _moves(fit: JointFit) -> Floats:
    """By row and coefficient, in standard errors: how far its unit moves the estimate."""
    objective, estimates = fit.objective, fit.estimates
    moves = objective.influences(fit.model, fit.bread)
    if (leverage := objective.leverage(fit.model)) is None:
        moves = moves[fit.design.units]
    elif np.isfinite(moves).all():
        moves = left_out_moves(moves, *leverage)
    matrix = estimates.units.matrix
    return moves @ matrix.T / np.sqrt(variances(matrix, fit.bread.covariance))


def _about(design: Design, column: Column, values: Floats, rows: Ints) -> Note:
    assert design.row_labels is not None
    labels, rest = [number_label(float(values[row])) for row in rows], np.delete(values, rows)
    places = (name_row(design.row_labels, int(design.rows[row])) for row in rows)
    listed = " and ".join(
        f"{label} in {place}" for label, place in zip(labels, places, strict=True)
    )
    evidence = (
        f"column {column.name!r} holds {listed}, and its other values lie from "
        f"{np.nanmin(rest):.4g} to {np.nanmax(rest):.4g}"
    )
    return FAR.about([column.name], evidence, {column.name: [*map(as_setting, labels)]})
