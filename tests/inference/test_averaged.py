from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import missel
from missel.design.folds import deal_rows
from missel.design.prepare import build_design
from missel.estimators import MisselClassifier
from missel.options.analysis import Options
from missel.selection.averaging import average_models
from missel.solvers.spike_slab import SCALES, TYPICAL_SCALE
from tests.laws.cross import named
from tests.samples import diagnosed, fitted, mixed_table


def averaged(table, **options):
    return missel.select_variables(table, "y", estimates="averaged", **options)


@pytest.mark.parametrize("seed", [0, 1])
def test_with_few_events_the_risks_are_near_the_exact_posterior_means(seed):
    """By a grid over the intercept and both slopes, for each of the four models."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(100, 2))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = 1.0 * (rng.random(100) < expit(-2.6 + x @ [1.2, 0.4]))
    grid = np.arange(-10, 32) / 10
    b = np.stack(np.meshgrid(np.arange(-22, -4) / 4, grid, grid), axis=-1).reshape(-1, 3)
    risks = expit(b[:, :1] + b[:, 1:] @ x.T)
    slabs = ndtr((grid + 0.05) / SCALES[:, None]) - ndtr((grid - 0.05) / SCALES[:, None])
    one, two = (slabs[:, grid.searchsorted(b[:, j])] for j in (1, 2))
    first, second = b[:, 1] == 0, b[:, 2] == 0
    models = [3 * one * two, one * second, first * two, 3 * (first & second) + 0 * one]
    posterior = SCALES / (TYPICAL_SCALE**2 + SCALES**2) @ np.array(models)
    posterior *= np.where(y, risks, 1 - risks).prod(axis=1)
    posterior /= posterior.sum()

    table = pd.DataFrame(x, columns=["a", "b"]).assign(y=y)
    chosen, exact = averaged(table), posterior.sum(axis=0) @ risks
    ours, mle = (own.predict(table) for own in (chosen, missel.fit_mle(table, "y")))
    assert np.abs(ours - exact).mean() < 0.6 * np.abs(mle - exact).mean()
    assert ours.sum() == pytest.approx(y.sum(), abs=0.02)
    shares = posterior.sum(axis=1)
    inclusion = {"a": shares[0] + shares[1], "b": shares[0] + shares[2]}
    assert chosen.inclusion.to_dict() == pytest.approx(inclusion, abs=0.05)


def test_it_changes_what_predicts_and_nothing_that_is_quoted():
    table = mixed_table("binomial")
    plain, chosen = missel.select_variables(table, "y"), averaged(table)
    for name in ("coefficients", "effects", "evidence"):
        pd.testing.assert_frame_equal(getattr(chosen, name), getattr(plain, name))
    assert plain.inclusion is None
    assert chosen.inclusion.idxmax() == chosen.evidence["p_value"].idxmin()
    rows = table.dropna()
    terms = rows.assign(intercept=1, **{f"stage[{k}]": rows.stage == k for k in ("II", "III")})
    equation = chosen.tables()["equation"].set_index("term")["coefficient"]
    by_hand = expit(terms[equation.index].astype(float) @ equation)
    np.testing.assert_allclose(chosen.predict(rows), by_hand)
    assert np.abs(by_hand - plain.predict(rows)).max() > 0.01
    assert "which predicts" not in repr(chosen).split("The averaged model")[0]


def test_a_confounder_that_does_not_predict_is_not_said_to_matter():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 5)), columns=list("abcty"))
    table = x.assign(t=x.t + x.a, y=x.y + x.b)
    chosen = averaged(table, treatment="t", keep=["c"])
    assert "a" in chosen.selected
    assert chosen.inclusion["a"] < 0.5
    assert chosen.inclusion[["t", "c"]].tolist() == [1, 1]


def test_a_mixtures_inflated_sandwich_does_not_shrink_the_slopes_away():
    (case,) = named("gaussian:errors+holes")
    fit = fitted(case.analysis.table)[1]
    assert not fit.objective.is_likelihood
    inflated = replace(fit.estimates, covariance=50 * fit.estimates.covariance)
    slopes = average_models(replace(fit, estimates=inflated), 1).model.outcome.flat[1:]
    assert np.linalg.norm(slopes) > 0.85 * np.linalg.norm(fit.model.outcome.flat[1:])


def test_validation_repeats_the_averaging_without_each_fold():
    table, options = mixed_table("gaussian", n=60, share=0), {"select": False}
    design = build_design(table, Options.parse({"outcome": "y"}))
    folds, errors = deal_rows(design, Options.parse({"outcome": "y"}), 10, 0), []
    for k in range(10):
        held = table[folds == k]
        errors += list(held.y - averaged(table[folds != k], **options).predict(held))
    right = 1 - np.mean(np.square(errors)) / table.y.var(ddof=0)
    found = averaged(table, validate=1, **options).validation.loc["r2", "validated"]
    assert found == pytest.approx(right, abs=0.002)


def test_few_events_do_not_screen_the_average_but_a_request_does():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(150, 20))).add_prefix("x")
    table = x.assign(y=1.0 * (rng.random(150) < expit(-2.5 + 0.4 * x.sum(axis=1))))
    chosen = diagnosed(table, "y", estimates="averaged")
    assert len(chosen.full) - 1 < len(chosen.inclusion) == 20
    calibration = chosen.diagnostics["apparent_calibration"]
    mean = np.average(calibration["predicted"], weights=calibration["rows"])
    assert mean == pytest.approx(chosen.predict(x).mean())
    estimator = MisselClassifier(options={"estimates": "averaged"}).fit(x, table.y)
    np.testing.assert_allclose(estimator.predict_proba(x)[:, 1], chosen.predict(x))
    asked = averaged(table, screen_size=5)
    assert len(asked.inclusion) == 5
    assert any("only the 5 columns that passed" in note.message for note in asked.notes)
