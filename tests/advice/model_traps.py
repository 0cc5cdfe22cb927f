"""The warnings on an outcome's model, and on rows that belong together."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit

import missel
from tests.advice.pasting import Trap, as_written, fitted, mixed, trap
from tests.advice.table_traps import ROWS, N, Y, table

GROUP = ROWS // 4


def counts(spread=0.0):
    t, rng = table()
    return t.assign(y=rng.poisson(np.exp(1.0 + 0.4 * t["x"] + spread * rng.normal(size=N))))


@trap("families.advice.on_default_family")
def a_count():
    t = counts()
    return Trap(t, Y, fitted(t["y"], t[["x"]], sm.Poisson))


@trap("design.checks.uninformed.on_strata")
def nonresponse_by_stratum():
    rng, stratum = np.random.default_rng(0), np.arange(900) % 3
    arm = rng.binomial(1, np.array([0.1, 0.9, 0.5])[stratum])
    x = rng.normal(np.array([-2, 2, 0])[stratum], 0.5)
    t = pd.DataFrame({"s": stratum, "arm": arm, "x": x, "y": x + arm + rng.normal(size=900) / 2})
    holed = t.assign(x=t["x"].mask(rng.random(900) < np.array([0.0, 0.85, 0.0])[stratum]))
    right = fitted(t["y"], t[["arm", "x"]])
    return Trap(holed, Y | {"strata": "s"}, right, lines=2, within=1.0, errors_within=0.7)


@trap("families.advice.on_default_family")
def a_cost():
    t, rng = table()
    t["y"] = rng.gamma(1.5, np.exp(0.7 * t["x"]))
    right = fitted(t["y"], t[["x"]], sm.GLM, family=sm.families.Gamma(sm.families.links.Log()))
    return Trap(t, Y, right, errors_within=0.15)


@trap("families.negative_binomial.notes_on_own")
def no_excess_of_variance():
    t, rng = table()
    t["y"] = rng.binomial(12, 0.15 * np.exp(0.3 * t["x"]))
    right = fitted(t["y"], t[["x"]], sm.Poisson)
    return Trap(t, Y | {"family": "negative-binomial"}, right, confirms=True)


@trap("likelihood.notes.on_risk_ratios")
def risk_ratios():
    t, rng = table()
    t["y"] = 1 * (rng.random(N) < 0.5 * np.exp(0.2 * t["x"]))
    right = fitted(t["y"], t[["x"]], sm.Poisson, {"cov_type": "HC0"})
    return Trap(t, Y | {"family": "poisson", "standard_errors": "model"}, right)


@trap("inference.constancy._notes")
def odds_that_are_not_proportional():
    t, rng = table()
    t["y"] = np.argmax(np.outer(t["x"], [0, 2.5, 0.5]) + rng.gumbel(size=(N, 3)), axis=1)
    fit = sm.MNLogit(t["y"], t[["x"]].assign(const=1)).fit(disp=0)
    right = pd.DataFrame({"estimate": fit.params.loc["x"], "std_error": fit.bse.loc["x"]})
    return Trap(t, Y | {"family": "ordinal"}, right.set_axis(["1: x", "2: x"]), run=as_written)


@trap("inference.linearity.on_linearity")
def a_curve():
    t, _ = table()
    t["y"] += 2 * t["x"] ** 2
    right = as_written(t, **Y, splines="x").coefficients[1:]
    return Trap(t, Y, right, run=as_written)


def visits(name="id"):
    t, rng = table()
    return t.assign(y=t["y"] + 2 * rng.normal(size=N // 4)[GROUP], **{name: GROUP})


@trap("design.checks.repeats.REPEATS")
def repeated_rows():
    t = visits()
    return Trap(t, Y, mixed(t["y"], t[["x"]], GROUP))


@trap("design.checks.repeats.REPEATS")
def samples_that_add_nothing_to_their_patient():
    t = visits("patient_id").assign(sample_id=ROWS // 2)
    return Trap(t, Y, mixed(t["y"], t[["x"]], GROUP))


@trap("design.checks.repeats.UNITS")
def schools():
    t = visits("school").sample(frac=1, random_state=0)
    t["school"] = 3 * t["school"] + 2
    return Trap(t, Y, mixed(t["y"], t[["x"]], t["school"]))


@trap("design.checks.repeats.FORMS")
def repeated_forms():
    t, age = visits("record_id"), 40 + GROUP * 7 % 31
    baseline = pd.DataFrame({"record_id": GROUP, "age": age})[::4]
    right = mixed(t["y"], t[["x"]].assign(age=age), GROUP)
    return Trap(pd.concat([t, baseline], ignore_index=True), Y, right)


@trap("design.checks.restarts._note")
def labels_that_restart():
    t = visits().assign(id=GROUP % 6, site=np.array([*"abcde"])[GROUP // 6])
    right = mixed(t["y"], t[["x"]], GROUP)
    options = Y | {"groups": "id", "predictors": "x"}
    return Trap(t, options, right, within=0.1)


@trap("likelihood.groups.notes.on_misfit")
def slopes_that_differ():
    rng, month, patient = np.random.default_rng(0), ROWS % 6.0, ROWS // 6
    y = (rng.normal(size=(20, 2))[patient] * np.c_[np.ones(N), month]).sum(axis=1)
    t = pd.DataFrame({"month": month, "id": patient, "y": y + 0.5 * rng.normal(size=N)})
    slopes = np.polyfit(month[:6], t["y"].to_numpy().reshape(20, 6).T, 1)[0]
    right = pd.DataFrame(
        {"estimate": slopes.mean(), "std_error": slopes.std() / 20**0.5}, ["month"]
    )
    return Trap(t, Y | {"groups": "id"}, right)


@trap("likelihood.groups.notes.on_overdispersion")
def counts_that_vary_within_groups():
    t = counts(1.0).assign(id=ROWS // 10)
    right = fitted(t["y"], t[["x"]], sm.NegativeBinomial)
    options = Y | {"groups": "id", "family": "poisson"}
    return Trap(t, options, right, within=0.3, errors_within=0.15)


def matched_sets():
    t, rng = table()
    risk = (t["x"].to_numpy() + rng.gumbel(size=N)).reshape(-1, 2)
    y, x = 1 * (risk == risk.max(axis=1, keepdims=True)).ravel(), t["x"] + np.sin(ROWS // 2)
    fit = ConditionalLogit(y, x.to_frame(), groups=ROWS // 2).fit(disp=0)
    right = pd.DataFrame({"estimate": fit.params, "std_error": fit.bse})
    return pd.DataFrame({"x": x, "y": y, "pair_id": ROWS // 2}), right


@trap("design.checks.matching.IGNORED")
def ignored_sets():
    given, right = matched_sets()
    return Trap(given, Y, right)


@trap("design.checks.matching.AS_GROUPS")
def sets_as_clusters():
    given, right = matched_sets()
    return Trap(given, Y | {"clusters": "pair_id"}, right, instead_of=("clusters",))


@trap("likelihood.rows.check")
def counts_that_vary_too_much_beside_holes():
    t = counts(1.0)
    given, options = t.assign(x=t["x"].mask(ROWS % 4 == 0)), Y | {"family": "poisson"}
    right = missel.fit_mle(given, **options).coefficients[1:]
    return Trap(given, options | {"distributions": "normal"}, right)


@trap("inference.regression._on_joint_model")
def a_method_without_robust_errors():
    t, rng = table()
    t["y"] = 3 * t["x"] + t["x"] ** 2 * rng.normal(size=N)
    right = fitted(t["y"], t[["x"]], fit={"cov_type": "HC3"})
    options = Y | {"method": "impute", "imputations": 2}
    return Trap(
        t, options, right, instead_of=("imputations",), errors_within=0.1,
        run=missel.select_variables,
    )  # fmt: skip


@trap("likelihood.notes.on_skewness")
def a_skewed_column_with_holes():
    t, rng = table()
    x = np.exp(t["x"])
    y = x + rng.normal(size=N)
    given = pd.DataFrame({"x": x.mask(ROWS % 3 == 0), "y": y})
    right = missel.fit_mle(given, **Y).coefficients[1:]
    return Trap(given, Y | {"distributions": "normal"}, right, lines=2)
