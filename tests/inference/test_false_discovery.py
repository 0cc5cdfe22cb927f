import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import missel
from tests.samples import mixed_table


def test_q_values_are_benjamini_and_hochbergs_with_one_test_for_a_factor():
    table = mixed_table("gaussian", 60, share=0.0)
    options = {"criterion": "fdr", "fdr": 0.01, "keep": "age", "standard_errors": "model"}
    chosen = missel.select_variables(table, "y", **options)
    fit = sm.OLS.from_formula("y ~ age + smoker + stage + dose + noise", table).fit()
    p = sm.stats.anova_lm(fit, typ=2)["PR(>F)"].drop(["age", "Residual"])
    q = pd.Series(multipletests(p, method="fdr_bh")[1], p.index)
    np.testing.assert_allclose(chosen.q_values.loc[p.index], np.column_stack([p, q]), rtol=1e-5)
    assert set(chosen.selected) == {"age", *q.index[q <= 0.01]}
    refit = missel.fit_mle(table, "y", predictors=chosen.selected, standard_errors="model")
    pd.testing.assert_frame_equal(chosen.coefficients, refit.coefficients, atol=1e-6)


def test_a_discovered_interaction_brings_its_factors():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((200, 3)), columns=list("abc"))
    table["y"] = table["a"] * table["b"] + rng.standard_normal(200)
    chosen = missel.select_variables(table, "y", criterion="fdr", interactions=[("a", "b")])
    assert chosen.selected == ["a", "b", "a:b"]
    assert any("only because a discovered" in note.message for note in chosen.notes)


@pytest.mark.parametrize(("size", "found"), [(1.0, ["x0", "x1"]), (0.0, [])])
def test_a_wide_table_is_tested_on_rows_that_did_not_screen(size, found):
    rng = np.random.default_rng(2)
    x = rng.standard_normal((160, 200))
    table = pd.DataFrame(np.where(rng.random(x.shape) < 0.05, np.nan, x)).add_prefix("x")
    table["y"] = size * (x[:, 0] - x[:, 1]) + rng.standard_normal(160)
    chosen = missel.select_variables(table, "y", criterion="fdr")
    assert chosen.selected == found
    assert len(chosen.q_values) == 200
    assert chosen.q_values["q_value"].iloc[len(found)] > 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 0.2}, "needs criterion 'fdr'"),
        ({"criterion": "fdr", "refit": False}, "needs 'refit'"),
        ({"criterion": "fdr", "method": "gems"}, "cannot be tuned by criterion 'fdr'"),
    ],
)
def test_what_cannot_keep_the_rate_is_refused(options, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_variables(mixed_table("gaussian"), "y", **options)
