"""Whole analyses of tables that trip up other packages."""

import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import FAMILIES, mixed_table

CHANGES = {
    "tiny": lambda t: t.assign(dose=t["dose"] * 1e-6),
    "huge": lambda t: t.assign(dose=t["dose"] * 1e6),
    "shifted": lambda t: t.assign(dose=t["dose"] + 1e9),
    "rows": lambda t: t.sample(frac=1, random_state=0),
    "columns": lambda t: t.iloc[:, ::-1],
    "levels": lambda t: t.assign(
        stage=pd.Categorical(t["stage"], ["III", "I", "II"]), smoker=1 - t["smoker"]
    ),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("family", FAMILIES)
def test_units_and_order_change_neither_selection_nor_predictions(family, change):
    table = mixed_table(family, 150, seed=4)
    changed = CHANGES[change](table)
    one, other = (missel.select_variables(t, "y", family=family) for t in (table, changed))
    assert set(one.selected) == set(other.selected)
    np.testing.assert_allclose(one.predict(table), other.predict(changed).sort_index(), atol=1e-4)


@pytest.mark.parametrize("change", ["rows", "columns", "levels"])
def test_order_does_not_matter_when_completions_are_sampled(change):
    table, rng = mixed_table("binomial", 150, seed=4), np.random.default_rng(0)
    for k in range(8):
        table[f"b{k}"] = (rng.random(150) < 0.2 + k / 20) * 1.0
    table.loc[:9, "b0":] = table.loc[:9, "smoker"] = np.nan
    changed = CHANGES[change](table)
    one, other = (missel.fit_mle(t, "y") for t in (table, changed))
    assert "approximated" in set(one.changes["action"])
    np.testing.assert_allclose(one.predict(table), other.predict(changed).sort_index(), atol=1e-4)


def first(table, count):
    return np.arange(len(table)) < count


AWKWARD = {
    "duplicate": lambda t: t.assign(odd=t["dose"]),
    "collinear": lambda t: t.assign(odd=t["dose"] + 2 * t["age"]),
    "never together": lambda t: t.assign(
        dose=t["dose"].mask(first(t, 100)), odd=t["noise"].shift().where(first(t, 100))
    ),
    "discrete, never together": lambda t: t.assign(
        smoker=t["smoker"].mask(first(t, 100)), odd=(t["age"] > 50).where(first(t, 100))
    ),
    "three values": lambda t: t.assign(odd=(t["age"] ** 2).where(first(t, 3))),
    "a level seen once": lambda t: t.assign(odd=np.where(first(t, 1), "c", ["a", "b"] * 100)),
    "a level without outcomes": lambda t: t.assign(
        odd=np.where(t["y"].isna(), "c", ["a", "b"] * 100)
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("family", FAMILIES)
def test_an_awkward_column_gets_a_finite_answer_and_is_named(family, case):
    table = AWKWARD[case](mixed_table(family))
    for analyse in (missel.fit_mle, missel.select_variables):
        result = analyse(table, "y", family=family)
        assert np.isfinite(result.coefficients[["estimate", "std_error"]]).all(axis=None)
        assert np.isfinite(result.predict(table)).all()
        assert result.converged
        assert any("'odd'" in note.message for note in result.notes)


@pytest.mark.parametrize(("family", "value"), [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_a_column_observed_with_one_outcome_is_set_aside_or_doubted(family, value):
    table = mixed_table(family, 400)
    odd = pd.Series(np.random.default_rng(0).exponential(size=400))
    only = table["y"] == value
    chosen = missel.select_variables(table.assign(odd=odd.where(only)), "y", family=family)
    assert chosen.changes.set_index("column").loc["odd", "action"] == "set aside"
    assert chosen.selected == missel.select_variables(table, "y", family=family).selected
    only[table.index[table["y"] == 1 - value][:2]] = True
    fit = missel.fit_mle(table.assign(odd=odd.where(only)), "y", family=family)
    assert any("'odd': the outcome has one value in all but" in text for text in fit.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_complete_row_is_needed(family):
    table = mixed_table(family, 800, share=0.0)
    table = table.mask(np.arange(800)[:, None] % 5 == np.arange(6))
    chosen = missel.select_variables(table, "y", family=family, sensitivity=True)
    assert chosen.n_complete == 0
    assert {"age", "dose"} <= set(chosen.selected)
    assert set(chosen.sensitivity.unavailable) == {"complete cases", "pairwise"}


def test_pure_noise_selects_nothing_and_predicts_the_mean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((300, 10))).mask(rng.random((300, 10)) < 0.1)
    table["y"] = rng.standard_normal(300)
    chosen = missel.select_variables(table, "y")
    assert chosen.selected == []
    assert "No column was selected" in repr(chosen)
    np.testing.assert_allclose(chosen.predict(table), table["y"].mean())


def test_a_column_named_intercept_stays_apart_from_the_intercept():
    table = mixed_table("gaussian")
    named = missel.fit_mle(table.rename(columns={"age": "intercept"}), "y").coefficients
    assert list(named.index[:2]) == ["(intercept)", "intercept"]
    np.testing.assert_allclose(named, missel.fit_mle(table, "y").coefficients)
