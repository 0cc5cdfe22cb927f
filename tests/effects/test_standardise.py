import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import missel
from tests.samples import example

BIRTHS, VETERANS = example("MASS", "birthwt"), example("survival", "veteran")
CLUSTERS = np.arange(len(BIRTHS)) % 12


def jackknifed(estimate, clusters):
    """Standard errors from the derivative of an estimate in each cluster's weight."""
    steps = [1e-3 * (clusters == k) for k in np.unique(clusters)]
    moves = np.array([(estimate(1 + step) - estimate(1 - 0 * step)) / 1e-3 for step in steps])
    return np.sqrt(len(moves) * moves.var(axis=0, ddof=1))


def test_risks_in_a_survey_vary_as_the_plain_calculation_does_with_each_clusters_weight():
    table, formula = BIRTHS.assign(w=1 + BIRTHS["ftv"], id=CLUSTERS), "low ~ smoke * age + ui"
    model = smf.glm(formula, table)
    sets = [smf.glm(formula, table.assign(smoke=a)).exog for a in (0, 1)]

    def plain(factors):
        w = table["w"].to_numpy() * factors
        slopes = sm.GLM(model.endog, model.exog, sm.families.Binomial(), var_weights=w).fit().params
        rows = []
        for own in (w * (table["ui"] == 0), w * (table["ui"] == 1)):
            low, high = (np.average(expit(x @ slopes), weights=own) for x in sets)
            rows += [low, high, high - low, high / low]
        return np.array(rows)

    fit = missel.fit_mle(table, formula=formula, weights="w", clusters="id")
    found = fit.marginal_effect("smoke", by="ui")
    assert found.loc["1"].index.tolist() == ["0", "1", "difference", "ratio"]
    np.testing.assert_allclose(found["estimate"], plain(1.0), rtol=1e-5)
    np.testing.assert_allclose(found["std_error"], jackknifed(plain, CLUSTERS), rtol=2e-3)


def test_survival_and_its_restricted_mean_are_the_averages_of_survfit():
    # s <- survfit(coxph(...), transform(veteran, trt = a)); mean(summary(s, times = 100)$surv);
    # mean(summary(s, rmean = 100)$table[, "rmean"])
    fit = missel.fit_mle(VETERANS, formula="Surv(time, status) ~ trt * celltype + karno")
    found = fit.marginal_effect("trt", times=100)
    means = found[found["p_value"].isna()]
    expected = [0.42802046, 0.35221849, 66.087158, 59.361576]
    assert ((means["estimate"] - expected) / means["std_error"]).abs().max() < 1e-3
    with pytest.raises(missel.InputError, match="Follow-up ended at 999"):
        fit.marginal_effect("trt", times=1000)


@pytest.mark.parametrize(
    ("table", "options", "asked"),
    [
        (VETERANS, {"formula": "Surv(time, status) ~ trt * karno + strata(prior)"}, {"times": 90}),
        (
            BIRTHS.assign(trt=BIRTHS["smoke"]),
            {"formula": "race ~ trt * age", "family": "ordinal"},
            {},
        ),
        (
            BIRTHS.assign(trt=BIRTHS["ui"]),
            {"formula": "race ~ trt + age", "family": "multinomial"},
            {},
        ),
        (BIRTHS.assign(trt=BIRTHS["ui"]), {"formula": "ftv ~ trt + age + offset(log(lwt))"}, {}),
    ],
    ids=["cox", "ordinal", "multinomial", "rate"],
)
def test_a_standard_error_is_the_jackknifes_of_the_estimate(table, options, asked):
    clusters = np.arange(len(table)) % 3

    def found(weights):
        weighted = table.assign(w=weights, id=clusters)
        fit = missel.fit_mle(weighted, weights="w", clusters="id", **options)
        return fit.marginal_effect("trt", **asked)

    first = found(1.0)
    moves = [(found(1 + 0.01 * (clusters == k))["estimate"] - first["estimate"]) for k in range(3)]
    errors = np.sqrt(3 * np.var(moves, axis=0, ddof=1)) / 0.01
    np.testing.assert_allclose(first["std_error"], errors, rtol=0.02)


def test_a_rate_is_the_expected_events_over_the_person_time():
    fit = missel.fit_mle(BIRTHS, formula="ftv ~ ui + age + offset(log(lwt))")
    expected = [fit.predict(BIRTHS.assign(ui=a)).sum() / BIRTHS["lwt"].sum() for a in (0, 1)]
    np.testing.assert_allclose(fit.marginal_effect("ui")["estimate"][:2], expected)


def test_holes_that_depend_on_the_outcome_are_averaged_as_the_closed_form_has_it():
    """With one normal column, the joint model's estimates are those of the regression of `x` on
    the rest in the rows that observe it (Anderson, 1957)."""
    rng, n = np.random.default_rng(0), 600
    a = rng.integers(2, size=n)
    x = a + rng.normal(size=n)
    y = a + x + rng.normal(size=n)
    seen, clusters = rng.random(n) < expit(1.5 - y), np.arange(n) % 60
    given = np.column_stack([np.ones(n), a, y])

    def plain(w):
        slopes = np.linalg.solve((given.T * w * seen) @ given, (given.T * w * seen) @ x)
        variance = np.average((x - given @ slopes) ** 2, weights=w * seen)
        z = np.column_stack([np.ones(n), a, np.where(seen, x, given @ slopes)])
        gram = (z.T * w) @ z + np.diag([0, 0, variance * (w @ ~seen)])
        effects, mean = np.linalg.solve(gram, (z.T * w) @ y), np.average(z[:, 2], weights=w)
        return effects[0] + effects[1] * np.arange(2) + effects[2] * mean

    table = pd.DataFrame({"a": a, "x": np.where(seen, x, np.nan), "y": y, "id": clusters})
    fit = missel.fit_mle(table, "y", clusters="id", distributions="normal")
    found = fit.marginal_effect("a")[:2]
    assert ((found["estimate"] - plain(np.ones(n))) / found["std_error"]).abs().max() < 0.01
    np.testing.assert_allclose(found["std_error"], jackknifed(plain, clusters), rtol=0.03)


def test_with_a_random_intercept_a_risk_is_the_populations():
    rng, patient = np.random.default_rng(1), np.arange(400) // 5
    a, x = rng.integers(2, size=400), rng.normal(size=400)
    y = 1 * (rng.logistic(size=400) < a + x - 1.5 + 2 * rng.normal(size=80)[patient])
    table = pd.DataFrame({"y": y, "a": a, "x": x})
    fit = missel.fit_mle(table.assign(id=patient), "y", groups="id")
    found = fit.marginal_effect("a")
    of_new_patients = [fit.predict(table.assign(a=level)).mean() for level in (0, 1)]
    np.testing.assert_allclose(found["estimate"][:2], of_new_patients, rtol=1e-6)
    # The marginal model estimates the same, and needs no variance of the intercepts.
    other = missel.fit_mle(table.assign(id=patient), "y", clusters="id").marginal_effect("a")
    np.testing.assert_allclose(found["std_error"][:2], other["std_error"][:2], rtol=0.1)


def test_a_linear_model_without_interactions_has_its_coefficient_as_the_difference():
    table = example("datasets", "airquality").assign(hot=lambda t: t["Temp"] > 80)
    chosen = missel.select_variables(table, formula="Ozone ~ hot + Solar.R + Wind", treatment="hot")
    found = chosen.tables()["marginal_effects"].set_index("statistic").loc["difference"]
    expected = chosen.coefficients.iloc[0]
    assert found[expected.index].tolist() == pytest.approx(expected.tolist(), 1e-6)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"by": "age"}, "makes no subgroups"),
        ({"by": "smoke"}, "both sets 'smoke'"),
        ({"times": 5}, "needs a survival outcome"),
        ({"at": [1]}, "two or more different values"),
    ],
)
def test_a_marginal_effect_without_a_meaning_is_refused(asked, message):
    with pytest.raises(missel.InputError, match=message):
        missel.fit_mle(BIRTHS, formula="low ~ smoke + age").marginal_effect("smoke", **asked)


@pytest.mark.parametrize(
    "formula", ["y ~ t * x + z", "y ~ t * k + z", "y ~ t * x * u + z", "y ~ t * x + z + (1 | id)"]
)
def test_an_average_effect_is_at_the_mean_of_all_values_and_not_of_the_observed_ones(formula):
    rng, patient = np.random.default_rng(1), np.arange(400) // (2 if "id" in formula else 1)
    z, x, lost = rng.normal(size=(3, 400))[:, patient]
    x, t, u = 0.8 * z + 0.6 * x, np.arange(400) // 2 % 2, np.arange(400) % 2
    table = pd.DataFrame({"t": t, "x": x, "z": z, "u": u, "k": np.where(x > 0, "b", "a")})
    table = table.assign(id=patient, y=t * x + z + rng.normal(size=400))
    table.loc[lost < 1.2 * z - 0.6, ["x", "k"]] = np.nan
    options = {"select": False, "treatment": "t", "distributions": "normal"}
    chosen = missel.select_variables(table, formula=formula, **options)
    quoted, standardised = chosen.effects.loc["t"], chosen.marginal_effect("t").loc["difference"]
    assert abs(quoted["estimate"] - standardised["estimate"]) < 0.1 * standardised["std_error"]
    for table in (chosen.contrast("t"), chosen.selective, chosen.tests, chosen.evidence):
        assert table["p_value"].iloc[0] == pytest.approx(quoted["p_value"])


def test_the_ratio_for_a_logarithm_is_that_of_the_geometric_means():
    found = missel.fit_mle(BIRTHS, formula="log(bwt) ~ smoke").marginal_effect("smoke")
    geometric = np.exp(np.log(BIRTHS["bwt"]).groupby(BIRTHS["smoke"]).mean())
    assert found.at["ratio", "estimate"] == pytest.approx(geometric[1] / geometric[0])
