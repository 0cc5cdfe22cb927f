"""The fit beside R's `coxph` (survival 3.x), and with holes beside a likelihood written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, roots_hermitenorm
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import missel

STRATIFIED = {"time": "months", "entry": "entry", "baseline_strata": "celltype"}


def fit(table, **options):
    return missel.fit_mle(table, "status", **{"predictors": ["karno", "age"]} | options)


def check(result, estimates, errors):
    assert result.coefficients["estimate"].tolist() == pytest.approx(estimates, abs=1e-7)
    assert result.coefficients["std_error"].tolist() == pytest.approx(errors, rel=1e-5)


def test_a_factor_as_in_coxph(veteran):
    # coxph(Surv(time, status) ~ karno + celltype + age, veteran)
    levels = {"celltype": ["squamous", "smallcell", "adeno", "large"]}
    result = fit(veteran, time="time", predictors=["karno", "celltype", "age"], levels=levels)
    check(
        result,
        [-0.032015540, 0.724129002, 1.171906594, 0.321913855, -0.006034042],
        [0.005404435, 0.252871006, 0.293738112, 0.276569984, 0.009053896],
    )
    assert result.log_likelihood == pytest.approx(-475.5441205)
    assert result.family == "cox"


def test_heavy_ties_strata_and_delayed_entry_as_in_coxph(veteran):
    # coxph(Surv(entry, months, status) ~ karno + age + strata(celltype))
    result = fit(veteran, **STRATIFIED)
    check(result, [-0.032223027, -0.005950562], [0.005456889, 0.009275219])
    assert result.log_likelihood == pytest.approx(-309.4835603)


def test_weights_as_in_coxph_but_for_the_surveys_factor(veteran):
    # The same, with weights = w, robust = TRUE, id = seq_along(time)
    errors = np.array([0.004973454, 0.009437378]) * np.sqrt(137 / 136)
    check(fit(veteran, weights="w", **STRATIFIED), [-0.030245870, -0.001362865], errors)


def test_clusters_as_in_coxph_but_for_the_surveys_factor(veteran):
    # coxph(Surv(months, status) ~ karno + age, cluster = unit)
    errors = np.array([0.004262472, 0.008178711]) * np.sqrt(40 / 39)
    check(fit(veteran, time="months", clusters="unit"), [-0.032153887, -0.000575840], errors)


def test_robust_errors_make_up_most_of_what_coxphs_lack_of_the_jackknife(veteran):
    # coxph(Surv(time, status) ~ karno + age, veteran, robust = TRUE), and the root of the summed
    # squared moves of its coefficients when each row is left out.
    plain, jackknife = np.array([[0.005010225, 0.009533359], [0.0055635, 0.0102139]])
    found = fit(veteran, time="time", standard_errors="robust").coefficients["std_error"]
    assert ((found - plain) / (jackknife - plain)).between(0.5, 1.0).all()


def test_an_interaction_as_in_coxph(veteran):
    # coxph(Surv(time, status) ~ karno * age, veteran)
    result = fit(veteran, time="time", interactions=[("karno", "age")])
    check(
        result, [-0.076373687, -0.040475743, 0.000706018], [0.029436813, 0.027350915, 0.000482787]
    )


def test_with_holes_the_fit_is_that_of_the_whole_likelihood():
    """Every jump is a parameter here, so the errors also show that profiling loses nothing."""
    rng, n = np.random.default_rng(4), 70
    b = 1.0 * (rng.random(n) < 0.5)
    x = b + rng.normal(size=n)
    time = np.ceil(20 * rng.exponential(np.exp(-0.8 * x + 0.7 * b)))
    status = 1.0 * (rng.random(n) < 0.3)
    x[rng.random(n) < np.where(time > np.median(time), 0.6, 0.1)] = np.nan
    b[rng.random(n) < 0.2] = np.nan
    exposures = []
    for t in np.unique(time[status == 1]):
        failing = (time == t) & (status == 1)
        exposures += [(time >= t) - failing * a / failing.sum() for a in range(failing.sum())]
    exposures, (nodes, weights) = np.column_stack(exposures), roots_hermitenorm(40)
    hole = np.isnan(x)[:, None]

    def loss(point):
        of_x, of_b, logit, mean, shift, log_sd = point[:6]
        hazards, total = exposures @ np.exp(point[6:]), 0.0
        for level in (0.0, 1.0):
            centre, sd = mean + shift * level, np.exp(log_sd)
            values = np.where(hole, centre + sd * nodes, x[:, None])
            density = np.where(hole, 1.0, np.exp(-(((values - centre) / sd) ** 2) / 2) / sd)
            eta = of_x * values + of_b * level
            outcome = np.exp(status[:, None] * eta - hazards[:, None] * np.exp(eta))
            chance = expit((2 * level - 1) * logit) * (b != 1 - level)
            total += chance * ((density * outcome) @ weights)
        return -np.log(total).sum() - point[6:].sum()

    start = np.append(np.zeros(6), np.full(exposures.shape[1], -4.0))
    best = minimize(loss, start, jac=lambda p: approx_fprime(p, loss, centered=True)).x
    errors = np.sqrt(np.linalg.inv(approx_hess(best, loss)).diagonal())
    table = pd.DataFrame({"x": x, "b": b, "time": time, "status": status})
    found = missel.fit_mle(table, "status", time="time", distributions="normal").coefficients
    assert found["estimate"].tolist() == pytest.approx(best[:2], abs=1e-4)
    assert found["std_error"].tolist() == pytest.approx(errors[:2], rel=1e-3)


def test_with_holes_the_sandwich_is_the_change_that_each_cluster_makes(draw):
    table = draw(5, rows=120, noise=0).assign(unit=np.arange(120) % 6)

    def weighted(weights):
        options = {"time": "time", "weights": "w", "clusters": "unit", "distributions": "normal"}
        return missel.fit_mle(table.assign(w=weights), "status", **options).coefficients

    changes = [
        (weighted(1 + 0.02 * own) - weighted(1 - 0.02 * own))["estimate"] / 0.04
        for own in (table["unit"] == k for k in range(6))
    ]
    expected = np.sqrt(6 / 5 * np.square(changes).sum(axis=0))
    assert weighted(1.0)["std_error"].tolist() == pytest.approx(expected, rel=0.003)


def test_a_group_without_events_gets_a_finite_estimate_and_a_warning(veteran):
    table = veteran.assign(spared=1 * ((veteran["status"] == 0) & (veteran["age"] > 50)))
    result = fit(table, time="time", predictors=["karno", "spared"])
    (note,) = (note for note in result.notes if note.message.startswith("Monotone likelihood"))
    assert note.is_warning
    assert note.columns == ("spared",)
    assert -6 < result.coefficients.loc["spared", "estimate"] < -1


@pytest.mark.parametrize(("origin", "blur"), [(0.0, 3e-9), (1.7e9, 0.0), (1.7e12, 0.0)])
def test_times_tie_within_rs_tolerance_and_a_far_origin_ties_no_others(veteran, origin, blur):
    times = veteran["time"] / 64 * (1 + blur * (np.arange(len(veteran)) % 2)) + origin
    found, expected = fit(veteran.assign(time=times), time="time"), fit(veteran, time="time")
    np.testing.assert_allclose(found.coefficients, expected.coefficients, rtol=1e-8)
