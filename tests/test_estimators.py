import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import missel
from missel.estimators import MisselClassifier, MisselRegressor
from tests.samples import example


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
