"""`select: false`, and terms under `keep`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from missel.estimators import MisselRegressor
from tests.samples import mixed_table


def trial(others=2):
    """Only `base` matters, so selection would drop every other term."""
    rng = np.random.default_rng(0)
    names = ["month", "base", *(f"x{j}" for j in range(others))]
    table = pd.DataFrame(rng.standard_normal((120, len(names))), columns=names)
    return table.assign(arm=np.arange(120) % 2 * 1.0, y=table["base"] + rng.standard_normal(120))


def assert_least_squares(chosen, formula, table):
    fit = sm.OLS.from_formula(formula, table).fit()
    found = chosen.coefficients.rename({"intercept": "Intercept"})
    assert set(found.index) == set(fit.params.index)
    expected = np.column_stack([fit.params, fit.bse, fit.pvalues])
    columns = ["estimate", "std_error", "p_value"]
    np.testing.assert_allclose(found.loc[fit.params.index, columns], expected, rtol=1e-5)


def test_a_model_as_written_is_least_squares_and_says_nothing_of_selection():
    options = {"interactions": [("arm", "month")], "standard_errors": "model", "treatment": "arm"}
    chosen = missel.select_variables(trial(), "y", select=False, **options)
    assert_least_squares(chosen, "y ~ arm * month + base + x0 + x1", trial())
    assert chosen.headline().endswith("adjusted for 'month', 'base', 'x0' and 'x1'.")
    assert "select" not in repr(chosen).lower()
    assert "candidate" not in repr(chosen)


def test_a_model_as_written_is_not_screened():
    chosen = missel.select_variables(trial(70), "y", select=False)
    assert len(chosen.selected) == 73
    assert chosen.findings.basis == "full model"
    assert missel.select_variables(trial(70), "y").findings.basis == "screened"


def test_a_model_as_written_is_validated_resampled_and_compared_whole():
    table = mixed_table("gaussian", 100)
    options = {"select": False, "bootstrap": 3, "validate": 1, "sensitivity": True}
    chosen, fit = missel.select_variables(table, "y", **options), missel.fit_mle(table, "y")
    pd.testing.assert_frame_equal(chosen.coefficients, fit.coefficients)
    np.testing.assert_allclose(chosen.predict(table), fit.predict(table))
    assert (chosen.stability.frequencies["frequency"] == 1).all()
    assert chosen.validation["validated"].notna().all()
    assert chosen.sensitivity.table["selected"].all()
    assert not chosen.sensitivity.unavailable


@pytest.mark.parametrize("method", ["complete-case", "pairwise", "impute"])
def test_the_other_ways_to_treat_holes_hold_every_column_too(method):
    table = mixed_table("gaussian", 100)
    chosen = missel.select_variables(table, "y", select=False, method=method)
    assert set(chosen.selected) == set(table) - {"y"}


def test_an_estimator_keeps_every_feature():
    table = trial()
    model = MisselRegressor(options={"select": False}).fit(table.drop(columns="y"), table["y"])
    assert model.get_support().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": False, "criterion": "aic"}, "'criterion' has nothing to do"),
        ({"select": False, "screen_size": 2}, "'screen_size' has nothing to do"),
        ({"select": False, "method": "gems"}, "choose a method from 'one-step'"),
        ({"keep": "arm:month", "method": "gems"}, "cannot honour option 'interactions'"),
        ({"keep": "arm:week"}, "'arm:week'"),
        ({"keep": "spline(arm)"}, "needs a continuous column"),
    ],
)
def test_what_cannot_be_held_is_refused(options, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_variables(trial(), "y", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"keep": "arm:month"},
        {"keep": "Month : arm", "interactions": [("arm", "month")]},
        {"keep": "arm:month", "screen_size": 3},
        {"keep": "arm:month", "method": "penalized-em"},
    ],
)
def test_a_kept_interaction_stays_with_its_columns(options):
    chosen = missel.select_variables(trial(), "y", standard_errors="model", **options)
    assert set(chosen.selected) == {"arm", "month", "base", "arm:month"}
    assert chosen.options["keep"][-1] == "arm:month"
    if "method" not in options:
        assert_least_squares(chosen, "y ~ arm * month + base", trial())


def test_a_kept_curve_stays_in_every_resample_and_beside_a_treatment():
    options = {"keep": ["spline(month)", "x0^2"], "treatment": "arm", "bootstrap": 2}
    chosen = missel.select_variables(trial(), "y", **options)
    assert (chosen.stability.frequencies["frequency"][["spline(month)", "x0^2"]] == 1).all()
    assert chosen.findings.tests["role"][["spline(month)", "month", "x1"]].tolist() == [
        "kept", "kept", "candidate",
    ]  # fmt: skip


def test_a_column_wins_over_the_term_that_its_name_spells():
    table = trial().rename(columns={"x0": "arm:month"})
    chosen = missel.select_variables(table, "y", keep="arm:month")
    assert chosen.selected == ["base", "arm:month"]
