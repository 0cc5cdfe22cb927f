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
@pytest.mark.slow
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


@pytest.fixture(scope="module")
def scores():
    """Columns with holes, of which `a` and `b` matter, and a score from which classes are cut."""
    rng = np.random.default_rng(4)
    x = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "c"])
    score = 2 * x["a"] - 1.5 * x["b"] + rng.normal(size=150)
    x.loc[:14, "b"] = np.nan
    return x, score


def classes(score, labels):
    return np.array(labels)[pd.qcut(score, len(labels), labels=False)]


def assert_the_api_s_probabilities(x, y, options, labelled=None):
    fitted = MisselClassifier(options=options).fit(x, y)
    family = {"family": "binomial" if len(fitted.classes_) == 2 else "multinomial"}
    chosen = missel.select_variables(x.assign(y=y), "y", **family | (labelled or options))
    expected = chosen.predict(x)
    if chosen.event is not None:
        expected = pd.DataFrame({chosen.predictor.outcome.levels[0]: 1 - expected})
        expected[chosen.event] = 1 - expected.iloc[:, 0]
    expected = expected.reindex(columns=fitted.classes_.astype(str), fill_value=0.0)
    np.testing.assert_allclose(fitted.predict_proba(x), expected, atol=1e-6)
    assert list(fitted.predict(x).astype(str)) == list(expected.idxmax(axis=1))
    # The signs show that the option was honoured, which the probabilities cannot.
    ours = fitted.selection_.coefficients["estimate"].to_numpy()
    np.testing.assert_allclose(ours, chosen.coefficients["estimate"], atol=1e-5)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["ill", "well"], {"event": "ill"}),
        (["ill", "well"], {"event": "well"}),
        (["ill", "well"], {"reference": {"Y": "well"}}),
        (["ill", "well"], {"levels": {"y": ["well", "ill"]}}),
        ([0, 1], {"event": 0}),
        ([1, 2], {"event": 1}),
        ([1, 2], {"event": np.int64(2)}),
        ([False, True], {"event": False}),
        (["No", "Yes"], {"event": False}),
        (["low", "mid", "high"], {"reference": {"y": "mid"}}),
        (["low", "mid", "high"], {"levels": {"y": ["mid", "absent", "low", "high"]}}),
        (["low", "mid", "high"], {"family": "ordinal", "levels": {"y": ["low", "mid", "high"]}}),
        ([1, 2, 3], {"reference": {"y": 2}}),
        ([3, 1, 2], {"family": "ordinal", "levels": {"y": [3, 1, 2]}}),
        (["a", "b", "c"], {"filter": {"y": ["b", "c"]}, "event": "b"}),
        (["a", "b", "c", "d"], {"filter": {"y": {"none_of": "b"}, "c": {"below": 2}}}),
        ([1, 2, 3, 4], {"filter": {"y": {"at_least": 2}}}),
        ([1, 2, 3], {"filter": {"y": {"at_least": 1}}}),
        ([-9, 1, 2, 3], {"missing_codes": [-9]}),
        (["a", "b", "c", "d"], {"missing_codes": {"y": "c"}}),
        (["a", "b", "c"], {"missing_codes": [0]}),
        (["a", "b", "c"], {"skipped": {"b": {"when": {"y": "a"}, "value": 0}}}),
    ],
    ids=str,
)
def test_options_take_the_labels_and_probabilities_follow_the_classes(scores, labels, options):
    assert_the_api_s_probabilities(scores[0], classes(scores[1], labels), options)


@pytest.mark.parametrize(
    ("labels", "numbered", "labelled"),
    [
        (["ill", "well"], {"event": 1}, {"event": "well"}),
        (["ill", "well"], {"event": True}, {"event": "well"}),
        ([5, 7], {"event": 0}, {"event": 5}),
        (["a", "b", "c"], {"reference": {"y": 2}}, {"reference": {"y": "c"}}),
        ([1, 2, 3], {"levels": {"y": [2, 0, 1]}}, {"levels": {"y": [3, 1, 2]}}),
    ],
    ids=str,
)
def test_what_is_no_label_is_a_class_s_number(scores, labels, numbered, labelled):
    assert_the_api_s_probabilities(scores[0], classes(scores[1], labels), numbered, labelled)


def test_the_result_numbers_the_classes_whatever_the_event(scores):
    x, y = scores[0], classes(scores[1], ["ill", "well"])
    fits = [MisselClassifier(options={"event": event}).fit(x, y) for event in ("ill", "well")]
    assert [fitted.selection_.event for fitted in fits] == ["0", "1"]


@pytest.mark.parametrize("option", ["filter", "weights"])
def test_a_class_whose_rows_are_all_left_out_has_no_chance(scores, option):
    y = classes(scores[1], ["a", "b", "c", "d"])
    x = scores[0].assign(w=1.0 * (y != "b"))
    options = {"filter": {"w": 1}, "exclude": "w"} if option == "filter" else {"weights": "w"}
    assert_the_api_s_probabilities(x, y, options)
    assert not MisselClassifier(options=options).fit(x, y).predict_proba(x)[:, 1].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": {"y": "d"}}, "names the class 'd', and y has 'a', 'b' and 'c'"),
        ({"levels": {"y": ["a", "b"]}}, "does not list the class 'c'"),
        ({"derive": {"y": {"recode": "y", "values": {"a": "b"}}}}, "Recode y before"),
        ({"family": "gaussian"}, "Use MisselRegressor"),
        ({"time": "c"}, "time"),
    ],
)
def test_options_that_cannot_give_the_classes_are_refused(scores, options, message):
    with pytest.raises(ValueError, match=message):
        MisselClassifier(options=options).fit(scores[0], classes(scores[1], ["a", "b", "c"]))


@pytest.mark.parametrize(
    ("options", "support"),
    [
        ({"exclude": ["a", "c"]}, "b"),
        ({"keep": ["c"]}, "abc"),
        ({"interactions": [["a", "c"]], "keep": ["c"], "splines": ["b"]}, "abc"),
        ({"filter": {"c": {"above": -1}}}, "ab"),
        ({"groups": "g"}, "ab"),
        ({"weights": "g"}, "ab"),
        ({"offset": "c"}, "ab"),
        ({"person_time": "g"}, "ab"),
        ({"time": "g", "family": "cox"}, "ab"),
        ({"reference": {"G": 3}, "keep": ["g"]}, "abg"),
        ({"types": {"G": "categorical"}, "keep": ["g"]}, "abg"),
        ({"derive": {"high": {"threshold": "A", "above": 0}}, "exclude": ["a"]}, "ab"),
        (
            {
                "derive": {"r": {"ratio": ["a", "g"]}, "high": {"threshold": "r", "above": 0}},
                "predictors": ["high"],
            },
            "ag",
        ),
    ],
    ids=str,
)
def test_the_support_is_the_columns_on_which_the_api_s_model_rests(scores, options, support):
    x, y = scores[0].assign(g=np.arange(150) % 6 + 1.0), scores[1]
    if options.keys() & {"person_time", "time"}:
        y = 1.0 * (y > 0)
    fitted = MisselRegressor(options=options).fit(x, y)
    chosen = missel.select_variables(x.assign(y=y), "y", **options)
    assert fitted.selection_.selected == chosen.selected
    np.testing.assert_allclose(fitted.predict(x), chosen.predict(x))
    assert list(fitted.get_feature_names_out()) == list(support)


def test_an_outcome_that_is_derived_anew_is_warned_of(scores):
    with pytest.warns(UserWarning, match="not on the scale"):
        MisselRegressor(options={"derive": {"y": {"log": "y"}}}).fit(scores[0], np.exp(scores[1]))
