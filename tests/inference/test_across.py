"""`for_each`, beside the same analyses made one by one."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import missel
from missel.estimators import MisselRegressor

LIMITS = ["estimate", "ci_low", "ci_high", "p_value"]


def draw(n=150):
    rng = np.random.default_rng(8)
    x, z, u = rng.normal(size=(3, n))
    table = pd.DataFrame(
        {"x": x, "z": z, "arm": rng.integers(0, 2, n), "site": ["n", "s", "w"] * (n // 3)}
    )
    table["a"], table["b"] = x + u + table["arm"], np.exp(0.3 * (u + rng.normal(size=n)))
    table["c"] = np.where(z + rng.logistic(size=n) > 0, "yes", "no")
    table.loc[:14, "x"] = np.nan
    return table


def test_each_outcome_has_its_own_analysis_without_the_others_and_one_rule_for_all():
    table = draw()
    found = missel.select_variables(table, keep="arm", for_each={"outcome": ["a", "B", "c"]})
    assert list(found) == ["a", "b", "c"]
    for name in found:
        alone = missel.select_variables(
            table, name, keep="arm", predictors=["x", "z", "arm", "site"]
        )
        assert found[name].selected == alone.selected
        np.testing.assert_array_equal(found.effects.loc[name, LIMITS], alone.effects[LIMITS])
        np.testing.assert_array_equal(
            found.effects.loc[name, "q_value_alone"], alone.effects["q_value"]
        )
    assert [*found.effects["scale"].unique()] == ["difference", "odds ratio"]
    for role, count in {"kept": 3, "candidate": 9}.items():
        tests = found.evidence[found.evidence["role"] == role]
        assert len(tests) == count
        np.testing.assert_allclose(
            tests["q_value"], multipletests(tests["p_value"], method="fdr_bh")[1]
        )
    assert (found.clear("a"), found.clear("b"), found.clear("c")) == (["arm", "x"], [], ["z"])


@pytest.mark.parametrize("outcome", ["log_b", "log(b)"])
def test_what_an_outcome_is_made_from_is_no_candidate_for_another(outcome):
    derive = {"log_b": {"log": "b"}, "big_b": {"threshold": "b", "above": 1}}
    found = missel.select_variables(draw(), derive=derive, for_each={"outcome": ["a", outcome]})
    assert {*found.evidence.index.get_level_values("column")} == {"x", "z", "arm", "site", "c"}


def test_a_subgroup_is_a_filter_so_a_survey_keeps_its_design():
    table = draw().assign(w=np.tile([1, 2, 4, 1, 3], 30), psu=np.arange(150) // 5)
    table["site"] = table["site"].where(table["psu"] > 4, "n").mask(table.index == 149)
    options = {"formula": "a ~ arm + x", "select": False, "weights": "w", "clusters": "psu"}
    found = missel.select_variables(table, **options, for_each={"subgroup": "site"})
    alone = missel.select_variables(table, **options, filter={"site": "s"})
    pd.testing.assert_frame_equal(found["s"].coefficients, alone.coefficients)
    assert found.overview["n_used"].sum() == 149
    assert "No subgroup holds the 1 row" in found.warnings[0]


def test_a_member_that_cannot_be_fitted_is_named_and_stops_no_other():
    table = draw().assign(c=lambda t: t["c"].mask(t["site"] == "w", "no"))
    each = {"outcome": ["a", "c"], "subgroup": "site"}
    found = missel.select_variables(table, predictors=["z"], for_each=each)
    assert list(found) == ["a, n", "a, s", "a, w", "c, n", "c, s"]
    assert found.overview["error"].astype(bool).tolist() == [False] * 5 + [True]
    assert found.warnings[0].startswith("No result for 'c, site = w': The outcome 'c' is constant")
    assert len(found.evidence) == 5


def test_an_outcome_among_the_predictors_is_left_out_and_rows_without_one_are_counted():
    found = missel.select_variables(draw(), formula="a ~ x + z", for_each={"outcome": ["a", "x"]})
    assert found.evidence.index.tolist() == [("a", "z"), ("x", "z")]
    assert found.overview["n_outcomes"].tolist() == [150, 135]


def test_a_subgroup_that_lacks_the_reference_level_is_warned_of():
    table = draw().query("arm == 0 or site != 'n'")
    found = missel.select_variables(table, "a", predictors="site", for_each={"subgroup": "arm"})
    assert found.effects.xs("site[w]", level="term")["reference"].tolist() == ["n", "s"]
    assert "different ones, 'n' and 's'" in found.warnings[0]


def test_screened_analyses_give_no_estimate_to_quote_and_say_so():
    found = missel.select_variables(
        draw(), screen="sis", screen_size=2, for_each={"outcome": ["a", "c"]}
    )
    assert [*found.effects.loc["a", "column"]] == found["a"].selected
    assert found.effects[["estimate", "q_value"]].isna().all().all()
    assert "criterion: fdr" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"for_each": {"outcome": ["a", "aa"]}}, "Did you mean 'a'"),
        ({"for_each": {"outcome": ["a", "a"]}}, "more than once"),
        ({"for_each": {"outcome": ["a", "A"]}}, "more than once"),
        ({"for_each": {}}, "give 'outcome', 'subgroup' or both"),
        ({"for_each": {"subgroup": "site"}}, "needs an outcome"),
        ({"for_each": {"subgroup": "z"}, "outcome": "a"}, "over 200|No analysis"),
        ({"for_each": {"subgroup": "site"}, "outcome": "a", "keep": "site"}, "in a model's terms"),
        ({"for_each": {"outcome": ["a", "b"]}, "formula": "a ~ log(b)"}, "in a model's terms"),
        ({"for_each": {"outcome": ["a", "b"]}, "keep": "x:b"}, "in a model's terms"),
        ({"for_each": {"outcome": ["a", "b"]}, "outcome": "c"}, "not among the outcomes"),
        ({"for_each": {"outcome": ["a", "b"]}, "keep": "nope"}, "No analysis.*'nope'"),
        ({"for_each": {"outcome": ["a", "b"], "reports": "a"}}, "writes files"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_variables(draw(300), **options)


def test_what_gives_one_model_refuses_it():
    each = {"for_each": {"subgroup": "arm"}}
    with pytest.raises(missel.InputError, match="for_each"):
        missel.fit_mle(draw(), "a", **each)
    with pytest.raises(missel.InputError, match="for_each"):
        missel.select_graph(draw(), **each)
    with pytest.raises(missel.InputError, match="select_variables"):
        MisselRegressor(options=each).fit(draw()[["z", "arm"]], draw()["a"])
