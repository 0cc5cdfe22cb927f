import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import roots_hermitenorm

import missel
from missel.prediction.predictor import Predictor


@pytest.fixture
def stratified(veteran):
    options = {"time": "months", "entry": "entry", "baseline_strata": "celltype"}
    return missel.fit_mle(veteran, "status", predictors=["karno", "age"], **options)


def test_survival_is_that_of_survfit(veteran):
    # summary(survfit(coxph(Surv(time, status) ~ karno + celltype + age), rows), c(30, 200))
    result = missel.fit_mle(veteran, "status", time="time", predictors=["karno", "celltype", "age"])
    found = result.predict(veteran.iloc[[0, 49]], times=[0, 30, 200])
    assert (found.index.tolist(), found.columns.tolist()) == ([0, 49], [0, 30, 200])
    expected = [[1, 0.85464294, 0.35416968], [1, 0.74100456, 0.13795405]]
    assert found.to_numpy() == pytest.approx(np.array(expected))


def test_each_stratum_has_its_own_curve_also_once_stored(veteran, stratified):
    # The same, for Surv(entry, months, status) ~ karno + age + strata(celltype) at c(1, 4)
    expected = np.array([[0.75864157, 0.48332540], [0.84738251, 0.28020662]])
    stored = Predictor.from_record(json.loads(json.dumps(stratified.predictor.to_record())))
    for model in (stratified, stored):
        assert model.predict(veteran.iloc[[0, 49]], [1, 4]).to_numpy() == pytest.approx(expected)


def test_a_missing_stratum_is_averaged_over_and_a_new_one_refused(veteran, stratified):
    shares = veteran["celltype"].value_counts(normalize=True)
    rows = pd.DataFrame({"karno": 60, "age": 60, "celltype": [*shares.index, None]})
    found = stratified.predict(rows, times=2)[2].to_numpy()
    assert found[-1] == pytest.approx(found[:-1] @ shares)
    with pytest.raises(missel.InputError, match="'oat', a stratum without"):
        stratified.predict(rows.assign(celltype="oat"), times=2)
    with pytest.raises(missel.InputError, match="need column 'celltype'"):
        stratified.predict(rows.drop(columns="celltype"), times=2)


def test_without_times_the_prediction_is_the_hazard_relative_to_the_mean_row(veteran, stratified):
    x = veteran[["karno", "age"]]
    expected = np.exp((x - x.mean()) @ stratified.coefficients["estimate"])
    assert stratified.predict(x).tolist() == pytest.approx(expected.tolist())


def test_a_hole_is_averaged_over_and_not_filled(draw):
    table = draw(1, noise=0, missing=0)
    result = missel.fit_mle(table, "status", time="time", distributions="normal")
    line = np.polyfit(table["b"], table["a"], 1)
    sd, (nodes, weights) = np.std(table["a"] - np.polyval(line, table["b"])), roots_hermitenorm(30)
    grid = pd.DataFrame({"a": np.polyval(line, 1.0) + sd * nodes, "b": 1.0})
    expected = weights @ result.predict(grid, times=[0.2, 2]) / weights.sum()
    found = result.predict(pd.DataFrame({"a": [np.nan], "b": 1.0}), times=[0.2, 2])
    assert found.iloc[0].tolist() == pytest.approx(expected.tolist(), rel=1e-4)


def test_times_are_checked(veteran, stratified):
    for times in ([-1], [], ["soon"], [np.nan]):
        with pytest.raises(missel.InputError, match="'times' should be"):
            stratified.predict(veteran, times=times)
    with pytest.warns(UserWarning, match="Follow-up ended at 34"):
        stratified.predict(veteran.iloc[:1], times=[40])
    with pytest.raises(missel.InputError, match="'times' needs a survival"):
        missel.fit_mle(veteran, "karno", predictors=["age"]).predict(veteran, times=[1])
