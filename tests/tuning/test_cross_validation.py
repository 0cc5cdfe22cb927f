import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import missel
from missel.design.folds import make_folds
from missel.design.prepare import build_design
from missel.options.analysis import Options
from tests.samples import mixed_table


def test_the_score_is_the_held_out_log_likelihood_in_the_users_folds():
    table = mixed_table("gaussian", share=0.0)[["age", "dose", "y"]].assign(fold=np.arange(200) % 3)
    chosen = missel.select_variables(table, "y", criterion="cv", fold_column="fold")
    expected, x = 0.0, sm.add_constant(table[["age", "dose"]])
    for held in (table["fold"] == k for k in range(3)):
        fit = sm.OLS(table["y"][~held], x[~held]).fit()
        deviation = np.sqrt(fit.ssr / fit.nobs)
        expected -= 2 * stats.norm.logpdf(table["y"][held], fit.predict(x[held]), deviation).sum()
    assert chosen.selected == ["age", "dose"]
    assert chosen.criteria["cv"][chosen.chosen] == pytest.approx(expected, abs=1e-5)


def test_it_finds_the_true_columns_despite_holes():
    chosen = missel.select_variables(mixed_table("binomial", 800), "y", criterion="cv")
    assert {"age", "smoker", "stage", "dose"} <= set(chosen.selected)


def test_screening_inside_the_folds_keeps_noise_from_looking_useful():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((80, 500))).rename(columns={0: "y"})
    chosen = missel.select_variables(table, "y", criterion="cv")
    scores = chosen.criteria["cv"].dropna()
    assert scores.iloc[-1] > scores.iloc[0]
    assert len(chosen.selected) <= 1


def test_folds_are_stratified_seeded_and_follow_the_rows():
    def folds(table, seed):
        options = Options.parse({"outcome": "y", "criterion": "cv", "seed": seed})
        return pd.Series(make_folds(build_design(table, options), options), table.index)

    table = mixed_table("binomial")
    events = table["y"].groupby(folds(table, 1)).sum()
    assert events.max() - events.min() <= 2
    assert folds(table[::-1], 1).sort_index().equals(folds(table, 1))
    assert not folds(table, 2).equals(folds(table, 1))
