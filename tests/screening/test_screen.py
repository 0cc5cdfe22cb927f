import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.screening import screen_design
from missel.screening.problem import build_problem
from missel.screening.screeners import SCREENERS
from missel.screening.search import search_models
from missel.studies.xu_screening import SETUPS, draw
from tests.samples import FAMILIES, example, outcome_of

TRUE = {"x0", "x1", "group"}
EVERY = ["auto", *SCREENERS]


def wide_table(family, n=250, p=300, share=0.15, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    levels = {name: rng.choice(list("abcd"), n) for name in ("group", "site", "ward")}
    table = pd.concat([table, pd.DataFrame(levels)], axis=1)
    predictor = 1.5 * table["x0"] - 1.5 * table["x1"] + 2.5 * table["group"].isin(["b", "d"]) - 1
    table["y"] = outcome_of(rng, family, predictor.to_numpy())
    return table.mask(rng.random(table.shape) < share)


def kept(table, **options):
    return set(missel.screen_features(table, "y", **options).selected)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_screener_keeps_the_true_and_the_forced_columns_of_a_table_with_holes(family):
    options = Options(outcome="y", family=family, keep=("x7",), interactions=(("x8", "ward"),))
    design = build_design(wide_table(family), options)
    for screener in EVERY:
        found = screen_design(design, options.changed(screen=screener, screen_size=12))
        assert TRUE | {"x7", "x8", "ward"} <= set(found.selected), screener
        assert len(found.kept) == 12
        assert found.selected == [design.columns[j].name for j in sorted(found.kept)]
        assert found.table.query("stage == ''")["column"].tolist() == found.selected
        assert set(found.table["stage"]) == {"", f"screening ({found.screener})"}


@pytest.mark.parametrize(("family", "size"), [("gaussian", 45), ("poisson", 23), ("binomial", 11)])
def test_the_default_size_is_the_thesis_s(family, size):
    assert len(kept(wide_table(family, share=0), family=family, screen="sis")) == size


def test_sis_ranks_complete_columns_by_their_correlation():
    table = wide_table("gaussian", share=0).select_dtypes("number")
    strongest = table.drop(columns="y").corrwith(table["y"]).abs().nlargest(15)
    assert kept(table, screen="sis", screen_size=15) == set(strongest.index)


def test_forward_regression_matches_a_search_by_least_squares():
    table = wide_table("gaussian", n=60, p=80, share=0).select_dtypes("number")
    chosen = []
    for _ in range(6):
        sums = {
            name: np.linalg.lstsq(np.c_[np.ones(60), table[[*chosen, name]]], table["y"])[1][0]
            for name in table.columns.drop(["y", *chosen])
        }
        chosen.append(min(sums, key=sums.get))
    assert kept(table, screen="forward", screen_size=6) == set(chosen)


def test_joint_screeners_find_columns_that_correlation_hides():
    sample = draw(SETUPS["linear-3"], 0.0, np.random.default_rng(0))
    assert not sample.truth <= kept(sample.table, screen="sis")
    assert sample.truth <= kept(sample.table, screen="smle")
    assert set(missel.select_variables(sample.table, "y").selected) == sample.truth


@pytest.mark.parametrize("screener", EVERY)
def test_units_and_the_order_of_rows_columns_and_levels_do_not_matter(screener):
    table = wide_table("binomial", p=120)
    other = table.assign(x0=5 - 1000 * table["x0"], group=table["group"].replace({"a": "z"}))
    options = {"screen": screener, "screen_size": 10}
    assert kept(other.iloc[::-1, ::-1], **options) == kept(table, **options)


def diffuse_table(seed):
    """Every column says a little of the outcome, as genes do, so many models nearly tie."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(60, 12))
    values = factors @ rng.normal(size=(12, 250)) / 2 + rng.normal(size=(60, 250))
    table = pd.DataFrame(values).add_prefix("x").mask(rng.random(values.shape) < 0.03)
    return table.assign(y=factors.sum(axis=1) + 0.3 * rng.normal(size=60))


@pytest.mark.parametrize(("seed", "size"), [(1, None), (2, 20)])
def test_the_order_of_the_columns_decides_no_near_tie(seed, size):
    table = diffuse_table(seed)
    assert kept(table.iloc[::-1, ::-1], screen_size=size) == kept(table, screen_size=size)


def test_the_columns_of_one_rival_model_are_not_ranked_by_their_places():
    def rivals(table):
        design = build_design(table, Options(outcome="y"))
        excess = search_models(build_problem(design, "auto"))[1].profile()
        return [design.names[j] for j in np.argsort(excess, kind="stable")[:40] if excess[j] > 0]

    table = diffuse_table(1)
    assert rivals(table.iloc[:, ::-1]) == rivals(table)


def test_survey_weights_decide_which_rows_count():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((300, 80))).add_prefix("x")
    heavy = np.arange(300) < 100
    table["y"] = np.where(heavy, table["x0"], table["x1"]) + rng.standard_normal(300) / 3
    table["w"] = np.where(heavy, 50.0, 1.0)
    assert kept(table, weights="w", screen_size=1) == {"x0"}
    assert kept(table, exclude=["w"], screen_size=1) == {"x1"}


def test_the_default_keeps_the_neighbour_that_fills_a_true_column_s_holes():
    table = wide_table("gaussian", share=0)
    table["x50"] += 1.2 * table["x0"]
    table.loc[::4, "x0"] = np.nan
    assert TRUE | {"x50"} <= kept(table)
    assert set(missel.select_variables(table, "y").selected) == TRUE


def test_the_default_keeps_more_than_the_usual_size_when_many_columns_matter():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.standard_normal((600, 150))).add_prefix("x")
    table["y"] = outcome_of(rng, "binomial", table.iloc[:, :26].sum(axis=1).to_numpy())
    assert set(table.columns[:26]) <= kept(table)


def test_narrow_tables_pass_whole_and_wider_ones_do_not():
    pbc = missel.screen_features(example("survival", "pbc"), "bili")
    assert pbc.screener == "none"
    assert repr(pbc).startswith(f"No screening: all {len(pbc.selected)} columns")
    assert len(kept(wide_table("gaussian", n=60, p=5).select_dtypes("number"))) == 5
    screened = missel.screen_features(wide_table("binomial", n=300, p=57, share=0.1), "y")
    assert repr(screened).startswith(f"Screening (search) kept {len(screened.kept)} of 60 columns")
    assert len(kept(wide_table("gaussian"), screen="none")) == 303


def test_the_hip_fracture_table_passes_whole(paper_data):
    table = missel.read_table(paper_data("bone.rda"), missing_codes=[-9])
    assert missel.screen_features(table, "fracture").screener == "none"


def test_many_incomplete_categorical_columns_are_screened():
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.choice(list("abcd"), (600, 12))).add_prefix("x")
    y = (table["x0"] == "a") + rng.standard_normal(600)
    assert len(kept(table.assign(y=y))) == 12
    assert {"x0"} <= kept(table.mask(rng.random(table.shape) < 0.25).assign(y=y)) < set(table)


def test_a_best_model_that_is_large_for_the_rows_comes_with_a_warning():
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.standard_normal((60, 200))).add_prefix("x")
    table["y"] = rng.poisson(np.exp(4 + table["x0"] + rng.standard_normal(60)))
    assert "may only fit noise" in repr(missel.screen_features(table, "y", family="poisson"))
    assert not missel.screen_features(table.assign(y=np.log1p(table["y"])), "y").warnings


def test_columns_that_the_chain_names_pass_screening():
    assert {"x20", "x30"} <= kept(wide_table("gaussian"), chain=["x20", "x30"])


def test_a_size_below_the_number_of_forced_columns_is_refused():
    with pytest.raises(missel.InputError, match="'screen_size' is 1, but screening must keep 2"):
        kept(wide_table("gaussian"), keep=["x1", "x2"], screen_size=1)


@pytest.mark.parametrize("screener", EVERY)
def test_tiny_separated_and_duplicated_tables_are_screened_to_any_size(screener):
    table = wide_table("gaussian", n=14, p=40, share=0.1).select_dtypes("number")
    table = table.assign(y=(table["x2"] > 0) * 1, x3=2 * table["x2"] + 1e-3 * table["x3"])
    for size in (1, 5, 30):
        found = kept(table, screen=screener, screen_size=size)
        assert len(found) == size
        assert size == 1 or found & {"x2", "x3"}


def test_auto_keeps_the_true_columns_that_a_neighbour_displaces_from_the_best_model():
    samples = [draw(SETUPS["linear-2"], 0.0, np.random.default_rng([7, k])) for k in range(4)]
    assert all(sample.truth <= kept(sample.table) for sample in samples)
