"""The checks of the outcome's variance, and the sandwich."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml

import missel
from missel.likelihood.information.dispersion import check_variance
from tests.samples import fitted


def columns(rng, n=500):
    return pd.DataFrame(rng.standard_normal((n, 6)), columns=list("abcdef"))


def unequal(seed=0):
    table = columns(rng := np.random.default_rng(seed))
    return table.assign(y=table["b"] + np.exp(0.6 * table["a"]) * rng.standard_normal(500))


def overdispersed(seed=0):
    table = columns(rng := np.random.default_rng(seed))
    return table.assign(y=rng.poisson(np.exp(2.5 + table["a"] / 2) * rng.gamma(1.5, 1 / 1.5, 500)))


def errors(table, **options):
    return missel.fit_mle(table, "y", **options).coefficients["std_error"]


@pytest.mark.parametrize(("asked", "kind"), [("auto", "HC3"), ("robust", "HC3"), ("model", None)])
def test_unequal_variance_gets_the_sandwich_of_statsmodels(asked, kind):
    table = unequal()
    model = sm.OLS(table["y"], sm.add_constant(table.drop(columns="y")))
    expected = model.fit(cov_type=kind or "nonrobust").bse
    np.testing.assert_allclose(errors(table, standard_errors=asked), expected, rtol=1e-6)


def test_overdispersed_counts_get_the_sandwich_and_a_warning():
    table = overdispersed()
    x = sm.add_constant(table.drop(columns="y"))
    fit = sm.GLM(table["y"], x, sm.families.Poisson()).fit()
    bread = fit.normalized_cov_params.to_numpy()
    scaled = fit.resid_response / (1 - fit.get_hat_matrix_diag())
    influences = x.mul(scaled, axis=0).to_numpy() @ bread
    found = missel.fit_mle(table, "y", family="poisson")
    expected = np.sqrt((influences**2).sum(axis=0))
    np.testing.assert_allclose(found.coefficients["std_error"], expected, rtol=1e-5)
    assert any("family: negative-binomial" in warning for warning in found.warnings)


def test_overdispersion_reaches_the_criterion():
    def false_columns(**options):
        found = (
            missel.select_variables(overdispersed(seed), "y", family="poisson", **options)
            for seed in range(5)
        )
        return sum(len(set(one.selected) ^ {"a"}) for one in found)

    assert false_columns(standard_errors="model") > 5
    assert false_columns() <= 1


def test_clusters_reach_the_criterion():
    rng = np.random.default_rng(0)
    table = columns(rng, 60).loc[np.arange(60).repeat(15)].rename_axis("school").reset_index()
    table["y"] = table["a"] + rng.standard_normal(60).repeat(15) + rng.standard_normal(900) / 2
    plain = missel.select_variables(table, "y", clusters="school", standard_errors="model")
    assert len(plain.selected) > 2
    assert missel.select_variables(table, "y", clusters="school").selected == ["a"]


def test_equal_variance_passes_although_holes_depend_on_the_outcome():
    for seed in range(10):
        table = columns(rng := np.random.default_rng(seed), 1000)
        y = table["a"] + 2 * table["b"] + rng.standard_normal(1000)
        table[["b", "c"]] = table[["b", "c"]].mask(
            rng.random((1000, 2)) < 0.7 * (y > 0).to_numpy()[:, None]
        )
        design, fit = fitted(table.assign(y=y), distributions="normal")
        assert not check_variance(design, fit.chunks, fit.model).failed


def test_a_spread_that_grows_with_the_mean_gets_a_line_that_ends_it():
    table = columns(rng := np.random.default_rng(0))
    table["y"] = np.exp(3 + table["a"] / 2 + rng.standard_normal(500) / 3)
    assert len(missel.fit_mle(table, "y").warnings) == 1
    (warning,) = missel.fit_mle(table, "y", family="gaussian").warnings
    line = yaml.safe_load(warning[warning.index("derive:") :])
    assert missel.fit_mle(table, "log_y", **line).warnings == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outcome": "count", "family": "poisson"},
        {"outcome": "died", "time": "months"},
        {"clusters": "ward"},
        {"groups": "ward"},
    ],
    ids=str,
)
def test_a_level_of_one_row_is_not_made_certain_by_a_sandwich(options):
    rng = np.random.default_rng(0)
    table = columns(rng, 200)[["a", "b"]].assign(kind=["rare", *rng.choice(["p", "q"], 199)])
    table = table.assign(y=table["a"] + rng.standard_normal(200), count=1 + rng.poisson(3, 200))
    table = table.assign(died=np.arange(200) % 5 < 4, months=[0.7, *rng.exponential(size=199)])
    table = table.assign(ward=np.arange(200) % 40, b=table["b"].mask(np.arange(200) % 4 == 0))
    options = {"outcome": "y", "predictors": ["a", "b", "kind"]} | options
    plain = {name: value for name, value in options.items() if name != "clusters"}
    model = missel.fit_mle(table, **plain, standard_errors="model")
    robust = missel.fit_mle(table, **options, standard_errors="robust")
    ratio = (robust.coefficients / model.coefficients).loc["kind[rare]", "std_error"]
    assert 0.95 < ratio < 1.5


@pytest.mark.parametrize("treated", [1, 3])
def test_a_level_of_few_clusters_has_the_variance_of_their_means(treated):
    rng, ward = np.random.default_rng(0), np.arange(200).repeat(10)
    table = pd.DataFrame({"ward": ward, "treated": ward < treated, "x": rng.standard_normal(2000)})
    table["y"] = rng.standard_normal(200)[ward] + rng.standard_normal(2000)
    fit = missel.fit_mle(table, "y", clusters="ward")
    exact = np.sqrt((1 + 1 / 10) * (1 / treated + 1 / (200 - treated)))
    assert fit.coefficients["std_error"].iloc[1] == pytest.approx(exact, rel=0.15)
    assert any("fewer than 5 clusters" in note.message for note in fit.notes)


@pytest.mark.parametrize("between", [0, 5])
def test_a_change_within_one_treated_cluster_has_the_variance_of_its_two_means(between):
    rng, rows = np.random.default_rng(0), np.arange(2000)
    table = pd.DataFrame({"ward": rows // 20, "treated": rows < 20, "after": rows % 2 == 0})
    table["y"] = rng.standard_normal(2000) + between * rng.standard_normal(100)[rows // 20]
    found = errors(table, clusters="ward", interactions=[["treated", "after"]]).iloc[-1]
    assert found == pytest.approx(np.sqrt(2 / 10), rel=0.15)


def test_a_product_of_one_row_with_a_hole_keeps_the_models_variance():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"u": np.arange(200) <= 100, "v": np.arange(200) >= 100})
    table.loc[:40, "u"] = False
    table = table.assign(b=rng.standard_normal(200), y=rng.standard_normal(200))
    table.loc[90:110, "b"] = np.nan
    robust, model = (
        errors(table, interactions=[["u", "v"]], standard_errors=kind).iloc[-1]
        for kind in ("robust", "model")
    )
    assert robust == pytest.approx(model, rel=0.15)
