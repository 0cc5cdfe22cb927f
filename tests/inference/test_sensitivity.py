import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import mixed_table


def test_each_assumption_s_rows_are_that_method_s_answer():
    table = mixed_table("binomial", 400)
    found = missel.select_variables(table, "y", sensitivity=True).sensitivity
    methods = {
        "complete cases": "complete-case",
        "missing at random": "one-step",
        "pairwise": "pairwise",
    }
    selections = []
    for assumption, method in methods.items():
        alone = missel.select_variables(table, "y", method=method)
        rows = found.table[(found.table["assumption"] == assumption) & found.table["selected"]]
        assert set(rows["column"]) == set(alone.selected)
        np.testing.assert_allclose(rows["estimate"], alone.coefficients["estimate"][rows["term"]])
        selections.append(set(alone.selected))
    always, _, some = found.conclusion.partition("all three")[2].partition("some only")
    assert all(f"'{name}'" in always for name in set.intersection(*selections))
    assert all(f"'{n}'" in some for n in set.union(*selections) - set.intersection(*selections))


def test_an_assumption_that_cannot_be_used_says_why():
    table = mixed_table("gaussian").assign(w=np.arange(200) % 3 + 1)
    found = missel.select_variables(table, "y", weights="w", sensitivity=True).sensitivity
    assert "'weights'" in found.unavailable["pairwise"]
    assert set(found.table["assumption"]) == {"complete cases", "missing at random"}


def linear_table(seed, rows=300):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((rows, 4)), columns=["x", "z", "weak", "noise"])
    return table.assign(y=table @ [1, 0.5, 0.15, 0] + rng.standard_normal(rows))


def compared(table, **options):
    return missel.select_variables(table, "y", sensitivity=True, **options).sensitivity


def test_selections_that_differ_by_tuning_are_not_blamed_on_the_holes():
    table = linear_table(1)
    table.loc[:2, "x"] = np.nan
    found = compared(table, strength=0)
    assert not found.table["selected"].all()
    assert "within sampling error" in found.conclusion
    assert "depends" not in found.conclusion


@pytest.mark.parametrize("method", ["one-step", "complete-case", "pairwise"])
def test_holes_that_follow_the_outcome_move_the_estimates(method):
    table = linear_table(2)
    table["x"] = table["x"].mask(table["y"] > 0.3)
    conclusion = compared(table, method=method, predictors=["x", "z"]).conclusion
    assert "depends on the assumption" in conclusion
    rows = table.dropna()
    slope = np.linalg.lstsq(rows[["x", "z"]].assign(one=1), rows["y"])[0][0]
    assert f"'x', {slope:.3g} and" in conclusion


def test_a_kept_column_is_not_called_selected():
    table = linear_table(3)
    table.loc[:30, "x"] = np.nan
    found = compared(table, keep=["noise"])
    assert "noise" in set(found.table["column"])
    assert "noise" not in found.conclusion


def test_there_is_no_comparison_without_holes_in_the_rows_that_count():
    table = linear_table(4)
    assert compared(table) is None
    table.loc[0, "x"] = np.nan
    assert compared(table.assign(w=table["x"].notna() * 1.0), weights="w") is None
