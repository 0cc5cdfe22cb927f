"""Least squares with holes, when the errors are not normal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import missel
from missel.families.weighing.errors import FAMILY as MIXTURE
from missel.likelihood.errors.mixture import MixtureRows
from missel.likelihood.errors.weights import estimating_jacobian, fix, under_mixture, weigh
from missel.likelihood.estep.completions import COARSE
from missel.likelihood.estep.exact import posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.variance import on_unstable
from tests.samples import fitted


def skewed_errors(seed, n=400):
    """`rare` is noise, and mostly missing."""
    rng = np.random.default_rng(seed)
    z, x = rng.standard_normal((2, n))
    x += z / 2
    table = pd.DataFrame({"z": z, "x": x, "rare": 1.0 * (rng.random(n) < 0.04)})
    holed = table.mask(rng.random((n, 3)) < [0, 0.25, 0.6])
    return holed.assign(y=z / 2 + x + rng.lognormal(size=n))


def test_the_mixtures_integral_is_a_mixture_of_normal_densities():
    shares, means, variances = own = np.array([[0.6, 0.3, 0.1], [-0.5, 0.4, 2], [0.2, 1, 6]])
    y, step = np.linspace(-3, 9, 7), 1e-4

    def density(mean):
        deviations = np.sqrt(variances + 0.3)
        return np.log(stats.norm.pdf((y - mean)[:, None], means, deviations) @ shares)

    g = MIXTURE.integrate(y, np.full(7, 0.2), np.full(7, 0.3), own.ravel())
    up, middle, down = (density(0.2 + s) for s in (step, 0, -step))
    expected = [middle, (up - down) / 2 / step, (up - 2 * middle + down) / step**2]
    np.testing.assert_allclose(g, expected, atol=1e-5)


def test_the_slopes_are_least_squares_on_the_weighted_completions():
    _, fit = fitted(skewed_errors(0))
    x = np.vstack([chunk.regressors[:, :4] for chunk in fit.chunks])
    y = np.concatenate([chunk.responses[0] for chunk in fit.chunks])
    weights = np.concatenate(
        [post.weights for post in weigh(fit.chunks, fit.model, fit.objective.mixture)]
    )
    slopes = np.linalg.solve((x.T * weights) @ x, (x.T * weights) @ y)
    np.testing.assert_allclose(fit.model.slopes[:4], slopes, atol=5e-4)


def test_the_jacobian_matches_finite_differences_of_the_estimating_equation():
    _, fit = fitted(skewed_errors(1, 200))
    model, size = fit.model, fit.model.outcome.size

    def equation(k, step):
        moved = model.outcome.moved(step * np.eye(size)[k])
        moved = replace(model, outcome=moved)
        chunks = fix(weigh(fit.chunks, moved, fit.objective.mixture))
        return sum(row_scores(posterior(chunk, moved), True).sum(axis=0) for chunk in chunks)

    numeric = np.array([equation(k, -1e-5) - equation(k, 1e-5) for k in range(size)]).T / 2e-5
    found = estimating_jacobian(fit.chunks, model, fit.objective.mixture, whole=True)[:, :size]
    np.testing.assert_allclose(found, numeric, atol=1e-3)


def test_an_outlier_does_not_make_a_rare_noise_column_an_effect():
    """These two tables are among those in which normal errors are fooled."""
    tables = [skewed_errors(seed, 1000) for seed in range(2)]
    normal = [missel.select_variables(t, "y", distributions="normal").selected for t in tables]
    default = [missel.select_variables(t, "y") for t in tables]
    assert all("rare" in selected for selected in normal)
    assert not any("rare" in found.selected for found in default)
    assert all("x" in found.selected for found in default)
    assert "mixture fitted to the residuals" in " ".join(default[0].changes["message"])


def test_without_holes_skewed_errors_give_least_squares():
    table = skewed_errors(2).dropna()
    x = np.column_stack([np.ones(len(table)), table[["z", "x", "rare"]]])
    found = missel.fit_mle(table, "y", distributions="flexible").coefficients["estimate"]
    np.testing.assert_allclose(found, np.linalg.lstsq(x, table["y"])[0], atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "penalized-em"},
        {"criterion": "cv", "folds": 2},
        {"mechanism": "selection-model", "missingness": {"x": ["y"]}},
        {"weights": "w", "keep": ["z"], "interactions": [["z", "x"]]},
    ],
    ids=str,
)
def test_the_mixture_serves_the_other_options(options):
    table = skewed_errors(5, 300).drop(columns="rare").assign(w=np.tile([1.0, 2.0], 150))
    table.loc[:9, "y"] = np.nan
    table = table if "weights" in options else table.drop(columns="w")
    found = missel.select_variables(table, "y", **options)
    estimate, error = found.coefficients.loc["x", ["estimate", "std_error"]]
    assert found.converged
    assert abs(estimate - 1) < 3 * error < 0.8


def test_imputed_outcomes_keep_their_skew():
    table = skewed_errors(4).drop(columns="rare")
    table.loc[::2, "y"] = np.nan
    long = missel.draw_imputations(table, "y", count=4)
    drawn = long[(long[".imp"] > 0) & (long[".id"] % 2 == 1)]
    assert stats.skew(drawn["y"] - drawn["x"] - drawn["z"] / 2) > 1.5


def test_errors_that_grow_with_a_complete_column_do_not_shrink_the_slopes():

    rng = np.random.default_rng(3)
    a = rng.standard_normal(3000)
    b = 0.5 * a + rng.standard_normal(3000)
    whole = pd.DataFrame({"a": a, "b": b, "y": a + b + np.exp(0.7 * a) * rng.standard_normal(3000)})
    table = whole.assign(b=whole["b"].mask(rng.random(3000) < np.where(whole["y"] > 0, 0.7, 0.1)))
    _design, fit = fitted(table)
    log_scale = under_mixture(fit.model, fit.objective.mixture).outcome.scale_slopes
    assert log_scale[1:] == pytest.approx([0.7 * a.std(), 0], abs=0.07)
    found = fit.estimates.table()
    assert (np.abs(found["estimate"] - [0, 1, 1]) < 2 * found["std_error"]).all()


def test_a_sandwich_that_dwarfs_the_models_variance_for_most_terms_is_warned_of():
    (note,) = on_unstable(np.diag([36.0, 25.0, 1.0]), np.eye(3))
    assert note.is_warning
    assert "about 5 times" in note.message
    assert not on_unstable(np.diag([100.0, 4.0, 1.0]), np.eye(3))


def test_the_iteration_does_not_run_away_when_the_variance_falls_a_hundredfold():
    """Filling a factor that all but fixes the outcome starts it with far too large a variance."""
    rng = np.random.default_rng(0)
    grade = rng.integers(12, size=600)
    table = pd.DataFrame({"grade": [f"g{k:02}" for k in grade], "x": rng.normal(size=600)})
    table["y"] = grade + 0.03 * rng.standard_t(3, 600)
    holed = table.mask(rng.random((600, 3)) < [0.1, 0.1, 0])
    design, fit = fitted(holed, distributions="flexible")
    rows, start = MixtureRows.start(fit.objective, fit.model)
    found = rows.redrawn(start, (1,), COARSE).maximise(start, 0.1)
    assert found.converged
    assert found.iterations < 20
    errors = (table["y"] - grade).std() / design.outcome.scale
    assert np.sqrt(found.model.outcome.dispersion) == pytest.approx(errors, rel=0.15)


def test_overdispersed_counts_are_not_taken_for_a_flat_equation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    table = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(2 + x / 3) * rng.gamma(0.7, 1.4, 500))})
    fit = missel.fit_mle(table.assign(x=table["x"].mask(table.index < 20)), "y", family="poisson")
    (warning,) = fit.warnings
    assert "The counts vary" in warning
