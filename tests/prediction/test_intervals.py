import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import approx_fprime
from scipy.special import expit, logit
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.genmod import families

import missel
from missel.prediction.intervals import predict_rows
from missel.prediction.predictor import Predictor
from tests.samples import grouped_table, mixed_table

FORMULA = "y ~ age + smoker + stage + dose + noise"


def test_a_linear_model_has_the_intervals_of_least_squares():
    table = mixed_table("gaussian", n=40, share=0)
    fit = missel.fit_mle(table, "y", standard_errors="model", distributions="normal")
    right = smf.ols(FORMULA, table).fit().get_prediction(table).summary_frame()
    for interval, name in (("confidence", "mean"), ("prediction", "obs")):
        expected = right[["mean", f"{name}_ci_lower", f"{name}_ci_upper"]]
        np.testing.assert_allclose(fit.predict(table, interval=interval), expected, atol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_mean_has_its_interval_on_the_scale_of_the_link(family):
    table = mixed_table(family, share=0)
    fit = missel.fit_mle(table, "y", family=family, standard_errors="model")
    right = smf.glm(FORMULA, table, family=getattr(families, family.title())()).fit()
    expected = right.get_prediction(table).summary_frame().drop(columns="mean_se")
    np.testing.assert_allclose(fit.predict(table, interval="confidence"), expected, rtol=1e-4)


def test_each_level_of_a_stored_multinomial_has_the_interval_of_the_delta_method():
    table = mixed_table("gaussian", share=0)[["stage", "age", "dose"]]
    x = np.column_stack([np.ones(200), table.age, table.dose])
    right = MNLogit(table.stage, x).fit(disp=False)

    def log_odds(slopes):
        return logit(right.model.predict(slopes.reshape(3, 2, order="F"), x[:1]))[0]

    slopes = right.params.to_numpy().ravel("F")
    gradient = approx_fprime(slopes, log_odds)
    errors = np.sqrt(np.diag(gradient @ right.cov_params().to_numpy() @ gradient.T))
    fit = missel.fit_mle(table, "stage", standard_errors="model")
    stored = Predictor.from_record(fit.predictor.to_record())
    found = predict_rows(stored, table.head(1), None, False, "confidence")["ci_high"].iloc[0]
    np.testing.assert_allclose(found, expit(log_odds(slopes) + 1.96 * errors), atol=1e-4)


def test_survival_has_the_limits_of_r_also_once_it_is_stored(breast):
    """survfit(f, newdata = g[1:2, ], conf.type = "log-log"), at 365 and 1826 days."""
    fit, rows = breast[0], breast[1].head(2)
    found = fit.predict(rows, [365, 1826], "confidence")
    low, high = [[0.91340, 0.59212], [0.68635, 0.11212]], [[0.94212, 0.68671], [0.77063, 0.19505]]
    np.testing.assert_allclose(found["ci_low"], low, atol=1e-4)
    np.testing.assert_allclose(found["ci_high"], high, atol=1e-4)
    risks = fit.risk(rows, [365, 1826], "confidence")
    np.testing.assert_allclose(risks["ci_low"], 1 - found["ci_high"], atol=1e-8)
    stored = Predictor.from_record(fit.predictor.to_record())
    pd.testing.assert_frame_equal(
        predict_rows(stored, rows, [365, 1826], False, "confidence"), found
    )


def test_prediction_intervals_cover_new_rows_with_and_without_holes():
    table = mixed_table("gaussian", n=3000).dropna(subset="y")
    fit, new = missel.fit_mle(table[:1000], "y"), table[1000:]
    found = fit.predict(new, interval="prediction")
    covered, holed = new.y.between(found.ci_low, found.ci_high), new.dose.isna()
    assert covered.groupby(holed).mean().tolist() == pytest.approx([0.95, 0.95], abs=0.025)
    widths = (found.ci_high - found.ci_low).groupby(holed).mean()
    assert widths[True] > 1.2 * widths[False]


def test_intervals_that_cannot_be_given_are_refused(breast):
    fit, rows = breast
    with pytest.raises(missel.InputError, match="needs family 'gaussian'"):
        fit.predict(rows, interval="prediction")
    with pytest.raises(missel.InputError, match="one of 'confidence' and 'prediction', not True"):
        fit.predict(rows, interval=True)
    table = grouped_table(30, 4)
    grouped = missel.fit_mle(table, "y", groups="patient")
    with pytest.raises(missel.InputError, match="Leave out the column 'patient'"):
        grouped.predict(table, interval="confidence")
    found = grouped.predict(table.drop(columns="patient"), interval="prediction")
    assert 0.9 < table.y.between(found.ci_low, found.ci_high).mean() < 1


@pytest.mark.parametrize(
    ("ages", "count"),
    [
        ([50, 50 * 365], "1 new row, and reaches 18250"),
        ([50, 0.5], "1 new row, and reaches 0.5"),
        ([5, 6, 7, 8, 9], "5 new rows, and reaches 5"),
    ],
)
def test_a_row_far_outside_the_fitted_range_is_warned_of(breast, ages, count):
    fit, rows = breast[0], breast[1].head(len(ages))
    with pytest.warns(UserWarning, match=f"'age' lies .+ range of 24 to 90 in {count}") as said:
        fit.predict(rows.assign(age=ages), times=365)
    assert [warning.filename for warning in said] == [__file__]


def test_a_cohort_that_reaches_a_little_further_is_not(breast):
    fit, rows = breast
    assert rows.age.min() < 24
    with warnings.catch_warnings(action="error"):
        assert fit.predict(rows).notna().all()
