import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logit
from sklearn import metrics

import missel
from missel import stages
from missel.families.cox.follow_up import FollowUp
from missel.options.analysis import Options
from missel.options.data import TableOptions
from missel.prediction.horizon import Horizon
from missel.tables.steps import apply_table_options
from tests.samples import example, mixed_table


def test_a_survival_model_has_the_measures_of_r(breast, monkeypatch):
    """concordance(f, newdata = g); coxph(Surv(rtime, recur) ~ predict(f, g), g, robust = TRUE);
    survfit at 1826 days for the risks, and rttright's weights for the rest."""
    monkeypatch.setattr("missel.prediction.evaluation.RESAMPLES", 100)
    found = breast[0].evaluate(breast[1], times=1826, thresholds=[0.5])
    right = {"c_index": 0.6537438, "calibration_slope": 0.8975298, "auc": 0.6771260}
    right |= {"brier": 0.2272564, "observed_expected": 1.0563722, "net_benefit": 0.1235594}
    assert found.estimate[list(right)].to_dict() == pytest.approx(right, abs=1e-6)
    errors = (found.ci_high - found.ci_low)[["c_index", "calibration_slope"]] / 3.92
    assert errors.tolist() == pytest.approx([0.0161608, 0.1434532], rel=0.15)


def test_under_competing_events_the_shares_give_the_cumulative_incidence():
    """survfit(Surv(time, factor(status)) ~ 1) on mgus2's even ids, at 120 months."""
    table = example("survival", "mgus2").query("id % 2 == 0")
    y, time = table.pstat.to_numpy(float), table.ptime.to_numpy(float)
    ended_by = (1 - y) * table.death.to_numpy()
    follow_up = FollowUp(time, 0 * time, 0 * time, causes=("death",), ended_by=ended_by)
    horizon = Horizon.of(y, follow_up, 120)
    shares = horizon.shares(np.ones(len(y)))
    assert [shares @ horizon.survived, shares @ horizon.failed] == pytest.approx(
        [0.3944292, 0.06847158], abs=1e-6
    )


@pytest.fixture(scope="module")
def binary():
    table = mixed_table("binomial", n=700).dropna(subset="y").assign(w=lambda t: 1 + t.index % 3)
    table["y"] = table.y.map({0: "well", 1: "ill"})
    return missel.fit_mle(table[:200], "y", event="ill", weights="w"), table[200:]


def test_a_weighted_cohort_with_holes_has_the_measures_of_its_predictions(binary):
    fit, rows = binary
    risk, y, w = fit.predict(rows), 1.0 * (rows.y == "ill"), rows.w
    slope = sm.GLM(y, sm.add_constant(logit(risk)), sm.families.Binomial(), var_weights=w).fit()
    right = {
        "auc": metrics.roc_auc_score(y, risk, sample_weight=w),
        "brier": metrics.brier_score_loss(y, risk, sample_weight=w),
        "calibration_slope": slope.params.iloc[1],
        "observed_expected": w @ y / (w @ risk),
        "net_benefit": np.average((risk >= 0.25) * (y - (1 - y) / 3), weights=w),
        "net_benefit_treat_all": np.average(y - (1 - y) / 3, weights=w),
    }
    found = fit.evaluate(rows, thresholds=[0.25])
    assert found.estimate.to_dict() == pytest.approx(right, abs=1e-5)
    pd.testing.assert_frame_equal(fit.evaluate(rows[::-1], thresholds=[0.25]), found)


def test_copies_of_a_patient_do_not_narrow_an_interval():
    table = mixed_table("gaussian", share=0).assign(patient=lambda t: t.index // 2)
    fit, rows = missel.fit_mle(table[:100], "y", clusters="patient"), table[100:]
    found = fit.evaluate(rows)
    assert found.estimate["r2"] == pytest.approx(metrics.r2_score(rows.y, fit.predict(rows)))
    assert found.estimate["mean_error"] == pytest.approx((rows.y - fit.predict(rows)).mean())
    pd.testing.assert_frame_equal(fit.evaluate(pd.concat([rows] * 3)), found)


def test_a_cohort_that_is_coded_otherwise_is_refused_or_warned_of(breast, binary):
    (cox, other), (fit, rows) = breast, binary
    refusals = {
        "need the column 'recur' of its outcome": (cox, other.drop(columns="recur"), None),
        "'1' for the event and '0' for censoring": (cox, other.assign(recur=other.recur + 1), None),
        "cannot be checked at time 5000": (cox, other, 5000),
        "has the values 'well' and 'ill', and these": (fit, rows.replace({"ill": "sick"}), None),
        "have 1 value of 'y'": (fit, rows.assign(y="ill"), None),
        "'times' needs a survival outcome": (fit, rows, 5),
    }
    for message, (model, cohort, times) in refusals.items():
        with pytest.raises(missel.InputError, match=message):
            model.evaluate(cohort, times)
    with pytest.warns(UserWarning, match="'rtime' has the same unit in both"):
        cox.evaluate(other.assign(rtime=other.rtime / 30))
    with pytest.warns(UserWarning, match="fitted with the column 'w', which these rows lack"):
        fit.evaluate(rows.drop(columns="w"))


def test_holes_in_a_curved_predictor_leave_a_right_cox_model_calibrated():
    """The logarithm of the mean hazard ratio would seem too extreme."""
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 3000))
    event, end = rng.exponential(np.exp(-0.4 * z - 0.9 * x - 0.3 * x**2)), rng.uniform(0, 3, 3000)
    table = pd.DataFrame({"x": x, "z": z, "t": np.minimum(event, end), "died": 1 * (event < end)})
    fit = missel.fit_mle(table, formula="Surv(t, died) ~ z + x + I(x^2)")
    holed = table.assign(x=table["x"].mask(rng.random(3000) < 0.4))
    assert fit.evaluate(holed).estimate["calibration_slope"] == pytest.approx(1, abs=0.06)


def test_a_cohort_with_two_rows_a_patient_is_warned_of():
    colon = example("survival", "colon")
    deaths = colon[colon["etype"] == 2]
    fit = missel.fit_mle(deaths, formula="status ~ age + extent")
    with pytest.warns(UserWarning, match="within 'id', with 1,858 rows for 929 values"):
        fit.evaluate(colon)


@pytest.mark.parametrize("theirs", [{"age": "log"}, {}, {"age": "sqrt"}])
def test_a_cohort_under_another_transform_is_warned_of(theirs):
    table = example("MASS", "birthwt")[["low", "age"]]
    fitted, cohort = (
        apply_table_options(table, TableOptions.parse({"transform": how}))
        for how in ({"age": "sqrt"}, theirs)
    )
    chosen = missel.select_variables(fitted, "low", select=False)
    notes = stages.evaluate(chosen, cohort, Options.parse({"outcome": "low"})).notes
    said = any('Write `transform: {"age": "sqrt"}` there' in note.message for note in notes)
    assert said == (theirs != {"age": "sqrt"})


def test_a_right_model_expects_what_is_observed_under_delayed_entry():
    rng = np.random.default_rng(2)
    x, entry = rng.normal(size=4000), rng.uniform(-1, 4, 4000).clip(0)
    event = rng.exponential(3 / np.exp(x))
    table = pd.DataFrame({"x": x, "entry": entry, "t": event.clip(max=6), "died": 1 * (event < 6)})
    table = table[event > entry]
    found = missel.fit_mle(table, "died", time="t", entry="entry").evaluate(table, times=3)
    assert found.estimate["observed_expected"] == pytest.approx(1, abs=0.02)
