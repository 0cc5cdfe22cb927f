import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel


def confounded(n=400, width=6, push=1.5):
    """`x0` drives the treatment hard and the outcome faintly. `x1` acts on the outcome alone."""
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.standard_normal((n, width))).add_prefix("x")
    table["drug"] = 1.0 * (push * table["x0"] > rng.logistic(size=n))
    table["y"] = 0.5 * table["drug"] + 0.08 * table["x0"] + table["x1"] + rng.standard_normal(n)
    return table


def test_the_effect_comes_first_and_is_adjusted_for_the_predictors_of_either():
    table = confounded()
    assert "x0" not in missel.select_variables(table, "y", keep="drug").selected
    chosen = missel.select_variables(table, "y", treatment="Drug", standard_errors="model")
    assert chosen.selected[0] == chosen.coefficients.index[0] == "drug"
    assert chosen.adjustment.loc["x0", ["outcome", "treatment"]].tolist() == [False, True]
    assert chosen.adjustment.loc["x1", "outcome"]
    oracle = sm.OLS(table["y"], sm.add_constant(table[chosen.selected])).fit()
    expected = [oracle.params["drug"], *oracle.conf_int().loc["drug"]]
    np.testing.assert_allclose(chosen.selective.iloc[:, :3], [expected], atol=1e-6)
    assert repr(chosen).startswith(f"Difference for 'y': drug {expected[0]:.3g} (95% interval")
    assert not chosen.warnings


def test_a_wide_table_with_holes_keeps_the_confounder_in_every_resample():
    table = confounded(200, 80)
    table.loc[::7, ["x0", "x5"]] = table.loc[3::9, "drug"] = np.nan
    chosen = missel.select_variables(table, "y", treatment="drug", bootstrap=1)
    assert chosen.selected == ["drug", "x0", "x1"]
    assert chosen.selective_basis == "double selection"
    assert chosen.stability.frequencies.loc["x0", "frequency"] == 1


@pytest.mark.parametrize("kind", ["dose", "arms"])
def test_a_dose_or_a_factor_can_be_the_treatment(kind):
    table = confounded()
    dose = table["x2"] + np.random.default_rng(0).standard_normal(400)
    table["drug"] = dose if kind == "dose" else pd.cut(dose, [-9, -1, 1, 9], labels=list("ABC"))
    chosen = missel.select_variables(table, "y", treatment="drug", criterion="cv", folds=2)
    assert chosen.adjustment.loc["x2", "treatment"]
    assert len(chosen.selective) == (1 if kind == "dose" else 2)


def test_poor_overlap_is_a_warning():
    chosen = missel.select_variables(confounded(push=5), "y", treatment="drug")
    assert any("Poor overlap" in text and "'x0'" in text for text in chosen.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "dose"}, "treatment"),
        ({"treatment": "y"}, "'outcome' and 'treatment'"),
        ({"treatment": "drug", "exclude": "drug"}, "'exclude' and 'treatment'"),
        ({"treatment": "drug", "method": "gems"}, "'one-step'"),
        ({"treatment": "drug", "criterion": "fdr"}, "not discoveries"),
    ],
)
def test_a_treatment_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_variables(confounded(), "y", **options)


def test_an_effect_that_varies_is_stated_at_the_other_columns_mean():
    table = confounded()
    table["y"] += table["drug"] * table["x1"]
    table["x1"] += 50
    options = {"interactions": [("drug", "x1")], "standard_errors": "model"}
    chosen = missel.select_variables(table, "y", treatment="drug", **options)
    terms = table[[name for name in chosen.selected if name != "drug:x1"]]
    terms = terms.assign(product=table["drug"] * (table["x1"] - table["x1"].mean()))
    oracle = sm.OLS(table["y"], sm.add_constant(terms)).fit()
    expected = [oracle.params["drug"], *oracle.conf_int().loc["drug"]]
    np.testing.assert_allclose(chosen.selective.iloc[:, :3], [expected], atol=1e-6)
    assert any("varies: the model holds 'drug:x1'" in note.message for note in chosen.notes)


def test_a_groups_treatment_is_predicted_from_all_its_rows_in_any_order():
    """The share of visits at home decides the treatment, and the first visit says nothing."""
    rng, patient = np.random.default_rng(0), np.arange(150).repeat(5)
    share = rng.random(150)[patient]
    place = np.where(rng.random(750) < share, "home", rng.choice(["ward", "clinic"], 750))
    place[::5] = rng.choice(["home", "ward", "clinic"], 150)
    treated = 1.0 * (share + 0.2 * rng.normal(size=150)[patient] > 0.5)
    y = treated + rng.normal(size=150)[patient] + rng.normal(size=750)
    table = pd.DataFrame({"patient": patient, "place": place, "treated": treated, "y": y})
    for rows in (table, table[::-1]):
        chosen = missel.select_variables(rows, "y", groups="patient", treatment="treated")
        assert chosen.adjustment.loc["place", "treatment"]
