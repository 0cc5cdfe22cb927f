import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import missel
from missel.design.folds import trial_rows
from missel.design.prepare import build_design
from missel.likelihood.errors.mixture import MixtureRows
from missel.likelihood.errors.projection import ProjectedRows
from missel.options.analysis import Options
from tests.samples import fitted


def tables(outcome, n=800):
    rng = np.random.default_rng(1)
    x = (rng.normal(size=(n, 3)) + 0.6 * rng.normal(size=(n, 1))) / 1.17
    eta, error = x @ [0.3, 0.5, 0.0], rng.normal(size=n)
    y = {"wage": np.exp(eta + 0.3 * error), "skewed errors": eta + np.exp(error)}[outcome]
    whole = pd.DataFrame(x, columns=["age", "a", "b"]).assign(y=y)
    chance = np.outer(expit(-1.5 + 1.4 * (y > y.mean()) + 0.5 * x[:, 0]), [0, 1, 1, 0])
    return whole, whole.mask(rng.random(whole.shape) < chance)


def test_an_outcome_that_is_not_linear_keeps_the_slopes_of_the_complete_table():
    whole, holed = tables("wage")
    before = sm.OLS(whole["y"], sm.add_constant(whole[["age", "a", "b"]])).fit().params[1:]
    fit, mixture = (missel.fit_mle(holed, "y", distributions=d) for d in ("auto", "flexible"))
    assert fit.log_likelihood is None
    assert any("richer model" in note.message for note in fit.notes)
    gaps = [(own.coefficients["estimate"][before.index] - before).abs() for own in (fit, mixture)]
    assert (gaps[0] < fit.coefficients["std_error"][before.index]).all()
    assert gaps[0].max() < gaps[1].max()


def test_errors_of_one_law_stay_with_the_mixture():
    assert isinstance(fitted(tables("skewed errors")[1])[1].objective, MixtureRows)


def test_the_influences_are_the_estimates_derivatives_in_the_weights(monkeypatch):
    monkeypatch.setattr("missel.likelihood.errors.projection.TOLERANCE", 1e-10)
    monkeypatch.setattr("missel.likelihood.errors.projection.LEAST_KNOWN", 0.0)
    design, fit = fitted(tables("wage")[1])
    assert isinstance(fit.objective, ProjectedRows)
    direction = np.where(design.complete, 1.0, -1.0) * np.sign(design.values[:, 0])
    up, down = (
        fit.objective.reweighted(1 + step * direction).maximise(fit.model, 1e-10).model.outcome.flat
        for step in (0.02, -0.02)
    )
    influence = direction @ fit.objective.influences(fit.model, fit.bread)
    assert (up - down) / 0.04 == pytest.approx(influence, abs=0.03 * np.abs(influence).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "kind"), [("wage", ProjectedRows), ("skewed errors", MixtureRows)]
)
def test_a_trial_on_part_of_a_long_table_decides_as_the_whole_would(outcome, kind, monkeypatch):
    holed = tables(outcome, n=6000)[1]
    design, fit = fitted(holed)
    assert len(trial_rows(design)) == 1500
    monkeypatch.setattr("missel.design.folds.TRIAL_ROWS", 10**9)
    whole = fitted(holed)[1]
    assert isinstance(fit.objective, kind)
    assert isinstance(whole.objective, kind)
    np.testing.assert_allclose(fit.estimates.values, whole.estimates.values, rtol=1e-9)


def test_the_rows_of_a_trial_hold_every_level_whatever_the_order_of_the_table():
    table, options = tables("wage", n=6000)[1], Options.parse({"outcome": "y"})
    table["site"] = np.where(np.arange(6000) < 9, "rare", "usual")
    parts = [own.index[trial_rows(build_design(own, options))] for own in (table, table.iloc[::-1])]
    assert set(parts[0]) == set(parts[1]) >= set(range(9))
