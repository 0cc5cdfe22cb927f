import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.stats import norm

import missel
from missel.estimators import MisselRegressor
from missel.options.analysis import Options
from missel.pipeline.store.model import predict_file, save_model

ABC = {"outcome": "y", "predictors": ["a", "b", "c"]}
PAIRS = [["a", "b"], ["a", "c"], ["b", "c"]]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ .", {"outcome": "y"}),
        ("y ~ 1 + a + b + c + a", ABC),
        ("y ~ (a + b + c)^2", ABC | {"interactions": PAIRS}),
        ("y ~ a * b * c", ABC | {"interactions": [*PAIRS, ["a", "b", "c"]]}),
        ("y ~ a * b * c - c:b:a - c:a", ABC | {"interactions": PAIRS[::2]}),
        ("y ~ a * (b + c)", ABC | {"interactions": PAIRS[:2]}),
        (
            "y ~ a + I(a^2) + b + factor(c)",
            ABC | {"interactions": [["a", "a"]], "types": {"c": "categorical"}},
        ),
        (
            "y ~ rcs(a, 5) + rcs(b) + c + a:c",
            ABC | {"splines": ["a", "b"], "knots": {"a": 5}, "interactions": [["a", "c"]]},
        ),
        ("y ~ a + b + c + (1 | id)", ABC | {"groups": "id"}),
        ("y ~ a + b + c + (1 + a + b | id)", ABC | {"groups": "id", "random_slopes": ["a", "b"]}),
        ("y ~ a + b + c + (1 | s/id)", ABC | {"groups": ["s", "id"]}),
        ("y ~ a + b + c + (1 | id:c)", ABC | {"groups": ["c", "id"]}),
        (
            "y ~ a + b + c + (a | s:id) + (1 | s)",
            ABC | {"groups": ["s", "id"], "random_slopes": "a"},
        ),
        ("y ~ a + b + c + us(c | id)", ABC | {"groups": "id", "visits": "c"}),
        ("y ~ a + b + c + offset(log(t))", ABC | {"person_time": "t"}),
        ("y ~ offset(`a b`) + a + b + c + cluster(id)", ABC | {"offset": "a b", "clusters": "id"}),
        (
            "y ~ . - x - id + log(x + 1)",
            {"outcome": "y", "predictors": [".", "log(x + 1)"], "exclude": ["x", "id"]},
        ),
        (
            "log(y) ~ `a + b` + bdi.2m + 'c d'",
            {"outcome": "log(y)", "predictors": ["a + b", "bdi.2m", "c d"]},
        ),
        ("Surv(t, y) ~ a + b + c + strata(s)", ABC | {"time": "t", "baseline_strata": "s"}),
        (
            "Surv(t0, t, y == 'dead') ~ a + b + c",
            ABC | {"entry": "t0", "time": "t", "event": "dead"},
        ),
        ("Surv(event = y == 2, time = t) ~ a + b + c", ABC | {"time": "t", "event": 2}),
    ],
)
def test_a_formula_stands_for_the_options_that_it_implies(formula, options):
    assert Options.parse({"formula": formula}) == Options.parse(options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "needs an outcome"),
        ("y ~ a + (b", "ends too early"),
        ("y ~ blood pressure", "from 'pressure' on.*backticks"),
        ("y ~ a - 1", "intercept"),
        ("y ~ 0 + a", "intercept"),
        ("y ~ a + a:b", "a:b enters a model only beside b"),
        ("y ~ a * b * c - a:b", "a:b:c enters a model only beside a:b"),
        ("y ~ . - b + a:b", "only beside b"),
        ("y ~ I(a^2)", "only beside a"),
        ("y ~ a * b * c * d", "a:b:c:d is not supported"),
        ("y ~ a * rcs(b)", r"write rcs\(b\) \+ a \* b"),
        ("y ~ a * .", "Name the columns"),
        ("y ~ a / b", "a / b is not supported"),
        ("y ~ a^2", r"I\(x\^2\)"),
        ("y ~ ns(a, 3)", r"ns\(a, 3\) is not supported. Write rcs"),
        ("y ~ log(a, base = 2)", "no argument 'base'"),
        ("y ~ a:offset(b)", "only be added"),
        ("cbind(k, n - a) ~ a", "cbind"),
        ("y ~ a + (1 | id) + (1 | item)", "crossed groups"),
        ("y ~ a + (0 + a | id)", "Write an intercept"),
        ("y ~ a + (a || id)", "are correlated"),
        ("y ~ a + (a | s/id)", "Only inner groups"),
        ("y ~ a + (1 | s:id)", "needs the outer column"),
        ("y ~ a + us(a | arm/id)", "share one covariance"),
        ("y ~ __import__('os')", "__import__.* is not supported"),
        ("y ~ " + "(" * 500 + "a" + ")" * 500, "nested too deeply"),
        ("Surv(t, y > 0) ~ a", "y > 0 is not supported"),
        (
            "Surv(t, y) ~ a + strata(s) + strata(r)",
            "'baseline_strata' 'r', which it also makes 's'",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_what_has_no_meaning_is_refused_by_name(formula, message):
    with pytest.raises(missel.InputError, match=message):
        Options.parse({"formula": formula})


def test_an_option_beside_a_formula_adds_to_it_and_may_not_contradict_it():
    assert Options.parse({"formula": "y ~ . - a", "exclude": "b"}).exclude == ("b", "a")
    assert Options.parse({"formula": "y ~ a + offset(log(t))", "family": "binomial"}).offset
    with pytest.raises(missel.InputError, match="'outcome' 'y', which is given as 'z'"):
        Options.parse({"formula": "y ~ a", "outcome": "z"})


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(3), 300
    z, g, k = rng.normal(2, 1, n), rng.integers(2, size=n), rng.choice(list("pqr"), n)
    x = 1 + 0.3 * z + 0.4 * g + 0.5 * rng.normal(size=n)
    y = x + z + 1.5 * x * z * g + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "g": g, "k": k, "u": np.exp(x), "y": y})


def test_a_triple_of_factors_and_a_logarithm_has_the_coefficients_of_least_squares(table):
    table = table.assign(g=np.array(["no", "yes"])[table["g"]], m=np.resize(list("abc"), 300))
    options = {"interactions": [["log(u)", "k"], ["m", "log(u)"]], "standard_errors": "model"}
    fit = missel.fit_mle(table, formula="y ~ k * log(u) * m + g", **options)
    plain = smf.ols("y ~ k * x * m + g", table).fit()

    def key(term):
        return frozenset(term.replace("T.", "").replace("log(u)", "x").lower().split(":"))

    expected = {key(term): value for term, value in plain.params.items()}
    found = {key(term): value for term, value in fit.coefficients["estimate"].items()}
    assert found == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(fit.predict(table[["k", "u", "m", "g"]]), plain.predict(), atol=1e-5)


def test_a_triple_with_holes_in_a_logarithm_maximises_the_observed_likelihood(table):
    lost = np.random.default_rng(1).random(300) < np.where(table["y"] > 6, 0.45, 0.15)
    fit = missel.fit_mle(
        table.assign(u=table["u"].mask(lost)), formula="y ~ log(u) * z * g", distributions="normal"
    )
    x, y = table["x"].to_numpy(), table["y"].to_numpy()
    rest = np.column_stack([np.ones(300), table["z"], table["g"], table["z"] * table["g"]])

    def deviance(theta):
        level, slope, mean = rest @ theta[:4], rest @ theta[4:8], rest[:, :3] @ theta[8:11]
        sigma, tau = np.exp(theta[11:])
        seen = norm.logpdf(y, level + slope * x, sigma) + norm.logpdf(x, mean, tau)
        unseen = norm.logpdf(y, level + slope * mean, np.hypot(sigma, slope * tau))
        return -np.where(lost, unseen, seen).sum()

    start = np.array([0, 1, 0, 0, 1, 0, 0, 1.5, 1, 0.3, 0.4, 0, -0.7])
    terms = ["intercept", "z", "g", "z:g", "log(u)", "log(u):z", "log(u):g", "log(u):z:g"]
    found = fit.coefficients.loc[terms]
    gaps = (found["estimate"] - minimize(deviance, start).x[:8]) / found["std_error"]
    assert gaps.abs().max() < 0.02


@pytest.mark.parametrize("criterion", ["ebic", "fdr"])
def test_a_selected_triple_brings_its_pairs(table, criterion):
    x, z, g = (table[name] - table[name].mean() for name in "xzg")
    table = table.assign(y=6 * x * z * g + np.random.default_rng(0).normal(size=300))
    chosen = missel.select_variables(table, formula="y ~ x * z * g + k", criterion=criterion)
    assert set(chosen.selected) == {"x", "z", "g", "x:z", "x:g", "z:g", "x:z:g"}


def test_a_logarithm_follows_its_source_into_new_rows_and_imputations(table, tmp_path):
    holed = table.assign(u=table["u"].mask(table["z"] > 3))
    options = {"formula": "y ~ log(u + 1) + z", "distributions": "normal"}
    chosen = missel.select_variables(holed, select=False, **options)
    save_model(tmp_path, chosen, "rows.csv", {})
    holed.head(20).to_csv(tmp_path / "rows.csv", index=False)
    given = holed.head(20).assign(**{"log(u + 1)": np.log1p(holed["u"])}).drop(columns="u")
    found = predict_file(tmp_path, tmp_path / "rows.csv", {})
    np.testing.assert_allclose(found, chosen.predict(given))
    estimator = MisselRegressor(options=options).fit(table[["u", "z", "g"]], table["y"])
    assert estimator.get_feature_names_out().tolist() == ["u", "z"]
    filled = missel.draw_imputations(holed, count=1, **options).iloc[len(holed) :]
    np.testing.assert_allclose(np.log1p(filled["u"]), filled["log(u + 1)"], equal_nan=False)


def test_a_triple_with_a_patients_hole_maximises_the_observed_likelihood():
    rng, n, month = np.random.default_rng(0), 120, np.arange(3.0)
    arm, base = rng.integers(2, size=(n, 1)), rng.normal(size=(n, 1))
    y = (1 + arm) * base * (1 + month / 2) + rng.normal(size=(n, 1)) + rng.normal(size=(n, 3))
    lost = rng.random((n, 1)) < np.where(y.mean(axis=1, keepdims=True) > 0, 0.5, 0.1)
    columns = {"y": y, "arm": arm, "base": np.where(lost, np.nan, base), "month": month}
    columns["id"] = np.arange(n)[:, None]
    table = pd.DataFrame({k: np.broadcast_to(own, y.shape).ravel() for k, own in columns.items()})
    fit = missel.fit_mle(table, formula="y ~ base * arm * month + (1 | id)", distributions="normal")
    rest = np.stack(np.broadcast_arrays(1.0, arm, month, arm * month), axis=2)

    def deviance(theta):
        level, slope, mean = rest @ theta[:4], rest @ theta[4:8], theta[8] + theta[9] * arm
        sigma, between, tau = np.exp(theta[10:])
        gaps, loadings = y - level - slope * np.where(lost, mean, base), lost * tau * slope
        covariances = sigma**2 * np.eye(3) + between**2 + loadings[:, :, None] * loadings[:, None]
        squares = gaps * np.linalg.solve(covariances, gaps[:, :, None])[:, :, 0]
        of_outcomes = (np.linalg.slogdet(covariances)[1].sum() + squares.sum()) / 2
        return of_outcomes - norm.logpdf(base, mean, tau)[~lost].sum()

    terms = [
        "intercept",
        "arm",
        "month",
        "arm:month",
        "base",
        "base:arm",
        "base:month",
        "base:arm:month",
    ]
    found = fit.coefficients.loc[terms]
    exact = minimize(deviance, np.append(found["estimate"], np.zeros(5))).x[:8]
    assert ((found["estimate"] - exact) / found["std_error"]).abs().max() < 0.1
