import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import missel
from missel.runtime import computing
from tests.samples import fitted, mixed_table, outcome_of


def skewed_table(n=400, family="gaussian", seed=0):
    """Before and after holes that depend on the outcome. `c` is noise, and `a` is complete."""
    rng = np.random.default_rng(seed)
    x = np.exp(0.7 * rng.standard_normal((n, 3)) + 0.5 * rng.standard_normal((n, 1)))
    whole = pd.DataFrame(x, columns=["a", "b", "c"])
    whole["sex"] = 1.0 * (rng.random(n) < expit(np.log(x[:, 1])))
    whole["y"] = outcome_of(rng, family, 0.5 * x[:, 0] + 0.8 * x[:, 1] + whole["sex"] - 2)
    chance = np.outer(np.where(whole["y"] > 0, 0.45, 0.1), [0, 1, 1, 0.3, 0])
    return whole, whole.mask(rng.random(whole.shape) < chance)


def distance(result, whole, model=sm.OLS, **arguments):
    """The estimates' largest distance from those before deletion, in standard errors."""
    found = result.coefficients.drop(index="intercept")
    before = model(whole["y"], sm.add_constant(whole[found.index]), **arguments).fit().params
    return ((found["estimate"] - before[found.index]) / found["std_error"]).abs().max()


def test_auto_keeps_the_exact_fit_for_normal_columns():
    table = mixed_table("binomial", 300)
    (_, auto), (_, normal) = (fitted(table, distributions=d) for d in ("auto", "normal"))
    assert auto.model.copula is None
    np.testing.assert_array_equal(auto.model.slopes, normal.model.slopes)


def test_a_column_that_is_normal_within_groups_stays_exact():
    rng = np.random.default_rng(1)
    group = rng.random(500) < 0.2
    x = np.where(rng.random(500) < 0.3, np.nan, 6 * group + rng.standard_normal(500))
    table = pd.DataFrame({"group": group, "x": x, "y": rng.standard_normal(500)})
    assert fitted(table)[1].model.copula is None


def test_skewed_columns_bias_the_normal_model_and_not_the_default():
    whole, table = skewed_table(3000, "binomial")
    auto, normal = (missel.fit_mle(table, "y", distributions=d) for d in ("auto", "normal"))
    logistic = {"model": sm.GLM, "family": sm.families.Binomial()}
    assert distance(auto, whole, **logistic) < 1.5 < 3 < distance(normal, whole, **logistic)
    assert not auto.warnings
    assert any("strongly skewed" in text for text in normal.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "penalized-em"},
        {"criterion": "cv", "folds": 3},
        {"chain": ["b", "sex", "c"]},
        {"mechanism": "selection-model", "missingness": {"b": ["y"], "c": ["y"], "sex": ["y"]}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_route_finds_the_model_and_its_effects(options):
    whole, table = skewed_table()
    result = missel.select_variables(table, "y", distributions="flexible", **options)
    assert set(result.selected) - {"c"} == {"a", "b", "sex"}
    assert result.converged
    assert distance(result, whole) < 2
    assert any("own distribution" in note.message for note in result.notes)


def test_a_weight_counts_as_copies_of_its_row():
    _, table = skewed_table()
    weights = np.where(table["y"] > 1, 1, 3)
    # Under `auto` the copies would count as further evidence for a larger model.
    fit = partial(missel.fit_mle, outcome="y", distributions="flexible")
    weighted = fit(table.assign(w=weights), weights="w").coefficients
    copied = fit(table.loc[table.index.repeat(weights)]).coefficients
    assert ((weighted - copied)["estimate"].abs() < 0.2 * weighted["std_error"]).all()


def test_neither_threads_nor_the_order_of_rows_change_the_fit(monkeypatch):
    monkeypatch.setattr("missel.likelihood.estep.completions.CHUNK_SIZE", 512)
    _, table = skewed_table(400, "binomial")
    tables = []
    for threads, rows in ((1, table), (2, table), (1, table.sample(frac=1, random_state=0))):
        with computing(threads):
            _design, fit = fitted(rows)
        tables.append(fit.estimates.table())
    assert len(fit.chunks) > 1
    pd.testing.assert_frame_equal(tables[0], tables[1], check_exact=True)
    pd.testing.assert_frame_equal(tables[0], tables[2], rtol=1e-6)


@pytest.mark.slow
def test_the_note_on_the_seed_is_as_large_as_the_moves_between_seeds():
    table = skewed_table(600)[1]
    fits = [missel.fit_mle(table, "y", seed=seed) for seed in range(1, 9)]
    moves = pd.DataFrame([fit.coefficients["estimate"] for fit in fits]).std() * np.sqrt(2)
    largest = 2 * (moves / fits[0].coefficients["std_error"]).max()
    notes = " ".join(note.message for fit in fits for note in fit.notes)
    said = np.array(re.findall(r"up to about ([\d.]+) standard errors", notes), float)
    assert len(said) == len(fits)
    assert largest / 1.7 < said.mean() < 1.7 * largest
