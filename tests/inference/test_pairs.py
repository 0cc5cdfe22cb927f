import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import missel
from missel.design.pairs import product_of
from missel.design.prepare import build_design
from missel.inference.pair_scores import AddedScores, completed_for_scores
from missel.likelihood.fit import fit_joint
from missel.options.analysis import Options


def draw(pair=0.3, seed=0, rho=0.0, curve=0.0, slopes=(0.6, 0.5, -0.5, 0.5), n=300):
    rng = np.random.default_rng(seed)
    x = np.sqrt(1 - rho) * rng.normal(size=(n, 5)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    y = x[:, :4] @ slopes + pair * x[:, 0] * x[:, 1] + curve * x[:, 0] ** 2 + rng.normal(size=n)
    return pd.DataFrame(x, columns=[*"abcd", "all"]).assign(y=y)


def search(table, **options):
    return missel.select_variables(table, "y", **{"interactions": "all"} | options)


@pytest.fixture(scope="module")
def chosen():
    return search(draw())


def test_a_found_pair_has_bonferronis_test_and_interval_over_the_pairs_of_the_selected(chosen):
    ols = smf.ols("y ~ a * b + c + d + all", draw()).fit()
    assert chosen.selected == ["a", "b", "c", "d", "a:b"]
    assert chosen.details["pairs"]["pair"].tolist() == ["a:b", "a:c", "a:d", "b:c", "b:d", "c:d"]
    for table in (chosen.evidence, chosen.effects, chosen.tests, chosen.full):
        assert table.at["a:b", "p_value"] == pytest.approx(6 * ols.pvalues["a:b"], rel=1e-3)
    assert chosen.evidence.at["a:b", "q_value"] == chosen.evidence.at["a:b", "p_value"]
    for table, count in ((chosen.effects, 6), (chosen.selective, 5 + 6)):
        limits = table.loc["a:b", ["ci_low", "ci_high"]].to_numpy(float)
        np.testing.assert_allclose(limits, ols.conf_int(0.05 / count).loc["a:b"], rtol=1e-4)
    selected = smf.ols("y ~ a * b + c + d", draw()).fit()
    np.testing.assert_allclose(chosen.predict(draw(seed=1)), selected.predict(draw(seed=1)), 1e-5)


def test_subgroups_of_a_found_pair_warn_of_the_search(chosen):
    with pytest.warns(UserWarning, match="A search found the interaction 'a:b'"):
        chosen.contrast("a", by="b")
    with pytest.warns(UserWarning, match="A search found"):
        chosen.contrast("b", by="a")


def test_without_a_pair_the_answer_is_that_of_no_search():
    table = draw(0.0)
    table.loc[::7, "b"] = np.nan
    found, plain = search(table), search(table, interactions=[])
    pd.testing.assert_frame_equal(found.effects, plain.effects)
    pd.testing.assert_frame_equal(found.coefficients, plain.coefficients)
    assert any("tried 6 pairs" in note.message for note in found.notes)


def test_columns_without_main_effects_are_searched_only_if_kept():
    table = draw(0.4, slopes=(0, 0, 0.5, 0.5))
    assert search(table).details["pairs"]["pair"].tolist() == ["c:d"]
    assert "a:b" in search(table, keep=["a", "b"]).selected


def test_a_named_pair_is_no_part_of_the_search():
    found = search(draw(), interactions=["all", ["b", "a"]])
    ols = smf.ols("y ~ a * b + c + d + all", draw()).fit()
    assert found.evidence.at["b:a", "p_value"] == pytest.approx(ols.pvalues["a:b"], rel=1e-3)
    assert len(found.details["pairs"]) == 5


@pytest.mark.parametrize(
    ("curve", "seed"), [(0.4, 0), (0.12, 65)], ids=["plain", "too weak to show"]
)
def test_a_curve_in_a_correlated_column_does_not_pass_for_a_pair(curve, seed):
    table = draw(0.0, seed, rho=0.7, curve=curve)
    assert smf.ols("y ~ a * b + c + d + all", table).fit().pvalues["a:b"] < 1e-3
    found = search(table)
    assert not [name for name in found.selected if ":" in name]
    assert "explained by a curve" in set(found.details["pairs"]["result"])


@pytest.mark.parametrize(
    ("names", "size", "seed"), [(["all"], 0.4, 5), ([*"abcd"], 0.09, 0)], ids=["a U", "many mild"]
)
def test_curves_in_other_columns_do_not_pass_for_a_pair(names, size, seed):
    table = draw(0.0, seed, rho=0.6)
    found = search(table.assign(y=table["y"] + size * (table[names] ** 2).sum(axis=1)))
    assert not [name for name in found.selected if ":" in name]
    assert "explained by a curve" in set(found.details["pairs"]["result"])


def test_a_pair_that_a_few_clusters_make_is_not_found():
    table, centre = draw(0.0, 43), np.arange(300) // 15
    shared = np.random.default_rng(43).normal(size=(20, 3))[centre]
    y = table.eval("y - 0.6 * a - 0.5 * b") + shared @ [0.6, 0.5, 0.5]
    table = table.assign(centre=centre, a=shared[:, 0], b=shared[:, 1], y=y)
    found = search(table, clusters="centre", keep=["a", "b"])
    assert not [name for name in found.selected if ":" in name]


def test_a_pair_that_one_outlier_makes_is_not_found():
    table = draw(0.0)
    table.loc[0, ["a", "b", "y"]] = 4, 4, 14
    assert smf.ols("y ~ a * b + c + d + all", table).fit().pvalues["a:b"] < 1e-4
    assert "a:b" not in search(table, standard_errors="model").evidence.index


def test_factors_with_an_empty_combination_are_left_out_and_not_counted():
    table = draw(0.0)
    table["a"], table["b"] = table["a"] > 0, (table["b"] > 0) & (table["a"] > 0)
    found = search(table, keep=["a", "b"])
    assert found.details["pairs"].set_index("pair").at["a:b", "result"] == "cannot be estimated"
    assert any("tried 5 pairs" in note.message for note in found.notes)


def test_on_a_complete_table_the_rough_test_is_raos():
    table, options = draw().eval("y = y > 0").astype(float), Options.parse({"outcome": "y"})
    completed = completed_for_scores(fit_joint(build_design(table, options), options), 1)
    scores = AddedScores.of(completed, [product_of(completed.design, ("a", "b"))])
    glm = smf.glm("y ~ a + b + c + d + all", table, family=sm.families.Binomial()).fit()
    p = glm.score_test(exog_extra=(table["a"] * table["b"]).to_numpy()[:, None])[1]
    assert scores.p_value([0]) == pytest.approx(float(np.ravel(p)[0]), rel=1e-3)


def test_a_resample_counts_a_pair_that_the_table_itself_lacks():
    table = draw(0.05)
    found = search(table.assign(b=table["b"] + 100), bootstrap=5)
    assert "a:b" not in found.evidence.index
    assert found.stability.frequencies.at["a:b", "frequency"] > 0
    # Its slope is that at the mean of b, and not at 0, in the resamples that hold the pair.
    limits = found.stability.intervals.loc["a", ["ci_low", "ci_high"]]
    assert (limits - found.coefficients.at["a", "estimate"]).abs().max() < 0.2


def test_the_q_value_over_many_outcomes_counts_the_searches_that_found_nothing():
    table = draw().assign(z=draw(0.0)["y"])
    each = missel.select_variables(table, for_each={"outcome": ["y", "z"]}, interactions="all")
    row = each.evidence.loc["y", "a:b"]
    assert row["q_value"] == pytest.approx(2 * row["p_value"])


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"select": False}, "Name the pairs"),
        ({"criterion": "fdr"}, "Name the pairs"),
        ({"method": "gems"}, "'one-step'"),
        ({"interactions": ["a", "b"]}, r"`all` or a list of pairs"),
        ({"interactions": [[]]}, r"`all` or a list of pairs"),
    ],
)
def test_what_cannot_search_is_refused(options, remedy):
    with pytest.raises(missel.InputError, match=remedy):
        search(draw(), **options)


def test_the_first_stage_reads_the_options_of_the_selection_that_it_makes():
    given = {"outcome": "y", "criterion": "aic", "penalty": "lasso"}
    first = Options.parse(Options.parse(given | {"interactions": "all"}).for_stage("screen"))
    assert (first.criterion, first.penalty, first.searches_pairs) == ("aic", "lasso", True)
    assert "criterion" not in Options.parse(given).for_stage("select")
