import numpy as np
import pytest

import missel
from tests.likelihood.test_curves import curved_table


@pytest.fixture(scope="module")
def shown(page_of):
    table = curved_table("binomial", 700, holes=True)
    result = missel.select_variables(
        table, "y", splines=["age", "dose"], bootstrap=2, sensitivity=True
    )
    return result, page_of(result, table)


def test_a_curve_is_drawn_and_stated_as_ratios_against_the_median(shown):
    result, page = shown
    assert "Odds ratio" in page.labels["curve_1"]
    assert "curve_2" not in page.labels
    marked = result.details["curves"].dropna(subset="percentile").set_index("percentile")
    ratios = np.exp(marked.loc[90, ["estimate", "ci_low", "ci_high"]].to_numpy(float))
    assert page.numbers(page.tables["curve_percentiles"][-1][-1]) == pytest.approx(ratios, rel=0.02)
    assert page.tables["curve_percentiles"][3][-1] == "reference"
    assert "The effect of age is curved." in page.text
    assert "restricted cubic spline (Harrell, 2015) was allowed for age" in page.text


def test_no_term_of_a_spline_is_shown_as_an_effect_per_unit(shown):
    _, page = shown
    assert "more of age" not in page.text
    for table in ("effects", "selective"):
        assert list(page.rows(table)) == ["dose"]
    assert not any(label.startswith("age") for label in page.labels["forest"])
    assert page.rows("sensitivity")["age, per 10"]["Missing at random"] == "a curve"
    assert "age (average slope), per 10" in page.rows("bootstrap_intervals")
    assert {"age", "age'", "age''"} <= set(page.rows("coefficients"))


def test_a_slope_is_not_set_beside_the_full_model_s_curve(shown):
    _, page = shown
    assert not page.numbers(page.rows("effects")["dose"]["In the full model"])
    assert "The full model has a curve for dose" in page.text
