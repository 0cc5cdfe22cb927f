"""A fitted spline as a curve: its effect against the column's median, with a pointwise band."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.splines import average_slopes, spline_labels, user_basis, user_knots
from missel.design.terms import Spline
from missel.design.units import Units
from missel.estimates import Estimates
from missel.messages import Note, quote_names
from missel.tables.column import Column
from missel.tables.names import spline_name

POINTS = 50
"""Evenly spaced, from the 1st to the 99th percentile."""
PERCENTILES = (10, 25, 50, 75, 90)
AVERAGE_SLOPE = " (average slope)"


def describe_curves(
    design: Design, estimates: Estimates
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The table `curves`, and a note on each."""
    units, tables, notes = estimates.units, [], []
    splines = [t for t in design.derived_in(estimates.support).values() if isinstance(t, Spline)]
    for spline in splines:
        (j,), (column,) = spline.parents, spline.columns
        points, median = _points(
            column.centre + column.scale * design.values[design.has_outcome, j]
        )
        basis = user_basis(column, points["value"].to_numpy()) - user_basis(column, median)
        own = np.flatnonzero(units.rows["column"].isin([column.name, spline.name]))
        for rows in own.reshape(-1, basis.shape[1]):  # A multinomial has a curve for each level.
            names = {"column": column.name, "term": units.rows.index[rows[0]]}
            labels = pd.DataFrame(names, points.index)
            curve = estimates.table(Units(labels, basis @ units.matrix[rows], np.zeros(len(basis))))
            tables.append(labels.join(points).join(curve.drop(columns=["column", "p_value"])))
        notes.append(_note(column))
    return {"curves": pd.concat(tables, ignore_index=True)} if tables else {}, notes


def _points(cells: Floats) -> tuple[pd.DataFrame, Floats]:
    """Where the curve is given, and the median."""
    low, *marked, high = np.nanpercentile(cells, [1, *PERCENTILES, 99])
    values = np.append(marked, np.linspace(low, high, POINTS))
    points = pd.DataFrame(
        {"value": values, "percentile": np.append(PERCENTILES, [np.nan] * POINTS)}
    )
    median = values[[PERCENTILES.index(50)]]
    return points.sort_values("value", kind="stable", ignore_index=True), median


def _note(column: Column) -> Note:
    terms = spline_labels(column)
    message = (
        f"The effect of {quote_names([column.name])} is a restricted cubic spline with knots at "
        f"{', '.join(f'{knot:.4g}' for knot in user_knots(column))}. Its coefficients "
        f"({', '.join(terms)}) are not effects per unit: the table 'curves' has its effects."
    )
    return Note("recoded", (column.name,), message)


def with_average_slopes(
    estimates: pd.DataFrame, owners: pd.Series, columns: Iterable[Column]
) -> pd.DataFrame:
    """Of fits (one a row) in which a column is now linear and now curved, the terms that all share:
    its coefficients become the table to quote's average slope. `owners` are the terms' columns.
    """
    estimates = estimates.copy()
    for column in columns:
        if not (owners == spline_name(column.name)).any():
            continue
        shares = average_slopes(column.knots)
        for term in owners.index[owners == column.name]:
            own = [term + "'" * k for k in range(len(shares))]
            estimates[term] = estimates[own].to_numpy() @ shares
            estimates = estimates.drop(columns=own[1:])
            estimates = estimates.rename(columns={term: term + AVERAGE_SLOPE})
    return estimates
