import numpy as np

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
    holds, *doubts = found.conclusion.split(". ")
    assert "all three" in holds
    assert all(f"'{name}'" in holds for name in set.intersection(*selections))
    assert all(
        f"'{name}'" in doubts[0] for name in set.union(*selections) - set.intersection(*selections)
    )


def test_an_assumption_that_cannot_be_used_says_why():
    table = mixed_table("gaussian").assign(w=np.arange(200) % 3 + 1)
    found = missel.select_variables(table, "y", weights="w", sensitivity=True).sensitivity
    assert "survey" in found.unavailable["pairwise"]
    assert set(found.table["assumption"]) == {"complete cases", "missing at random"}
