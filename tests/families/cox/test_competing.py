"""Competing events, against R's survival 3.5 and against the likelihood written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import missel
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import observed_risk
from missel.prediction.predictor import Predictor
from tests.samples import example

MGUS = {"outcome": "status", "time": "months", "competing": 2}
TIMED = {"outcome": "status", "time": "time", "event": 1}
NEW = pd.DataFrame({"age": [60, 80], "sex": ["F", "M"]})


@pytest.fixture(scope="module")
def mgus():
    table = example("survival", "mgus2")
    return table[["age", "sex"]].assign(
        months=table["ptime"].where(table["pstat"] == 1, table["futime"]),
        status=np.where(table["pstat"] == 1, 1, 2 * table["death"]),
    )


@pytest.fixture(scope="module")
def fit(mgus):
    return missel.fit_mle(mgus, **MGUS)


def drawn(n, holes=0.0, seed=0):
    rng = np.random.default_rng(seed)
    z, x = rng.normal(size=n), 1.0 * (rng.random(n) < 0.5)
    times = rng.exponential(np.exp([0 * z + 1, -0.7 * x - 0.5 * z, 0.3 * z - 1.2 * x]))
    x[rng.random(n) < holes] = np.nan
    return pd.DataFrame({"x": x, "z": z, "time": times.min(axis=0), "status": times.argmin(axis=0)})


def test_each_cause_has_the_estimates_of_coxph(fit):
    # coxph(Surv(months, status == k) ~ age + sex)
    found = pd.concat([fit.coefficients, fit.details["competing_hazards"]])
    estimates = [0.0130386, -0.0251378, 0.0648237, 0.3932259]
    np.testing.assert_allclose(found["estimate"], estimates, atol=2e-6)
    np.testing.assert_allclose(
        found["std_error"], [0.0082587, 0.1884558, 0.0036203, 0.0696981], 1e-4
    )


def test_the_curves_are_aalen_and_johansens(fit):
    # summary(survfit(Surv(months, factor(status)) ~ 1), times = c(120, 240, 360))$pstate
    curves = fit.details["incidence_by_cause"].groupby("cause")
    found = [own["incidence"][own["time"] <= t].max() for _, own in curves for t in (120, 240, 360)]
    expected = [0.0637222, 0.0998137, 0.1340416, 0.5318177, 0.7240280, 0.7842082]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert "kaplan_meier" not in fit.details


def test_an_observed_risk_has_survfits_standard_error(mgus):
    status, time = mgus["status"].to_numpy(), mgus["months"].to_numpy(float)
    follow_up = replace(FollowUp.of(time), causes=("2",), ended_by=1.0 * (status == 2))
    found = observed_risk(1.0 * (status == 1), follow_up, np.ones(len(time)), 240)
    np.testing.assert_allclose(found, [0.09981372, 0.009784847], rtol=1e-5)


def test_risks_are_those_of_a_multi_state_survfit_when_stored_too(fit):
    # survfit(coxph(Surv(months, factor(status)) ~ age + sex, id = id), newdata), which breaks the
    # ties in its own way.
    times, stored = [120, 240, 360], Predictor.from_record(fit.predictor.to_record())
    risks = [[0.074662, 0.143056, 0.218225], [0.052525, 0.062806, 0.063755]]
    np.testing.assert_allclose(fit.risk(NEW, times), risks, atol=5e-4)
    np.testing.assert_allclose(fit.predict(NEW, times).iloc[0], [0.6708, 0.3735, 0.1789], atol=5e-4)
    pd.testing.assert_frame_equal(stored.predict(NEW, times, risk=True), fit.risk(NEW, times))


def test_a_risk_averages_over_a_hole_in_every_causes_hazard(fit, mgus):
    ages = mgus["age"].quantile(np.linspace(0.005, 0.995, 100))
    each = fit.risk(pd.DataFrame({"age": ages, "sex": "F"}), 240)
    averaged = fit.risk(pd.DataFrame({"age": [np.nan], "sex": "F"}), 240)
    assert averaged.iloc[0, 0] == pytest.approx(each.mean().iloc[0], abs=0.004)


def test_with_holes_the_fit_maximises_the_product_of_the_causes_likelihoods():
    table = drawn(40, holes=0.4)
    x, z, time, status = table.to_numpy().T
    failed = np.flatnonzero(status > 0)
    exposed, levels = time[:, None] >= time[failed], np.array([[0.0], [1.0]])

    def loss(point):
        chance, jumps = expit(point[4] + point[5] * z), point[6:]
        logs = np.where(np.isnan(x) | (x == levels), np.log([1 - chance, chance]), -np.inf)
        for cause in (1, 2):
            eta = point[2 * cause - 2] * levels + point[2 * cause - 1] * z
            total = exposed @ (np.exp(jumps) * (status[failed] == cause))
            logs += (status == cause) * eta - total * np.exp(eta)
        return -logsumexp(logs, axis=0).sum() - jumps.sum()

    best = minimize(loss, np.append(np.zeros(6), np.full(len(failed), -3.0)), tol=1e-5).x
    steps = 1e-3 * np.eye(len(best))
    hessian = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    fit = missel.fit_mle(table, **TIMED, competing=2)
    found = pd.concat([fit.coefficients, fit.details["competing_hazards"]])
    np.testing.assert_allclose(found["estimate"], best[:4], atol=1e-3)
    np.testing.assert_allclose(found["std_error"], errors[:4], rtol=2e-3)


def test_drawn_holes_are_weighed_by_the_competing_event():
    rng, n = np.random.default_rng(1), 1500
    x = rng.normal(size=n)
    times = rng.exponential(np.exp([0 * x + 1, -0.7 * x, -1.5 * x]))
    table = pd.DataFrame({"x": x, "time": times.min(axis=0), "status": times.argmin(axis=0)})
    whole = missel.fit_mle(table, **TIMED, competing=2).coefficients.loc["x"]
    table.loc[(table["status"] == 2) & (rng.random(n) < 0.7), "x"] = np.nan
    right, wrong = (
        missel.fit_mle(table, **TIMED, competing=own).coefficients.loc["x", "estimate"]
        for own in ([2], [])
    )
    assert abs(right - whole["estimate"]) < whole["std_error"] < abs(wrong - whole["estimate"]) / 2


def test_a_marginal_incidence_is_the_mean_risk_with_the_jackknifes_error():
    table = drawn(400)
    fit = missel.fit_mle(table, **TIMED, competing=2)
    means = [fit.risk(table.assign(x=level), 0.5).mean().iloc[0] for level in (0, 1)]
    found = fit.marginal_effect("x", times=0.5)
    np.testing.assert_allclose(found["estimate"].iloc[:2], means, atol=2e-4)
    grid = np.linspace(0, 0.5, 201)
    area = np.trapezoid(fit.risk(table.assign(x=0), grid).mean(), grid)
    assert found["estimate"].iloc[4] == pytest.approx(area, rel=0.01)
    # From 400 refits, each without one row. A jackknife errs a little on the high side.
    np.testing.assert_allclose(found["std_error"].iloc[:3], [0.03387, 0.03356, 0.04550], rtol=0.05)


def test_a_third_value_that_is_not_declared_is_warned_of_at_prediction_too(mgus):
    fit = missel.fit_mle(mgus, "status", time="months", event=1)
    assert any("`competing: [2]`" in text for text in fit.warnings)
    with pytest.warns(UserWarning, match=r"competing: \[2\]"):
        Predictor.from_record(fit.predictor.to_record()).predict(NEW, 120)
    assert not missel.fit_mle(mgus, "status", time="months", event=1, competing=[]).warnings


def test_a_factor_in_surv_makes_its_other_levels_compete(mgus, fit):
    written = missel.fit_mle(mgus, formula="Surv(months, factor(status)) ~ age + sex")
    pd.testing.assert_frame_equal(written.risk(NEW, 120), fit.risk(NEW, 120))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"competing": [2, 3]}, "'3', a cause with no events"),
        ({"event": 2}, "both name '2'"),
        ({"competing": [0, 1, 2]}, "leaves no event"),
        ({"time": None, "family": "multinomial"}, "cannot honour option 'competing'"),
    ],
)
def test_causes_that_cannot_be_fitted_are_refused(mgus, options, cause):
    with pytest.raises(missel.InputError, match=cause):
        missel.fit_mle(mgus, **MGUS | options)


def test_which_value_censors_is_never_guessed(mgus):
    table = mgus.assign(status=mgus["status"].replace(0, 9))
    with pytest.raises(missel.InputError, match="not plain which of the values '2' and '9'"):
        missel.fit_mle(table, formula="Surv(months, factor(status)) ~ age")
    (warning,) = missel.fit_mle(table, "status", time="months", event=1).warnings
    assert "any of '2' and '9'" in warning
