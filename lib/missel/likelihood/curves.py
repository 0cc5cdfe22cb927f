"""A fitted spline as a curve: its effect against the column's median, with a pointwise band."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.splines import spline_name, user_basis, user_knots
from missel.design.units import outcome_terms, wald_table
from missel.likelihood.fit import JointFit
from missel.likelihood.information.variance import reference_distribution
from missel.messages import Note, quote_names
from missel.tables.column import Column

POINTS = 50
"""Evenly spaced, from the 1st to the 99th percentile."""
PERCENTILES = (10, 25, 50, 75, 90)
AVERAGE_SLOPE = " (average slope)"


def fitted_curves(
    design: Design, fit: JointFit, groups: Ints
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Those of a maximum-likelihood fit whose outcome has the terms of `groups`."""
    return describe_curves(design, groups, fit.model.outcome.tabulated, fit.variance.tabulated)


def describe_curves(
    design: Design, groups: Ints, estimates: Floats, covariance: Floats
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The table `curves`, and a note on each. The arguments are those of `outcome_table`."""
    pairs = [design.products[g - len(design.columns)] for g in groups if g >= len(design.columns)]
    curved = [pair[0] for pair in pairs if design.is_spline(pair)]
    if not curved:
        return {}, []
    terms, transform, _ = outcome_terms(design, groups, estimates)
    df, factor = reference_distribution(design, len(estimates))
    tables, notes = [], []
    for j in curved:
        column = design.columns[j]
        points, median = _points(column.centre + column.scale * design.values[:, j])
        basis = user_basis(column, points["value"].to_numpy()) - user_basis(column, median)
        own = np.flatnonzero(terms["column"].isin([column.name, spline_name(column.name)]))
        for rows in own.reshape(-1, basis.shape[1]):  # A multinomial has a curve for each level.
            contrasts = basis @ transform[rows]
            error = np.sqrt(factor * ((contrasts @ covariance) * contrasts).sum(axis=1))
            labels = pd.DataFrame(
                {"column": column.name, "term": terms.index[rows[0]]}, points.index
            )
            effects = wald_table(labels, contrasts @ estimates, error, df)
            tables.append(labels.join(points).join(effects.drop(columns=["column", "p_value"])))
        notes.append(_note(column))
    return {"curves": pd.concat(tables, ignore_index=True)}, notes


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
    terms = [column.name + "'" * k for k in range(len(column.knots) - 1)]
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
    its coefficients become the one slope between its outer knots. `owners` are the terms' columns.
    """
    estimates = estimates.copy()
    for column in columns:
        if not (owners == spline_name(column.name)).any():
            continue
        ends = user_knots(column)[[0, -1]]
        shares = np.diff(user_basis(column, ends), axis=0)[0] / np.diff(ends)
        for term in owners.index[owners == column.name]:
            own = [term + "'" * k for k in range(len(shares))]
            estimates[term] = estimates[own].to_numpy() @ shares
            estimates = estimates.drop(columns=own[1:])
            estimates = estimates.rename(columns={term: term + AVERAGE_SLOPE})
    return estimates
