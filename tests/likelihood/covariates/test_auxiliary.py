import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess

import missel
from missel.design.prepare import build_design
from missel.likelihood.covariates.auxiliary import Auxiliary
from missel.options.analysis import Options


def table(n, seed, lacking):
    """`z` follows `x` and `y`, and decides which cells are missing."""
    rng = np.random.default_rng(seed)
    w = rng.standard_normal(n)
    x = 0.5 * w + rng.standard_normal(n)
    y = 0.5 * w + x + rng.standard_normal(n)
    z = 0.6 * x + 0.7 * y + 0.5 * rng.standard_normal(n)
    whole = pd.DataFrame({"w": w, "x": x, "y": y, "z": z})
    holed = whole.copy()
    for name in lacking:
        holed.loc[rng.random(n) < expit(1.5 * z - 0.5), name] = np.nan
    return whole, holed


def normal_log_likelihood(theta, w, cells):
    """The three regressions on `w` and on each other, written as one normal law of x, y and z."""
    arrows = np.array([[0, 0, 0], [theta[0], 0, 0], [theta[1], theta[2], 0]])
    total = np.linalg.inv(np.eye(3) - arrows)
    residuals = np.nan_to_num(cells - (theta[3:6] + np.outer(w, theta[6:9])) @ total.T)
    seen = ~np.isnan(cells)
    both = seen[:, :, None] & seen[:, None]
    covariances = np.where(both, total * np.exp(theta[9:]) @ total.T, np.eye(3))
    solved = np.linalg.solve(covariances, residuals[..., None])[..., 0]
    return -((residuals * solved).sum() + np.linalg.slogdet(covariances)[1].sum()) / 2


@pytest.mark.parametrize("lacking", ["x", "y", "xy"])
def test_the_fit_is_that_of_the_joint_normal_law(lacking):
    holed = table(100, 1, lacking)[1]
    holed.loc[::9, "z"] = np.nan
    data = holed["w"].to_numpy(), holed[["x", "y", "z"]].to_numpy()
    theta = optimize.minimize(lambda t: -normal_log_likelihood(t, *data), np.zeros(12)).x
    errors = np.linalg.inv(-approx_hess(theta, normal_log_likelihood, args=data)).diagonal()
    errors = errors * holed["y"].count() / (holed["y"].count() - 3)  # As for least squares.
    options = {"distributions": "normal", "standard_errors": "model"}
    found = missel.fit_mle(holed, "y", auxiliary="z", **options).coefficients.loc[["x", "w"]]
    np.testing.assert_allclose(found["estimate"], theta[[0, 7]], atol=1e-4)
    np.testing.assert_allclose(found["std_error"], errors[[0, 7]] ** 0.5, rtol=2e-3)


def test_holes_that_depend_on_an_auxiliary_column_leave_no_bias():
    whole, holed = table(1500, 2, "y")
    truth = missel.fit_mle(whole, "y", exclude="z").coefficients["estimate"]
    without = missel.fit_mle(holed, "y", exclude="z").coefficients["estimate"]
    informed = missel.fit_mle(holed.assign(z=np.exp(holed["z"])), "y", auxiliary="z")
    assert (without - truth).abs().max() > 0.2
    assert (informed.coefficients["estimate"] - truth).abs().max() < 0.07


@pytest.mark.parametrize(
    "options",
    [
        {"family": "binomial", "bootstrap": 2},
        {"family": "binomial", "method": "penalized-em"},
        {"family": "poisson", "criterion": "cv"},
        {"family": "multinomial"},
        {"time": "time"},
        {"family": "binomial", "mechanism": "selection-model"},
    ],
    ids=str,
)
def test_an_auxiliary_column_is_never_selected_nor_needed_to_predict(options):
    whole, holed = table(250, 3, "x")
    steps = {"poisson": [-1, 0, 1, 2], "multinomial": [-1, 1]}.get(options.get("family"), [0])
    holed["y"] = np.digitize(whole["y"], steps)
    holed["kind"] = np.array(["a", "b", "c", None])[np.digitize(whole["x"], [-1, 0, 1.5])]
    if "time" in options:
        holed["time"] = np.exp(-whole["y"])
    else:
        holed["y"] = holed["y"].mask(holed.index % 20 == 0)
    chosen = missel.select_variables(holed, "y", auxiliary=["z", "kind"], **options)
    assert "x" in chosen.selected
    assert not {"z", "kind"} & {*chosen.selected}
    assert np.isfinite(np.asarray(chosen.predict(holed[["w", "x"]].head()))).all()


def test_rows_far_beyond_those_with_an_outcome_do_not_sharpen_a_curve():
    """Height bends with age most where the outcome was never measured."""
    rng = np.random.default_rng(0)
    age, (e, own) = rng.uniform(0, 20, 600), rng.normal(size=(2, 600))
    frame = pd.DataFrame({"age": age, "height": 30 * np.log1p(age) + 3 * e + 4 * own})
    frame["y"] = np.where((age > 9) & (rng.random(600) < 0.7), 20 * expit(age - 14) + 3 * e, np.nan)
    alone, helped = (
        missel.fit_mle(frame, "y", predictors=["age"], splines=["age"], auxiliary=names)
        for names in ([], ["height"])
    )
    curve, other = (fit.details["curves"].query("percentile != 50") for fit in (alone, helped))
    assert curve["value"].min() > 9
    assert ((other["estimate"] - curve["estimate"]) / curve["std_error"]).abs().max() < 1
    assert (other["std_error"] / curve["std_error"]).between(0.8, 1.1).all()
    assert any("well outside the range" in note.message for note in helped.notes)


@pytest.mark.parametrize("follows", ["x", "y", "product"])
def test_its_regression_has_the_products_only_if_it_follows_them_or_the_outcome(follows):
    rng = np.random.default_rng(1)
    x, z, error, noise = rng.normal(size=(4, 300))
    table = pd.DataFrame({"x": x, "z": z, "product": x * z, "y": x + x * z + error})
    table = table.assign(proxy=table[follows] + noise).drop(columns="product")
    table.loc[::4, "x"] = np.nan
    options = Options(outcome="y", interactions=[["x", "z"]], auxiliary=["proxy"])
    design = build_design(table, options)
    assert Auxiliary.of(design, "auto").needs_derived(design) == (follows != "x")


@pytest.mark.parametrize(("distributions", "gap"), [("normal", 0.01), ("auto", 0.5)])
def test_a_proxy_fills_the_outcomes_that_a_product_carries_far(distributions, gap):
    """The likelihood factors, so the estimates are those of least squares on the outcome filled
    from the proxy and the terms. `auto` gives the proxy one more regressor, the outcome's score."""
    rng = np.random.default_rng(3)
    z, error, noise = rng.normal(size=(3, 400))
    x = 0.7 * z + 0.7 * rng.normal(size=400)
    y = x + 1.5 * x * z + error
    proxy, terms = y + 0.7 * noise, np.column_stack([np.ones(400), x, z, x * z])
    lost, both = rng.random(400) < expit(-1.5 + 0.4 * proxy), np.column_stack([terms, proxy])
    filled = np.where(lost, both @ np.linalg.lstsq(both[~lost], y[~lost])[0], y)
    table = pd.DataFrame({"x": x, "z": z, "proxy": proxy, "y": np.where(lost, np.nan, y)})
    options = {"interactions": [["x", "z"]], "auxiliary": ["proxy"], "distributions": distributions}
    fit = missel.fit_mle(table, "y", **options).coefficients
    gaps = (fit["estimate"] - np.linalg.lstsq(terms, filled)[0]) / fit["std_error"]
    assert gaps.abs().max() < gap
    assert not Auxiliary.of(
        build_design(table, Options(outcome="y", **options)), "auto"
    ).copula.margins


@pytest.mark.parametrize("steepness", [0.0, 2.0])
def test_a_family_that_cannot_fill_its_outcome_warns_if_a_proxy_predicts_the_loss(steepness):
    rng = np.random.default_rng(0)
    x, proxy = rng.normal(size=(2, 300))
    lost = rng.random(300) < expit(x - 1 + steepness * proxy)
    y = np.where(lost, np.nan, rng.binomial(8, expit(x)))
    table = pd.DataFrame({"x": x, "proxy": proxy, "y": y, "tries": 8})
    fit = missel.fit_mle(table, "y", trials="tries", auxiliary=["proxy"])
    assert any("goes with 'proxy'" in text for text in fit.warnings) == bool(steepness)
