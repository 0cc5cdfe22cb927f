from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import missel
from missel import stages
from missel.chains.estimates import penalised_estimate
from missel.chains.fit import fit_chain
from missel.chains.path import penalty_of
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.path import Candidate
from missel.pipeline.store.codec import load, save
from missel.selection.quadratic import one_step_path
from missel.studies import shi
from tests.samples import mixed_table

ORDER = ["age", "dose", "smoker", "stage", "noise"]


def pairs(chain):
    return set(chain.edges["source"] + ">" + chain.edges["target"])


def regression(table, response, predictors, family):
    x = pd.DataFrame({"intercept": 1.0}, index=table.index).join(table[list(predictors)])
    x = pd.get_dummies(x, drop_first=True, dtype=float)
    x.columns = [name.replace("_", "[") + "]" * ("_" in name) for name in x]
    if family == "gaussian":
        return sm.OLS(table[response], x).fit()
    model = {"binomial": sm.Logit, "multinomial": sm.MNLogit, "poisson": sm.Poisson}[family]
    return model(table[response], x).fit(disp=False)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_on_complete_data_each_regression_is_that_of_statsmodels(family):
    table = mixed_table(family, n=400, share=0)
    chain = missel.select_chain(table, "y", family=family, chain=ORDER)
    assert chain.order == [*ORDER, "y"]
    assert {"smoker>stage", "dose>noise", "dose>y"} <= pairs(chain)
    total = 0.0
    for name, own in chain.families.items():
        fit = regression(table, name, chain.edges.query("target == @name")["source"], own)
        labels = ["stage[II]", "stage[III]"] if own == "multinomial" else [name]
        for k, label in enumerate(labels):
            found = chain.coefficients.xs(label)
            for ours, theirs in (("estimate", fit.params), ("std_error", fit.bse)):
                expected = pd.DataFrame(theirs).iloc[:, k][found.index]
                np.testing.assert_allclose(found[ours], expected, rtol=1e-4, atol=1e-5)
        total += fit.llf
    assert chain.log_likelihood == pytest.approx(total, abs=1e-4)


def test_the_search_finds_the_best_subset_of_every_regression():
    table = mixed_table("binomial", n=150, seed=3, share=0)
    chain = missel.select_chain(table, "y", chain=ORDER, criterion="bic")
    for k, (name, family) in enumerate(chain.families.items()):
        subsets = [s for size in range(k + 1) for s in combinations(chain.order[:k], size)]
        best = min(subsets, key=lambda subset: regression(table, name, subset, family).bic)
        assert chain.edges.query("target == @name")["source"].tolist() == list(best)


def test_with_holes_the_estimates_maximise_a_likelihood_written_out_by_hand():
    rng = np.random.default_rng(0)
    a = 3 + 2 * rng.standard_normal(300)
    b = a + rng.standard_normal(300)
    table = pd.DataFrame({"a": a, "b": b, "c": 1 - 2 * b + 3 * rng.standard_normal(300)})
    table = table.mask(rng.random(table.shape) < 0.25).dropna(how="all")
    chain = missel.select_chain(table, chain=["a", "b", "c"])
    assert pairs(chain) == {"a>b", "b>c"}
    cells, seen = table.to_numpy(), table.notna().to_numpy()

    def loss(theta):
        spread = np.linalg.inv(np.eye(3) - np.diag(theta[[2, 4]], -1))
        mean, covariance = spread @ theta[[0, 1, 3]], spread * np.exp(theta[5:]) @ spread.T
        return -sum(
            multivariate_normal(mean[own], covariance[own][:, own])
            .logpdf(cells[(seen == own).all(axis=1)][:, own])
            .sum()
            for own in np.unique(seen, axis=0)
        )

    best = minimize(loss, np.array([3, 0, 1, 1, -2, 1.4, 0, 2.2]))
    np.testing.assert_allclose(chain.coefficients["estimate"], best.x[:5], atol=1e-4)
    assert chain.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    hessian = sm.tools.numdiff.approx_hess(best.x, loss)
    errors = np.sqrt(np.linalg.inv(hessian).diagonal()[:5])
    counts = seen.sum(axis=0)[[0, 1, 1, 2, 2]]
    errors *= np.sqrt(counts / (counts - [1, 2, 2, 2, 2]))  # As for least squares.
    np.testing.assert_allclose(chain.coefficients["std_error"], errors, rtol=1e-4)


def test_drawn_cells_give_the_likelihood_of_direct_integration():
    table = shi.model_2c(np.random.default_rng(0), 300).table[["x5", "x4"]]
    chain = missel.select_chain(table, chain=["x5", "x4"])
    (x, z), grid = table.to_numpy().T, np.linspace(-8, 8, 801)
    values = np.where(np.isnan(x)[:, None], grid, x[:, None])
    widths = np.where(np.isnan(x), grid[1] - grid[0], 1 / len(grid))

    def loss(theta):
        density = np.exp(-(((values - theta[0]) / theta[3]) ** 2) / 2) / theta[3]
        chance = 1 / (1 + np.exp((1 - 2 * z[:, None]) * (theta[1] + theta[2] * values)))
        joint = density * np.nan_to_num(chance, nan=1.0) / np.sqrt(2 * np.pi)
        return -np.log(joint.sum(axis=1) * widths).sum()

    best = minimize(loss, np.array([0, 0, 2.0, 1]))
    np.testing.assert_allclose(chain.coefficients["estimate"], best.x[:3], atol=1e-3)
    assert chain.log_likelihood == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize("options", [{}, shi.THESIS, {"penalty": "adaptive-lasso", "refit": False}])
def test_the_answer_does_not_depend_on_units_or_on_any_order_in_the_table(options):
    table = mixed_table("binomial", n=300)
    changed = table.iloc[::-1, ::-1].assign(
        dose=table["dose"] * 1000 - 7, stage=table["stage"].replace({"I": "IV"})
    )
    one, other = (missel.select_chain(own, "y", **options) for own in (table, changed))
    assert one.order == other.order
    assert one.order[0] == "age"
    assert "dose>y" in pairs(one)
    pd.testing.assert_frame_equal(one.edges, other.edges, atol=1e-4)
    before, after = (
        c.coefficients.loc[("y", "dose"), ["estimate", "std_error"]] for c in (one, other)
    )
    np.testing.assert_allclose(before.astype(float), 1000 * after.astype(float), rtol=1e-4)


def test_the_published_setting_scores_by_the_quadratic_and_says_that_it_shrinks():
    table = mixed_table("gaussian", n=300)
    chain = missel.select_chain(table, "y", **shi.THESIS)
    full = chain.path.iloc[-1]
    assert full["size"] == 15
    expected = full["degrees_of_freedom"] * np.log(300) - 2 * full["log_likelihood"]
    assert chain.criteria["bic"].iloc[-1] == pytest.approx(expected)
    assert (
        chain.criteria["bic"].tolist()
        != missel.select_chain(table, "y", refit=False).criteria["bic"].tolist()
    )
    assert any("penalised" in note.message for note in chain.notes)


def test_double_bic_is_twice_equation_4_22_and_a_raw_strength_is_in_the_columns_units():
    rng = np.random.default_rng(0)
    a = 5 * rng.standard_normal(200)
    table = pd.DataFrame({"a": a, "b": 0.4 * a + 3 * rng.standard_normal(200)})
    given = {"penalty": "lasso", "penalty_scale": "raw", "refit": False, "criterion": "double-bic"}
    chain = missel.select_chain(table, chain=["a", "b"], **given)
    price = chain.path["degrees_of_freedom"] * np.log(200)
    np.testing.assert_allclose(chain.criteria["double-bic"] - chain.criteria["bic"], price)
    # The lasso empties the chain once n times the strength reaches the score at zero.
    slope = np.polyfit(a, table["b"], 1)[0]
    threshold = a.var() * slope / np.var(table["b"] - slope * a)
    assert threshold <= chain.path["strength"][0] < 1.15 * threshold


def test_the_strength_is_a_threshold_on_a_coefficient_over_its_residual_deviation():
    rng = np.random.default_rng(0)
    a = rng.standard_normal(200)
    table = pd.DataFrame({"a": a, "b": a + 0.3 * rng.standard_normal(200)})
    chain = missel.select_chain(table, chain=["a", "b"], penalty="lasso", refit=False)
    r = table["a"].corr(table["b"])
    # The empty chain's strength is the last of the grid above the soft threshold.
    assert 1 < chain.path["strength"].iloc[0] / (r / np.sqrt(1 - r**2)) < 1.15


def test_shrinking_a_lone_edge_leaves_its_z_value_as_it_was():
    rng = np.random.default_rng(0)
    a = rng.standard_normal(400)
    table = pd.DataFrame({"a": a, "b": 0.16 * a + rng.standard_normal(400)})
    options = Options(task="chain", chain=["a", "b"], refit=False)
    design = build_design(table, options)
    fit = fit_chain(design, options)
    ((support, point),) = one_step_path(
        penalty_of(fit, options), fit.information, fit.estimates, 0.14
    ).items()
    candidate = Candidate(np.array(support), point.slopes, 3, 0.0, point.strength)
    variance = penalised_estimate(fit, candidate, options).covariance[-1, -1]
    plain = sm.OLS(table["b"], sm.add_constant(table["a"])).fit()
    assert point.slopes[-1] < 0.8 * fit.estimates[-1]
    assert point.slopes[-1] / variance**0.5 == pytest.approx(plain.tvalues["a"], rel=0.01)


@pytest.mark.slow
def test_the_published_setting_keeps_noise_out_of_tight_regressions():
    arm = shi.STUDIES["shi-1a-n200"].arms[0]
    runs = [arm.run(shi.model_1a(np.random.default_rng(seed), 200)) for seed in range(30)]
    assert np.mean([run["false_positives"] for run in runs]) <= 0.5
    assert not any(run["false_negatives"] for run in runs)


def test_a_stored_path_gives_the_same_chain_with_no_second_fit(tmp_path, monkeypatch):
    table, options = mixed_table("binomial", n=150), Options(task="chain", outcome="y")
    expected, screened = missel.select_chain(table, "y"), stages.screen(table, options)
    save(tmp_path / "select.parquet", stages.select(screened, None, options))
    monkeypatch.delattr("missel.chains.task.fit_chain")
    chain = stages.tune(lambda: table, screened, None, load(tmp_path / "select.parquet"), options)
    pd.testing.assert_frame_equal(chain.coefficients, expected.coefficients)


def test_a_sparse_chain_sheds_the_ridge_that_few_complete_rows_put_on_the_full_one():
    rng = np.random.default_rng(0)
    table = (
        pd.DataFrame(rng.standard_normal((120, 8)) * [10, *[1] * 7]).cumsum(axis=1).add_prefix("x")
    )
    table = table.mask(rng.random(table.shape) < np.array([0, 0, *[0.35] * 6]))
    chain = missel.select_chain(table, chain=list(table))
    assert any("few rows" in note.message for note in chain.notes)
    expected = regression(table, "x1", ["x0"], "gaussian").params
    np.testing.assert_allclose(chain.coefficients.xs("x1")["estimate"], expected, atol=1e-4)


def test_unrelated_columns_get_no_edge():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.random((200, 3)) < 0.5, columns=["a", "b", "c"]).astype(float)
    chain = missel.select_chain(table.mask(rng.random(table.shape) < 0.1))
    assert chain.edges.empty
    assert chain.summary()["selected"] == []
    assert chain.events == dict.fromkeys(chain.order, "1")
    assert chain.headline().startswith("Selected 0 of the 3")


def test_separation_is_named_and_the_estimates_stay_finite():
    table = mixed_table("gaussian", n=200, share=0.1)
    table["old"] = (table["age"] > 55).astype(float)
    chain = missel.select_chain(table, "y", chain=["age", "old"])
    assert "age>old" in pairs(chain)
    assert chain.converged
    assert any(
        "Separation in the regressions of 'old' by 'age'" in note.message for note in chain.notes
    )
    assert np.isfinite(chain.coefficients["std_error"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chain": ["agee"]}, "Did you mean 'age'"),
        ({"chain": ["age", "dose", "age"]}, "'age' twice"),
        ({"chain": ["y", "age"], "outcome": "y"}, "outcome ends the chain"),
        ({"chain": ["age"], "exclude": ["age"]}, "leaves out"),
        ({"predictors": ["age"]}, "at least 2 usable columns"),
        ({"family": "poisson"}, "needs an outcome"),
        ({"event": "1"}, "needs an outcome"),
    ],
)
def test_a_mistaken_chain_is_refused(options, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_chain(mixed_table("gaussian"), **options)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((200, 60), {}, "1,830 coefficients.*task 'graph'"),
        ((12, 14), {}, "only 12 rows.*task 'graph'"),
        ((40, 10), {"information": "scores"}, "40 rows for 55"),
    ],
)
def test_a_table_too_wide_for_the_full_chain_is_refused(shape, options, message):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal(shape)).add_prefix("x")
    with pytest.raises(missel.InputError, match=message):
        missel.select_chain(table, **options)


def test_the_normal_models_have_the_coefficients_that_the_thesis_prints():
    for size, related, printed in ((10, 5, [1.45, -1.47, 1.16, -0.64]), (6, 3, [1.14, -0.71])):
        covariance = shi.normal_covariance(size, related)
        slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
        np.testing.assert_allclose(slopes, np.pad(printed, (0, size - related)), atol=0.01)


@pytest.mark.parametrize("name", ["1a-n800", "1b-case3-n800", "2a-n600", "2b-n600", "2c-n600"])
def test_a_large_sample_of_each_design_gives_its_chain_back(name):
    study = shi.STUDIES[f"shi-{name}"]
    measures = study.arms[-1].run(study.draw(np.random.default_rng(0), n=1000))
    assert measures["false_negatives"] == 0
    assert measures["false_positives"] <= 1
