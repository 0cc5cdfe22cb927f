"""A fit can be repeated exactly, and rounding does not grow into another answer."""

import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import grouped_table, mixed_table

CASES = ["skewed column", "heavy tails", "groups"]


def sample(case):
    if case == "groups":
        return grouped_table(40, 4, 0.15), {"groups": "patient"}
    if case == "skewed column":
        table = mixed_table("binomial")
        return table.assign(dose=np.exp(table["dose"] / 3)), {}
    table = mixed_table("gaussian", 400)
    return table.assign(y=table["y"] + 2 * np.random.default_rng(0).standard_t(2.5, 400)), {}


def nudged(column, rng):
    """Each distinct measurement moves by a few units in its last place, so ties stay ties."""
    values = column.dropna().unique()
    if column.dtype != float or len(values) <= 2:
        return column
    return column.map(pd.Series(values * (1 + 1e-15 * rng.normal(size=len(values))), values))


@pytest.mark.parametrize("case", CASES)
def test_the_last_digit_of_the_data_changes_only_the_last_digits_of_the_fit(case):
    table, options = sample(case)
    first, second = (
        missel.select_variables(rows, "y", **options)
        for rows in (table, table.apply(nudged, rng=np.random.default_rng(0)))
    )
    assert first.handling.mixture == (case == "heavy tails")
    assert first.handling.sampled or case == "groups"
    assert first.selected == second.selected
    moves = (first.full["estimate"] - second.full["estimate"]) / first.full["std_error"]
    # Rounding gives about 1e-14, and another seed about 1e-2.
    assert 0 < moves.abs().max() < 1e-9


@pytest.mark.parametrize("case", CASES)
def test_equal_calls_give_equal_digits(case):
    table, options = sample(case)
    first, *others = (missel.fit_mle(table, "y", threads=n, **options) for n in (1, 1, 2, 2))
    for other in others:
        pd.testing.assert_frame_equal(first.terms, other.terms, check_exact=True)
