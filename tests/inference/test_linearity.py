import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from scipy.special import expit

import missel
from missel.inference.linearity import _powers, check_linearity
from missel.likelihood.estep.exact import posterior
from tests.likelihood.test_curves import basis, curved_table
from tests.samples import fitted, outcome_of


def curvature_warnings(result):
    return [text for text in result.warnings if "curved" in text]


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("call", [missel.select_variables, missel.fit_mle])
def test_a_curved_column_gets_one_warning_whose_line_ends_it(call, holes):
    table = curved_table(holes=holes)
    (warning,) = curvature_warnings(call(table, "y", splines=["noise"]))
    pasted = yaml.safe_load(warning.split("`")[1])
    assert pasted == {"splines": ["noise", "age"]}
    assert not call(table, "y", **pasted).warnings


def test_on_complete_rows_it_is_the_smaller_of_rao_s_statistic_and_the_robust_one():
    table = curved_table("binomial")
    design, fit = fitted(table)
    x, added = sm.add_constant(table.drop(columns="y")), basis(table["age"], table["age"])
    null = sm.GLM(table["y"], x, sm.families.Binomial()).fit()
    variance = (null.mu * (1 - null.mu))[:, None]
    left = added - x.to_numpy() @ np.linalg.solve(x.T @ (variance * x), x.T @ (variance * added))
    robust = sm.OLS(np.ones(len(x)), left * null.resid_response.to_numpy()[:, None]).fit()
    expected = min(null.score_test(exog_extra=added)[0][0], len(x) - robust.ssr)
    found = check_linearity(design, fit, np.array([0]))
    assert found["chi_square"][0] == pytest.approx(expected, rel=1e-4)


def test_the_scores_of_exactly_integrated_cells_are_those_of_quadrature():
    table = curved_table("binomial").drop(columns="noise")
    _, fit = fitted(
        table.assign(age=table["age"].mask(table.index % 3 == 0))
        .eval("dose = dose - age / 9")
        .fillna({"dose": 0})
    )
    post = posterior(fit.chunks[0], fit.model)
    slope, (mean, variance) = fit.model.slopes[1], post.predictor
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    x = post.filled[:, 1:2] + np.sqrt(variance)[:, None] / slope * nodes
    y, chance = (
        post.chunk.responses[0][:, None],
        expit(mean[:, None] + np.sqrt(variance)[:, None] * nodes),
    )
    masses = weights * np.where(y, chance, 1 - chance)
    masses /= masses.sum(axis=1, keepdims=True)
    for (found,), factor in zip(_powers(post, np.array([1])), (1, y - chance), strict=True):
        expected = np.column_stack([(masses * x**k * factor).sum(axis=1) for k in (2, 3)])
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["unequal variance", "rare events", "holes"])
def test_a_straight_effect_of_a_skewed_column_is_rejected_at_the_nominal_rate(kind):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(6 if kind == "holes" else 25):
        x = np.exp(0.6 * rng.standard_normal((300, 3)) + 0.4 * rng.standard_normal((300, 1)))
        eta = x @ [0.5, 0.6, -0.4]
        if kind == "unequal variance":
            y = eta + x[:, 0] * rng.standard_normal(300)
        else:
            y = outcome_of(rng, "binomial", eta - (4 if kind == "rare events" else 1))
        hidden = rng.random(x.shape) < (kind == "holes") * np.outer(0.1 + 0.4 * (y > 0), [0, 1, 1])
        table = pd.DataFrame(x, columns=list("abc")).mask(hidden).assign(y=y)
        p_values += check_linearity(*fitted(table), np.arange(3))["p_value"].tolist()
    assert np.mean(np.array(p_values) < 0.05) < 0.1
    assert 0.35 < np.mean(p_values) < 0.7


def test_a_slight_curve_in_a_large_table_is_significant_and_gets_no_warning():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(20_000)
    table = pd.DataFrame({"x": x, "y": x + 0.08 * x * x + rng.standard_normal(len(x))})
    assert check_linearity(*fitted(table), np.arange(1))["p_value"][0] < 1e-20
    assert not curvature_warnings(missel.fit_mle(table, "y"))
