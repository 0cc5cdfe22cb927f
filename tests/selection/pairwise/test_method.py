import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import missel
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.selection.pairwise import method as pairwise
from missel.selection.pairwise.loss import PairLoss
from missel.selection.pairwise.problem import scaled_penalty
from missel.selection.pairwise.search import PairwiseSearch
from missel.studies.zhao import SETTINGS

FAMILIES = ["gaussian", "binomial", "poisson"]


def select(table, **options):
    return missel.select_variables(table, outcome="y", method="pairwise", **options)


def simulate(family="gaussian", n=150, seed=0):
    """`a` and `group` matter."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    table["group"] = rng.choice(["low", "middle", "top"], n)
    predictor = table["a"] + 2.0 * (table["group"] == "top") - 0.7
    y = {
        "gaussian": lambda: predictor + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, expit(1.5 * predictor)),
        "poisson": lambda: rng.poisson(np.exp(predictor / 2 + 1)),
    }[family]()
    return table.assign(y=y, a=table["a"] * 3 + 10)


def table_of_pairs(x, y):
    x, y, (i, j) = np.asarray(x, float), np.asarray(y, float), np.triu_indices(len(y), 1)
    return (x[i] - x[j]) * (y[i] - y[j])[:, None], i, j


def logistic_fit(pairs):
    return minimize(
        lambda b: np.logaddexp(0, -pairs @ b).mean(),
        np.zeros(pairs.shape[1]),
        jac=lambda b: -expit(-pairs @ b) @ pairs / len(pairs),
        options={"gtol": 1e-9},
    ).x


def columns_noted(result, word):
    return [column for note in result.notes if word in note.message for column in note.columns]


def test_the_unpenalised_melanoma_fit_has_the_reference_values(paper_data):
    rows = pd.read_csv(paper_data("e1690.missing.dat"), sep=r"\s+", na_values=".")
    rows = rows[rows["STUDY"] == 1684]
    table = rows[["TRT", "AGE", "NODES1", "SEX", "PERFORM"]]
    fit = select(table.assign(depth=np.log(rows["BRESLOW"]), y=rows["SURVCENS"] - 1), strength=0)
    expected = [-0.29392, 0.01393, 0.57373, -0.24651, -0.69894, 0.03729]
    assert (fit.n_rows, fit.n_used) == (286, 234)
    assert fit.coefficients["estimate"].tolist() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_estimates_and_sandwich_equal_those_from_the_table_of_pairs(family):
    table = simulate(family, n=80)
    x = pd.get_dummies(table.drop(columns="y"), drop_first=True)
    pairs, i, j = table_of_pairs(x, table["y"])
    expected = logistic_fit(pairs)
    wrong = expit(-pairs @ expected)
    by_row = np.zeros(x.shape)
    np.add.at(by_row, np.concatenate([i, j]), np.tile(wrong[:, None] * pairs, (2, 1)))
    influence = by_row @ np.linalg.inv((pairs.T * wrong * (1 - wrong)) @ pairs)

    found = select(table, family=family, strength=0).coefficients

    assert found.index.tolist() == ["a", "b", "c", "group[middle]", "group[top]"]
    assert found["estimate"].tolist() == pytest.approx(expected, abs=1e-5)
    assert found["std_error"].tolist() == pytest.approx(np.linalg.norm(influence, axis=0), 1e-4)


@pytest.mark.slow
def test_intervals_hold_strong_effects_with_few_rows_a_column():
    rng, truth, held = np.random.default_rng(0), np.pad([2.0, 2.0, -2.0], (0, 5)), []
    for _ in range(60):
        x = pd.DataFrame(rng.normal(size=(50, 8))).add_prefix("x")
        found = select(x.assign(y=x @ truth + rng.normal(size=50)), strength=0).coefficients
        assert ((found["p_value"] < 0.05) == (found["ci_low"] * found["ci_high"] > 0)).all()
        plain = (found["estimate"] - truth).abs() < 1.96 * found["std_error"]
        held.append([plain, (found["ci_low"] < truth) & (truth < found["ci_high"])])
    uncorrected, corrected = np.mean(np.array(held)[:, :, :3], axis=(0, 2))
    assert uncorrected < 0.88
    assert corrected > 0.92


def test_a_level_with_too_few_rows_for_an_interval_is_named():
    table = simulate().assign(rare=lambda t: t.index < 3)
    assert columns_noted(select(table, strength=0), "too narrow") == ["rare"]


@pytest.mark.parametrize("noise", [0.3, 3.0])
def test_scad_is_scaled_by_the_curvature_at_the_fit_of_the_true_column(noise):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "y"])
    table["y"] = table["a"] + noise * table["y"]
    options = Options(outcome="y", method="pairwise")
    design = build_design(table, options)
    pairs, i, j = table_of_pairs(design.values, design.y)
    wrong = expit(-pairs @ logistic_fit(pairs))
    expected = np.mean(2 * (design.y[i] - design.y[j]) ** 2 * wrong * (1 - wrong))
    assert scaled_penalty(design, options).curvature == pytest.approx(expected, rel=1e-3)


def test_a_fixed_lasso_strength_meets_the_conditions_on_the_table_of_pairs():
    table = simulate("binomial").drop(columns="group")
    x, strength = table[["a", "b", "c"]], 0.05
    found = select(table, penalty="lasso", strength=strength)
    slopes = found.coefficients["estimate"].reindex(x.columns, fill_value=0).to_numpy()
    pairs = table_of_pairs(x, table["y"])[0]
    pulls = expit(-pairs @ slopes) @ pairs / len(pairs) / x.std(ddof=0).to_numpy()
    assert found.selected == columns_noted(found, "shrinks") == ["a"]
    assert pulls[0] == pytest.approx(strength, 1e-6)
    assert np.abs(pulls[1:]).max() < strength


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso"])
def test_the_true_columns_are_selected_whole_beside_the_kept_one(family, penalty):
    found = select(simulate(family, n=250), family=family, penalty=penalty, keep="b")
    assert found.selected == ["a", "b", "group"]
    assert found.converged
    assert all("b" in columns.split(" + ") for columns in found.path["columns"])


@pytest.mark.parametrize("options", [{}, {"criterion": "cv"}, {"strength": 0.05}])
def test_the_answer_ignores_units_and_every_order(options):
    table = simulate()
    other = table.sample(frac=1, random_state=0).iloc[:, ::-1]
    other = other.assign(y=other["y"] * 50 + 7, a=other["a"] / 1e4)
    other["group"] = other["group"].replace({"middle": "above"})
    one, two = select(table, **options), select(other, **options)
    assert set(one.selected) == set(two.selected)
    for measure in ("estimate", "std_error"):
        assert two.coefficients.loc["a", measure] == pytest.approx(
            one.coefficients.loc["a", measure] * 1e4 / 50, rel=1e-6
        )


def test_dropping_rows_by_their_outcome_leaves_the_slopes_over_the_variance_unbiased():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1800, 2)), columns=["a", "b"])
    y = 4 * table["a"] + rng.normal(0, 2, len(table))
    found = select(table.assign(y=y.where(y > 0)))
    estimate, error = found.coefficients.loc["a", ["estimate", "std_error"]]
    assert abs(estimate - 4 / 2**2) < 2.5 * error < 0.25
    assert any("dispersion" in text and "no intercept" in text for text in found.warnings)
    with pytest.raises(missel.InputError, match="no intercept"):
        found.predict(table)


def test_the_scaled_likelihood_ratio_of_a_noise_column_is_a_chi_square():
    rng, statistics = np.random.default_rng(0), []
    for _ in range(20):
        x = rng.normal(size=(120, 26))
        loss = PairLoss.of(x, 3 * x[:, 0] + rng.normal(size=120))
        true, *larger = models = [frozenset({0, j}) for j in range(26)]
        search = PairwiseSearch(loss, np.arange(27), frozenset(), most_regressors=2)
        for model in models:
            search.add(model, 3 * np.eye(26)[0], "refit")
        statistics += [search.deviance(true, model) for model in larger]
    assert np.mean(statistics) == pytest.approx(1, abs=0.2)
    assert np.mean(np.array(statistics) > 3.84) == pytest.approx(0.05, abs=0.025)


def test_cross_validation_scores_the_pairs_within_each_held_out_fold():
    table = simulate("poisson", n=60).drop(columns="group")
    x, fold, losses = table[["a", "b", "c"]], np.arange(60) % 3, []
    for k in range(3):
        slopes = logistic_fit(table_of_pairs(x[fold != k], table["y"][fold != k])[0])
        pairs = table_of_pairs(x[fold == k], table["y"][fold == k])[0]
        losses.append(np.mean(np.logaddexp(0, -pairs @ slopes) * pairs.any(axis=1)))
    options = {"family": "poisson", "strength": 0, "criterion": "cv", "fold_column": "fold"}
    found = select(table.assign(fold=fold), **options)
    assert found.criteria["cv"].tolist() == pytest.approx([np.mean(losses)], 1e-4)


def test_each_fold_screens_its_own_training_rows():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 201))).add_prefix("x")
    x, y, fold, losses = table.iloc[:, 1:], table["x0"], np.arange(60) % 3, []
    for k in range(3):
        kept = x[fold != k].corrwith(y[fold != k]).abs().nlargest(3).index
        slopes = logistic_fit(table_of_pairs(x.loc[fold != k, kept], y[fold != k])[0])
        pairs = table_of_pairs(x.loc[fold == k, kept], y[fold == k])[0]
        losses.append(np.logaddexp(0, -pairs @ slopes).mean())
    options = {"strength": 0, "criterion": "cv", "fold_column": "fold"}
    found = select(x.assign(y=y, fold=fold), screen="sis", screen_size=3, **options)
    assert found.criteria["cv"].tolist() == pytest.approx([np.mean(losses)], 1e-4)
    assert np.mean(losses) > np.log(2)


@pytest.mark.parametrize("options", [{}, {"criterion": "cv", "penalty": "lasso"}])
def test_more_columns_than_rows_need_no_screening(options):
    sample = SETTINGS["s2"].draw(np.random.default_rng(1))
    selected = set(select(sample.table, **options).selected)
    assert selected >= sample.truth
    assert len(selected) <= (8 if options else 3)


def test_columns_that_matter_only_together_are_found():
    sample = SETTINGS["s4-correlated"].draw(np.random.default_rng(0))
    assert set(select(sample.table.iloc[:, :60]).selected) == sample.truth


@pytest.mark.parametrize("options", [{}, {"criterion": "cv"}, {"strength": 0}, {"strength": 0.01}])
@pytest.mark.parametrize("complete", [True, False])
def test_separation_gives_finite_estimates_and_names_the_column(options, complete):
    table = simulate("binomial")
    table["c"] = table["c"] if complete else (table["c"] > 0.5).astype(int)
    table["y"] = (table["c"] > 0.5) | (table["y"].astype(bool) & (not complete))
    found = select(table, **options)
    assert columns_noted(found, "Separation") == ["c"]
    assert 1 < found.coefficients.loc["c", "estimate"] < 10
    assert np.isfinite(found.coefficients["std_error"]).all()


def test_a_nearly_exact_relation_is_not_mistaken_for_separation():
    table = simulate()
    noise = np.random.default_rng(5).normal(0, 0.01, len(table))
    found = select(table.assign(y=table["b"] + table["c"] + noise))
    assert found.selected == ["b", "c"]
    assert not columns_noted(found, "Separation")
    assert found.coefficients.eval("ci_low < 1 / 0.01**2 < ci_high").all()


def test_a_rare_level_without_events_is_not_selected_on_its_tiny_sandwich():
    table = simulate("binomial", n=300).assign(y=lambda t: (t["y"] == 1) & (t.index % 4 == 0))
    table["rare"] = table.index.isin(table.index[~table["y"]][:6])
    assert "rare" not in select(table).selected


def test_choosing_on_a_share_of_the_pairs_is_noted_and_leaves_the_estimates_exact(monkeypatch):
    table = simulate(n=400)
    exact = select(table)
    monkeypatch.setattr(pairwise, "PATH_PARTNERS", 200)
    thinned = select(table)
    assert {note.action for note in set(thinned.notes) - set(exact.notes)} == {"approximated"}
    pd.testing.assert_frame_equal(thinned.coefficients, exact.coefficients, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({"strength": 0}, "Raise 'strength'"), ({"keep": list(map(str, range(19)))}, "fewer columns")],
)
def test_more_unpenalised_terms_than_rows_are_refused(options, remedy):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 41))).rename(columns=str)
    with pytest.raises(missel.InputError, match=remedy):
        select(table.rename(columns={"40": "y"}), **options)


def test_folds_without_a_pair_of_different_outcomes_are_refused():
    with pytest.raises(missel.InputError, match="fewer folds"):
        select(simulate(n=30), criterion="cv", folds=30)


@pytest.mark.parametrize(("family", "name"), [("gaussian", "scad"), ("poisson", "lasso")])
def test_a_raw_penalty_is_stationary_for_the_papers_objective_in_the_users_units(family, name):
    table, strength = simulate(family, 60).drop(columns="group").eval("b = b / 4"), 0.15
    chosen = select(table, family=family, penalty=name, strength=strength, penalty_scale="raw")
    slopes = chosen.coefficients["estimate"].reindex([*"abc"], fill_value=0.0).to_numpy()
    pairs = table_of_pairs(table[[*"abc"]], table["y"])[0]
    score, held = expit(-pairs @ slopes) @ pairs / len(pairs), slopes != 0
    scad = np.clip((3.7 * strength - np.abs(slopes)) / 2.7, 0, strength)
    bounds = scad if name == "scad" else np.full(3, strength)
    assert 0 < held.sum() < 3
    assert bounds[held].all()
    np.testing.assert_allclose(score[held], (bounds * np.sign(slopes))[held], atol=1e-6)
    assert (np.abs(score[~held]) <= strength).all()
