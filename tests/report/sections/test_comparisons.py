import numpy as np
import pytest

import missel
from tests.samples import example

LIMITS = ["estimate", "ci_low", "ci_high"]


@pytest.fixture(scope="module")
def shown(page_of):
    table = example("survival", "veteran")
    result = missel.select_variables(
        table,
        formula="Surv(time, status) ~ trt * prior + log(karno)",
        select=False,
        treatment="trt",
        contrasts=[{"of": "trt", "by": "prior"}, {"of": {"karno": 80}, "against": {"karno": 40}}],
        marginal_effects={"of": "trt", "times": 90},
    )
    words = {"units": {"time": "days"}, "level_labels": {"trt": {1: "usual", 2: "new"}}}
    return result, page_of(result, table, **words)


def test_the_marginal_effects_on_the_page_are_those_of_the_result(shown):
    result, page = shown
    found = result.marginal_effect("trt", times=90).droplevel("time")[LIMITS]
    for name, measure, factor in [("", "survival", 100), ("_2", "restricted mean", 1)]:
        _, _, new = page.tables[f"marginal_effects{name}"]
        assert new[:2] == ["90 days", "new"]
        for cell, row in [(new[2], "2"), (new[3], "difference")]:
            expected = factor * found.loc[(measure, row)].to_numpy()
            np.testing.assert_allclose(
                page.numbers(cell), expected, atol=0.5 if factor == 1 else 0.05
            )
        np.testing.assert_allclose(page.numbers(new[5]), found.loc[(measure, "ratio")], atol=0.005)
    gap, low, high = page.numbers(page.tables["marginal_effects"][2][3])
    said = f"with trt = usual: a difference of {gap} percentage points (95% CI {low} to {high})"
    assert said.replace("-", "\N{MINUS SIGN}") in page.text


def test_contrasts_are_ratios_and_a_logarithms_effect_is_per_doubling(shown):
    result, page = shown
    _, *rows = page.tables["contrasts"]
    assert [row[2] for row in rows] == ["prior = 0", "prior = 10", "all"]
    expected = np.exp(result.tables()["contrasts"][LIMITS])
    np.testing.assert_allclose([page.numbers(row[3]) for row in rows], expected, atol=0.005)
    assert rows[0][5] == page.rows("tests")["trt \N{MULTIPLICATION SIGN} prior"]["p"]
    doubled = page.rows("effects")["log(karno)"]
    assert (doubled["Comparison"], doubled["Hazard ratio (95% CI)"]) == ("per doubling", rows[2][3])
