"""Coefficient tables: estimates on the inside scale, turned into the user's terms and units."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from missel.arrays import Floats, Ints
from missel.design.design import Design, product_name
from missel.design.splines import orthogonaliser


def user_terms(design: Design, groups: Ints) -> tuple[pd.DataFrame, Floats]:
    """The terms of the intercept and these groups, with the matrix from inside to user's slopes.

    The frame is indexed by term and names each term's column. A product needs its factors among
    the groups. The outcome's own scale is not applied.
    """
    names, size = design.names, len(design.terms_of(groups))
    terms, owners = ["intercept"], [""]
    transform = np.zeros((size, size))
    transform[0, 0] = 1.0
    places: dict[int, list[int]] = {}
    for group in map(int, groups):
        first = len(terms)
        if group < len(design.columns):
            column = design.columns[group]
            terms += column.terms
            places[group] = [0, *range(first, len(terms))]
            transform[places[group], first : len(terms)] = column.from_user_terms[:, 1:]
        elif design.is_spline(pair := design.products[group - len(design.columns)]):
            column = design.columns[pair[0]]
            terms += [column.name + "'" * k for k in range(1, len(column.knots) - 1)]
            own, matrix = slice(first, len(terms)), orthogonaliser(column.knots)
            transform[places[pair[0]], own] = column.from_user_terms @ matrix[:2]
            transform[own, own] = matrix[2:] / column.scale
        else:
            a, b = pair
            left, right = design.columns[a], design.columns[b]
            terms += [product_name(one, other) for one in left.terms for other in right.terms]
            rows = np.empty((left.width + 1, right.width + 1), np.int64)
            rows[:, 0], rows[0, :] = places[a], places[b]
            rows[1:, 1:] = np.arange(first, len(terms)).reshape(left.width, right.width)
            expansion = np.kron(left.from_user_terms[:, 1:], right.from_user_terms[:, 1:])
            np.add.at(transform[:, first : len(terms)], rows.ravel(), expansion)
        owners += [names[group]] * (len(terms) - first)
    if "intercept" in terms[1:]:  # A column of that name keeps it.
        terms[0] = "(intercept)"
    first = int(design.distribution.has_baseline)  # It leaves the intercept unidentified.
    return _term_frame(tuple(terms[first:]), tuple(owners[first:])).copy(), transform[first:]


@lru_cache(maxsize=4)
def _term_frame(terms: tuple[str, ...], owners: tuple[str, ...]) -> pd.DataFrame:
    """One analysis asks for the same few many times, and text is slow to put in a frame."""
    return pd.DataFrame(
        {"column": list(owners)}, pd.Index(list(terms), "str", name="term"), dtype="str"
    )


def effects_of(table: pd.DataFrame) -> pd.DataFrame:
    """A coefficient table without its intercepts and cut points."""
    return table.take(np.flatnonzero(table["column"].to_numpy()))


def effect_contrasts(design: Design, groups: Ints) -> Floats:
    """For each of those rows, its combination of the inside coefficients, up to a scale."""
    zeros = np.zeros(len(design.layout.terms_of(groups)))
    terms, transform, _ = outcome_terms(design, groups, zeros)
    return transform[terms["column"].to_numpy() != ""]


def outcome_terms(
    design: Design, groups: Ints, estimates: Floats
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The rows of a coefficient table, with the matrix and shift that make them of `estimates`."""
    terms, transform = user_terms(design, groups)
    if design.outcome is None:
        return terms, transform, np.zeros(len(terms))
    return design.distribution.tabulate(design.outcome, terms, transform, estimates)


def wald_table(
    terms: pd.DataFrame, estimate: Floats, error: Floats, residual_df: float | Floats | None = None
) -> pd.DataFrame:
    """Estimates with 95% intervals and p-values: by Student's t if degrees of freedom are given."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = -np.abs(estimate / error)
    if residual_df is None:
        quantile, tail = ndtri(0.975), ndtr(statistic)
    else:
        quantile, tail = stdtrit(residual_df, 0.975), stdtr(residual_df, statistic)
    columns = {
        "estimate": estimate,
        "std_error": error,
        "ci_low": estimate - quantile * error,
        "ci_high": estimate + quantile * error,
        "p_value": 2 * tail,
        "column": terms["column"].array,
    }
    return pd.DataFrame(columns, index=terms.index)


def coefficient_table(
    design: Design,
    groups: Ints,
    estimates: Floats,
    covariance: Floats,
    residual_df: float | Floats | None = None,
) -> pd.DataFrame:
    """The table of a regression whose coefficients are those of `design.terms_of(groups)`.

    The family's own parameters follow them in `estimates` and `covariance`, if it tabulates those.
    """
    terms, transform, shift = outcome_terms(design, groups, estimates)
    variance = ((transform @ covariance) * transform).sum(axis=1)
    return wald_table(terms, transform @ estimates + shift, np.sqrt(variance), residual_df)
