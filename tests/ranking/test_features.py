"""One feature's estimate and test, against other programs and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from missel.ranking.block import Block
from missel.ranking.censored import Censored, fit_censored
from missel.ranking.comparison import Comparison
from missel.ranking.features import rank_block
from missel.ranking.shared import Shared
from tests.ranking.tables import features, ranking_of

NUMBERS = ["estimate", "std_error", "p_value"]


def regression(table, name, regressors, **fit):
    rows = table.dropna(subset=[name, *regressors])
    return sm.OLS(rows[name], sm.add_constant(rows[regressors].astype(float))).fit(**fit)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize("binary", [True, False])
def test_each_feature_is_regressed_on_the_outcome_and_the_kept_columns(rng, binary):
    age, y = rng.normal(60, 9, 90), rng.uniform(0, 40, 90)
    y = 1.0 * (y > 20) if binary else y
    cells = rng.uniform(-2, 2, (90, 4)) + 0.1 * age[:, None] + np.outer(y / y.std(), [0.4, 0, 0, 0])
    cells[rng.random(cells.shape) < 0.15] = np.nan
    y[:3], age[2:7] = np.nan, np.nan
    table = features(cells * [1, 1e3, 1e-3, 1], y=y, age=age)
    ranking = ranking_of(table, keep=["age"])
    assert (ranking.n_used, ranking.n_without_kept, ranking.adjusted_for) == (83, 4, ("age",))
    assert ranking.table.index[0] == "g0"
    assert len(ranking.table) == 4
    for name, row in ranking.table.iterrows():
        fit = regression(table, name, ["y", "age"])
        wanted = [fit.params["y"], fit.bse["y"], fit.pvalues["y"], fit.nobs]
        assert row[[*NUMBERS, "measured"]].tolist() == pytest.approx(wanted, rel=1e-6)
    wanted = stats.false_discovery_control(ranking.table["p_value"])
    np.testing.assert_allclose(ranking.table["q_value"], wanted)


def test_classes_have_an_analysis_of_variance_and_each_its_difference(rng):
    y = np.repeat(["a", "b", "c"], 15)
    table = features(rng.uniform(size=(45, 2)) - 0.3 * (y == "c")[:, None], y=y)
    row, by_class = ranking_of(table).table.loc["g0"], table.groupby("y")["g0"]
    assert row["p_value"] == pytest.approx(stats.f_oneway(*(own for _, own in by_class)).pvalue)
    differences = by_class.mean() - by_class.mean()["a"]
    assert row["comparison"] == "c vs a"
    found = row[["estimate[b vs a]", "estimate[c vs a]", "estimate"]].tolist()
    assert found == pytest.approx(differences[["b", "c", "c"]].tolist())


def test_matched_pairs_have_the_paired_t_test(rng):
    cells = rng.uniform(size=(40, 2)) + np.repeat(rng.normal(0, 5, (20, 2)), 2, axis=0)
    cells[1::2] += 0.2
    table = features(cells, y=np.arange(40) % 2, pair=np.arange(40) // 2)
    row, gaps = ranking_of(table, matched="pair").table.loc["g0"], cells[1::2, 0] - cells[::2, 0]
    wanted = [gaps.mean(), stats.sem(gaps), stats.ttest_1samp(gaps, 0).pvalue]
    assert row[NUMBERS].tolist() == pytest.approx(wanted)


@pytest.mark.parametrize("role", ["groups", "clusters"])
def test_repeated_rows_count_as_one_mean_for_each_patient(rng, role):
    patient = np.arange(96) // 4
    cells = rng.uniform(size=(24, 2))[patient] + 0.1 * rng.uniform(size=(96, 2))
    table = features(cells, y=patient % 2, patient=patient)
    row = ranking_of(table, **{role: "patient"}).table.loc["g0"]
    fit = regression(table.groupby("patient").mean(), "g0", ["y"])
    wanted = [fit.params["y"], fit.bse["y"], fit.pvalues["y"]]
    assert row[NUMBERS].tolist() == pytest.approx(wanted, rel=0.01)


def test_weights_give_weighted_least_squares_with_a_sandwich(rng):
    y, w = rng.normal(size=300), rng.uniform(1, 4, 300)
    table = features(rng.normal(size=(300, 2)) * np.abs(y)[:, None] + (w * y)[:, None], y=y, w=w)
    row = ranking_of(table, weights="w").table.loc["g0"]
    fit = sm.WLS(table["g0"], sm.add_constant(table["y"]), w).fit(cov_type="HC2")
    assert row[NUMBERS[:2]].tolist() == pytest.approx([fit.params["y"], fit.bse["y"]], rel=1e-6)


def test_a_factor_has_pearsons_test_of_its_clearest_level_with_simes_correction(rng):
    y = np.arange(400) % 2
    stage = np.where(rng.random(400) < 0.25 + 0.12 * y, "III", rng.choice(["I", "II"], 400))
    table = pd.DataFrame({"y": y, "stage": stage, "age": rng.normal(size=400)})
    row, levels = ranking_of(table).table.loc["stage"], pd.get_dummies(stage)
    chi2 = np.array([399 * np.corrcoef(levels[own], y)[0, 1] ** 2 for own in levels])
    assert row["level"] == levels.columns[chi2.argmax()]
    assert row["estimate"] == pytest.approx(np.diff(levels[row["level"]].groupby(y).mean())[0])
    simes = stats.false_discovery_control(stats.chi2.sf(chi2, 1)).min()
    assert row["p_value"] == pytest.approx(simes, rel=1e-6)


def test_a_time_to_an_event_ranks_as_the_score_test_of_cox_does(rng):
    cells = rng.normal(size=(400, 5))
    event = rng.exponential(np.exp(-cells @ [0.25, -0.15, 0.1, 0, 0]))
    end = rng.uniform(0, 2, 400)
    table = features(cells, y=1 * (event < end), days=np.minimum(event, end))
    for name, row in ranking_of(table, time="days").table.iterrows():
        model, zero = sm.PHReg(table["days"], table[[name]], table["y"]), np.zeros(1)
        z = model.score(zero)[0] / np.sqrt(-model.hessian(zero)[0, 0])
        assert row["estimate"] / row["std_error"] == pytest.approx(z, rel=0.1, abs=0.05)


def maximum(log_likelihood, start):
    best = optimize.minimize(lambda at: -log_likelihood(at), start, method="BFGS")
    return best.x, -best.fun


def test_cells_beyond_a_limit_have_tobins_estimate_and_likelihood_ratio(rng):
    y = np.arange(300) % 2
    values = rng.normal(10, 2, 300) + 0.8 * y
    low, high = values < 9.5, values > 13.5
    spelled = np.select([low, high], ["<9.5", ">13.5"], values.astype(str))
    row = ranking_of(pd.DataFrame({"y": y, "x": spelled, "z": rng.normal(size=300)})).table.loc["x"]

    def log_likelihood(at):
        law = stats.norm(at[0] + at[2:].sum() * y, np.exp(at[1]))
        return np.select([low, high], [law.logcdf(9.5), law.logsf(13.5)], law.logpdf(values)).sum()

    (_, null), (best, full) = maximum(log_likelihood, [10, 1]), maximum(log_likelihood, [10, 1, 0])
    assert (row["measured"], row["censored"]) == (300 - (low | high).sum(), (low | high).sum())
    assert row["estimate"] == pytest.approx(best[2], rel=1e-3)
    assert row["std_error"] == pytest.approx(best[2] / np.sqrt(2 * (full - null)), rel=0.03)
    assert stats.chi2.isf(row["p_value"], 1) == pytest.approx(2 * (full - null), rel=0.03)


def test_a_soft_limit_has_the_likelihood_that_integrating_its_curve_gives(rng):
    x, width = np.vstack([np.ones(200), np.arange(200) % 2]), 0.5
    values = rng.normal(size=200) + 0.7 * x[1]
    lost = values < width * rng.normal(size=200)
    grid, step = np.linspace(-9, 9, 721, retstep=True)

    def log_likelihood(at):
        density = stats.norm.pdf(grid, np.array([[at[0]], [at[0] + at[1]]]), np.exp(at[2]))
        unseen = np.log(step * density @ stats.norm.cdf(-grid / width))[x[1].astype(int)]
        return np.where(lost, unseen, stats.norm.logpdf(values, at[:2] @ x, np.exp(at[2]))).sum()

    cells, none = np.where(lost, np.nan, values)[None], np.zeros(1)
    data = Censored(cells, 1.0 * lost[None], np.zeros((1, 200)), none + width, none, none, none)
    found, (best, most) = fit_censored(data, x, np.ones(200)), maximum(log_likelihood, [0, 0, 0])
    np.testing.assert_allclose(found.parameters[0, [0, 1, -1]], best, atol=1e-3)
    constant = (~lost).sum() * np.log(2 * np.pi) / 2
    assert found.log_likelihood[0] - constant == pytest.approx(most, abs=1e-3)


def test_a_skewed_feature_in_a_small_class_is_far_less_often_extreme_than_by_a_t_test(rng):
    cells, y = np.exp(rng.normal(size=(10_000, 60))), np.arange(60) < 6
    ones = np.ones(60)
    comparison = Comparison(ones > 0, ones[None], 1.0 * y[None], ("",), ones)
    p = rank_block(comparison, Shared(), Block.of(cells)).p_values
    plain = stats.ttest_ind(cells[:, y], cells[:, ~y], axis=1).pvalue
    assert (p < 0.001).sum() < (plain < 0.001).sum() / 2
    assert 0.04 < np.mean(p < 0.05) < 0.06


@pytest.mark.parametrize("role", ["matched", "groups"])
def test_censored_cells_of_paired_samples_have_an_intercept_for_each_pair(rng, role):
    y, pair = np.arange(24) % 2, np.arange(24) // 2
    cells = rng.normal(20, 1.5, (12, 4))[pair] + rng.normal(0, 0.4, (24, 4)) + y[:, None]
    cells[cells < 19.3] = np.nan
    cells[y == 0, 0] = np.nan
    table = features(cells, y=y, pair=[f"p{k}" for k in pair])
    found = ranking_of(table, below_limit="g*", **{role: "pair"}).table.sort_index()
    wanted = ranking_of(table, below_limit="g*", keep=["pair"]).table.sort_index()
    assert found["p_value"].max() < 0.01
    assert (found["censored"] > 0).all()
    np.testing.assert_allclose(found[NUMBERS], wanted[NUMBERS], rtol=2e-3)
