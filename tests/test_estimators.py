import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import missel
from missel.estimators import MisselClassifier, MisselRegressor
from tests.samples import example, mixed_table


@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks([MisselRegressor(), MisselClassifier()])
def test_scikit_learn_s_own_checks_pass(estimator, check):
    if check.func.__name__ != "check_array_api_input":  # It skips itself without an opt-in.
        check(estimator)


def test_it_gives_the_api_s_answer_and_works_in_a_pipeline():
    table = example("MASS", "Pima.tr2")
    x, y = table.drop(columns="type"), table["type"]
    chosen, fitted = missel.select_variables(table, "type"), MisselClassifier().fit(x, y)
    assert list(fitted.get_feature_names_out()) == chosen.selected
    np.testing.assert_allclose(fitted.predict_proba(x)[:, 1], chosen.predict(x))
    pipeline = make_pipeline(StandardScaler(), MisselClassifier())
    assert cross_val_score(pipeline, x, y, cv=3, scoring="roc_auc").mean() > 0.75


def test_many_classes_keep_scikit_learn_s_order_whatever_the_model_s():
    table = mixed_table("gaussian").dropna(subset="y")
    x, ranked = table[["age", "dose"]], pd.qcut(table["y"], 3, ["low", "middle", "high"])
    for family, target in (("multinomial", ranked.astype(str)), ("ordinal", ranked)):
        fitted = MisselClassifier(options={"family": family}).fit(x, target)
        chosen = missel.select_variables(x.assign(y=target), "y")
        expected = chosen.predict(x)[fitted.classes_]
        np.testing.assert_allclose(fitted.predict_proba(x), expected, atol=2e-3)
        assert list(fitted.predict(x)) == list(expected.idxmax(axis=1))
    with pytest.raises(ValueError, match="alphabet"):
        MisselClassifier(options={"family": "ordinal"}).fit(x, ranked.astype(str))
    with pytest.raises(ValueError, match="Use MisselClassifier"):
        MisselRegressor(options={"family": "ordinal"}).fit(x, ranked.cat.codes)
    with pytest.raises(ValueError, match="Use MisselRegressor"):
        MisselClassifier(options={"family": "gamma"}).fit(x, ranked.cat.codes)


@pytest.fixture(scope="module")
def numbers():
    table = mixed_table("gaussian", 80).dropna(subset="y").select_dtypes("number")
    return table.drop(columns="y"), table["y"]


def test_a_grid_search_overrides_options(numbers):
    def penalty_used(fitted, x, y):
        return ["scad", "lasso", "mcp"].index(fitted.selection_.options["penalty"])

    estimator = MisselRegressor(options={"penalty": "mcp"})
    search = GridSearchCV(estimator, {"penalty": ["scad", "lasso"]}, scoring=penalty_used, cv=2)
    assert list(search.fit(*numbers).cv_results_["mean_test_score"]) == [0, 1]
    assert estimator.options == {"penalty": "mcp"}


@pytest.mark.parametrize(("parameter", "used"), [("scad", "mcp"), ("lasso", "lasso")])
def test_a_setting_given_twice_is_warned_of(numbers, parameter, used):
    with pytest.warns(UserWarning, match=f"'{used}' is used"):
        fitted = MisselRegressor(penalty=parameter, options={"penalty": "mcp"}).fit(*numbers)
    assert fitted.selection_.options["penalty"] == used


def test_a_default_parameter_is_not_reported_as_ignored(numbers):
    result = MisselRegressor(method="gems").fit(*numbers).selection_
    assert result.options["method"] == "gems"
    assert not any("ignores" in note.message for note in result.notes)
