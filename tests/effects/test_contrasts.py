"""Against R 4's emmeans. Each value stands under the call that gave it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import missel
from tests.samples import example

BIRTHS = example("MASS", "birthwt")


def fitted(table, formula, **options):
    return missel.fit_mle(table, formula=formula, standard_errors="model", **options)


def assert_equal_to_r(found, estimates, errors):
    np.testing.assert_allclose(found["std_error"], errors, rtol=1e-3)
    assert ((found["estimate"] - estimates) / errors).abs().max() < 1e-3


@pytest.fixture(scope="module")
def weight():
    return fitted(BIRTHS, "bwt ~ factor(race) * smoke * age + log(lwt)")


def test_contrasts_within_a_triple_are_those_of_emmeans(weight):
    # contrast(emmeans(f, ~ smoke | race, at = list(age = 30)), "trt.vs.ctrl")
    found = weight.contrast({"smoke": 1, "age": 30}, {"smoke": 0, "age": 30}, by="race")
    assert found.index.tolist() == ["1", "2", "3"]
    assert_equal_to_r(found, [-759.74297, -99.11925, -100.02751], [210.3036, 575.9547, 404.8779])
    # contrast(emmeans(f, ~ race, weights = "outer"), "trt.vs.ctrl", adjust = "none")
    found = weight.contrast("race")
    assert_equal_to_r(found, [-557.93363, -307.27716], [181.88055, 125.54589])
    assert found["p_value"].round(4).tolist() == [0.0025, 0.0154]


def test_joint_tests_are_those_of_emmeans_and_anova(weight):
    # test(that last contrast, joint = TRUE); anova() without every term of race; drop1()
    expected = {
        "race": (6.267, 2, 0.0023),
        "race (with its interactions)": (2.42101, 8, 0.016646),
        "race:smoke:age": (0.42013, 2, 0.657621),
    }
    for name, (f, df, p) in expected.items():
        assert weight.tests.loc[name].tolist() == pytest.approx([f * df, df, p], 1e-4, abs=5e-5)


def test_a_spline_is_tested_whole_and_for_its_departure_from_a_line():
    fit = fitted(BIRTHS, "bwt ~ rcs(lwt, 5) + smoke")
    knots = np.quantile(BIRTHS["lwt"], [0.05, 0.275, 0.5, 0.725, 0.95]).tolist()
    basis = f"cr(lwt, knots={knots[1:-1]}, lower_bound={knots[0]}, upper_bound={knots[-1]})"
    curved = smf.ols(f"bwt ~ {basis} + smoke - 1", BIRTHS).fit()
    for name, smaller in {"lwt": "bwt ~ smoke", "spline(lwt)": "bwt ~ lwt + smoke"}.items():
        f, p, df = curved.compare_f_test(smf.ols(smaller, BIRTHS).fit())
        assert fit.tests.loc[name].tolist() == pytest.approx([f * df, df, p], 1e-4)
    ends = curved.predict(pd.DataFrame({"lwt": [160, 110], "smoke": 0}))
    found = fit.contrast({"lwt": 160}, {"lwt": 110})["estimate"].item()
    assert found == pytest.approx(ends[0] - ends[1], 1e-5)


def test_subgroups_of_a_logistic_model_and_their_test_are_those_of_emmeans():
    options = {"select": False, "contrasts": {"of": "smoke", "by": "race"}}
    chosen = missel.select_variables(BIRTHS, formula="low ~ smoke * factor(race) + age", **options)
    # contrast(emmeans(g, ~ smoke | race), "trt.vs.ctrl"); joint_tests(g)
    found = chosen.tables()["contrasts"]
    assert_equal_to_r(found, [1.6628595, 1.3263247, 0.2279801], [0.6057166, 0.8577164, 0.6508866])
    assert found["p_interaction"].tolist() == pytest.approx([0.2547551] * 3, 1e-4)


def test_a_multinomial_outcome_has_a_contrast_for_each_level():
    # emmeans(multinom(race ~ smoke * age), ~ smoke * race, mode = "latent", at = list(age = 30))
    fit = fitted(BIRTHS, "race ~ smoke * age", family="multinomial", reference={"race": 1})
    found = fit.contrast({"smoke": 1, "age": 30}, {"smoke": 0, "age": 30})
    assert found.index.get_level_values("outcome level").tolist() == ["2", "3"]
    assert_equal_to_r(found, [1.71348256, -0.96077249], [0.93378342, 0.67596072])


def test_hazard_ratios_by_subgroup_are_those_of_emmeans():
    # contrast(emmeans(coxph(Surv(time, status) ~ trt * celltype + karno), ~ trt | celltype), ...)
    fit = fitted(example("survival", "veteran"), "Surv(time, status) ~ trt * celltype + karno")
    found = fit.contrast("trt", by={"celltype": ["squamous", "adeno"]})
    assert_equal_to_r(found, [-0.33122428, -0.21995248], [0.39495563, 0.42499974])


def test_the_effect_at_each_visit_is_that_of_lmer_and_emmeans():
    # lmer(..., REML = FALSE); contrast(emmeans(l, ~ treatment | month), "trt.vs.ctrl")
    visits = {f"bdi.{month}m": month for month in (2, 4, 6, 8)}
    fit = fitted(
        example("HSAUR", "BtheB"),
        "bdi ~ treatment * factor(month) + bdi.pre + (1 | patient)",
        stack={"columns": visits, "into": "bdi", "by": "month"},
        family="gaussian",
    )
    found = fit.contrast({"treatment": "BtheB"}, {"treatment": "TAU"}, by="month")
    estimates = [-3.9354847, -3.6136487, -2.9432100, -0.9212625]
    assert_equal_to_r(found, estimates, [1.7760696, 1.9238624, 2.0471110, 2.1084263])


def test_a_setting_moves_the_columns_that_are_derived_from_it():
    derive = {"old": {"threshold": "age", "at_least": 30}, "per": {"ratio": ["lwt", "ptl1"]}}
    fit = fitted(
        BIRTHS.assign(ptl1=BIRTHS["ptl"] + 1), "bwt ~ age + log(age) + old + per", derive=derive
    )
    slopes = fit.coefficients["estimate"]
    expected = 20 * slopes["age"] + np.log(2) * slopes["log(age)"] + slopes["old"]
    assert fit.contrast({"age": 40}, {"age": 20})["estimate"].item() == pytest.approx(expected)
    with pytest.raises(missel.InputError, match="Compare values of 'age', which moves both"):
        fit.contrast("log(age)")
    with pytest.warns(UserWarning, match="no interaction of 'age' with 'per'"):
        fit.contrast("age", by="per")
    with pytest.raises(missel.InputError, match="'per' is derived from 'lwt' and from more"):
        fit.contrast({"lwt": 150}, {"lwt": 100})


def test_a_contrast_in_an_empty_cell_is_warned_of():
    fit = fitted(example("MASS", "quine"), "Days ~ Age * Lrn", family="negative-binomial")
    with pytest.warns(UserWarning, match=r"do not bound the contrast .* where 'Age = F3', as"):
        fit.contrast("Lrn", by="Age")


def test_after_a_selection_a_contrast_is_a_row_of_the_table_to_quote():
    formula = "bwt ~ smoke + factor(race) + ui + ht + lwt + ftv + age"
    chosen = missel.select_variables(BIRTHS, formula=formula, treatment="smoke")
    assert "ftv" not in chosen.selected
    found = pd.concat([chosen.contrast("smoke"), chosen.contrast({"ftv": 1}, {"ftv": 0})])
    limits = ["estimate", "ci_low", "ci_high", "p_value"]
    np.testing.assert_allclose(found[limits], chosen.effects.loc[["smoke", "ftv"], limits])
    screened = missel.select_variables(BIRTHS, formula=formula, screen="sis", screen_size=3)
    with pytest.warns(UserWarning, match="ignore the selection"):
        screened.contrast("ui")
    with pytest.warns(UserWarning, match="ignore the selection"):
        assert "ui" in screened.tests.index
    assert "tests" not in screened.tables()
    with pytest.raises(missel.InputError, match=r"no column 'ftv'.*'keep'"):
        screened.contrast("ftv")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (["smok"], "no column 'smok'. Did you mean 'smoke'"),
        ([{"race": 4}, {"race": 1}], "no level '4'"),
        ([{"age": "old"}, {"age": 20}], "needs numbers"),
        ([{"age": 30, "smoke": 1}, {"age": 20}], "two settings of the same columns"),
        ([{"age": 30}, {"age": 30.0}], "with itself"),
        (["smoke", None, "smoke"], "both compares 'smoke'"),
        ([{"lwt": 0}, {"lwt": 100}], "'lwt' is 0"),
    ],
)
def test_a_contrast_without_a_meaning_is_refused(weight, asked, message):
    with pytest.raises(missel.InputError, match=message):
        weight.contrast(*asked)
