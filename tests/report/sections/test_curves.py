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
    assert "age (curved)" in page.text
    assert "restricted cubic spline (Harrell, 2015) was used for age" in page.text


def test_no_term_of_a_spline_is_shown_as_an_effect_per_unit(shown):
    _, page = shown
    assert " in age goes with" not in page.text
    for table in ("selected_model", "selective", "sensitivity"):
        assert list(page.rows(table)) == ["dose"]
    assert page.rows("bootstrap_intervals")["age"]["Comparison"] == "per 10, on average"
    assert {"age", "age'", "age''"} <= set(page.rows("coefficients"))


def test_each_spline_has_its_test_under_its_variables_average_slope(shown):
    result, page = shown
    rows = page.rows("effects")
    for name in ("age", "dose"):
        curve = f"{name} (curve)"
        assert list(rows).index(curve) == list(rows).index(name) + 1
        assert rows[name]["Comparison"].endswith(", on average")
        assert not page.numbers(rows[curve]["Odds ratio (95% CI)"])
        q = result.evidence.loc[f"spline({name})", "q_value"]
        assert page.numbers(rows[curve]["q"]) == pytest.approx([q], abs=1e-3)
    assert [rows[f"{name} (curve)"]["Evidence"] for name in ("age", "dose")] == ["clear", "none"]
