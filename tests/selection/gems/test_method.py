import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import missel
from missel.selection.gems import method as gems
from missel.studies.gems_regression import agreement, draw
from missel.studies.study import Sample
from tests.samples import FAMILIES, mixed_table

TRUE = ["age", "smoker", "stage", "dose"]


def widened(table, p, seed=0):
    rng = np.random.default_rng(seed)
    noise = pd.DataFrame(rng.standard_normal((len(table), p))).add_prefix("x")
    return pd.concat([table, noise.mask(rng.random(noise.shape) < 0.2)], axis=1)


@pytest.mark.parametrize("family", FAMILIES)
def test_on_a_narrow_table_it_agrees_with_the_default_method(family):
    table = mixed_table(family, n=600)
    found = missel.select_variables(table, "y", family=family, method="gems")
    default = missel.select_variables(table, "y", family=family)
    assert found.selected == default.selected == TRUE
    pd.testing.assert_frame_equal(found.coefficients, default.coefficients, atol=1e-4)
    assert (np.diff(found.details["gems_steps"]["criterion"]) <= 0).all()
    assert {"dose", "noise"} in [set(edge) for edge in found.details["gems_forest"].to_numpy()]


def test_without_holes_its_likelihoods_are_those_of_least_squares():
    table = mixed_table("gaussian", share=0)
    found = missel.select_variables(table, "y", method="gems", criterion="aic")
    for row in found.path.itertuples():
        reference = smf.ols(f"y ~ {row.columns or 1}", table).fit()
        assert row.log_likelihood == pytest.approx(reference.llf, abs=1e-3)


def test_with_more_columns_than_rows_it_finds_the_true_ones_and_keeps_the_forced_one():
    table = widened(mixed_table("gaussian", n=250, share=0.1), 260)
    found = missel.select_variables(table, "y", method="gems", keep=["x3"])
    assert found.selected == [*TRUE, "x3"]
    assert found.converged
    assert np.isfinite(found.predict(table)).all()
    assert (np.diff(found.details["gems_steps"]["criterion"]) <= 0).all()
    assert found.criteria["aic"].argmin() > found.chosen


def test_a_table_too_wide_for_the_forest_is_screened_with_a_warning(monkeypatch):
    monkeypatch.setattr(gems, "MOST_COLUMNS", 15)
    table = widened(mixed_table("gaussian", n=300, share=0.1), 80).iloc[:, ::-1]
    found = missel.select_variables(table, "y", method="gems")
    assert found.selected == TRUE[::-1]
    assert any("15 of 85 columns" in note.message for note in found.notes)


def test_units_and_the_order_of_rows_columns_and_levels_do_not_matter():
    table = mixed_table("binomial", n=300)
    other = table.assign(dose=-100 * table["dose"], stage=table["stage"].replace({"I": "V"}))
    one, two = (
        missel.select_variables(each, "y", method="gems").criteria["ebic"].min()
        for each in (table, other.iloc[::-1, ::-1])
    )
    assert one == pytest.approx(two, abs=1e-3)


def test_rows_with_too_many_combinations_are_sampled_with_a_warning(monkeypatch):
    table = mixed_table("gaussian", n=400)
    exact = missel.select_variables(table, "y", method="gems")
    monkeypatch.setattr("missel.selection.gems.completions.BUDGETS", (4, 4))
    sampled = missel.select_variables(table, "y", method="gems")
    assert sampled.selected == exact.selected
    assert sampled.criteria["ebic"].min() == pytest.approx(exact.criteria["ebic"].min(), abs=5)
    assert any("sampled their combinations" in note.message for note in sampled.notes)


def test_cross_validation_keeps_the_true_columns():
    found = missel.select_variables(mixed_table("gaussian"), "y", method="gems", criterion="cv")
    assert set(TRUE) <= set(found.selected)


def test_the_paper_s_design_counts_coefficients():
    sample = draw(100, 0.2, np.random.default_rng(0))
    assert sample.table.shape == (200, 201)
    assert sample.table.drop(columns="y").isna().mean(axis=None) == pytest.approx(0.2, abs=0.01)
    assert agreement(list(sample.truth[0]), sample)["mcc"] == 1
    small = Sample(sample.table, ({"a", "b"}, {"a": 2, "b": 1, "c": 1, "d": 2}))
    assert list(agreement(["a", "c"], small).values()) == pytest.approx([2, 1, 1 / 3, 0])
