from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

import missel
from missel.inference.selective.truncated import Truncated
from tests.samples import mixed_table

LIMITS = ["estimate", "ci_low", "ci_high"]


def weak_table(n=400):
    rng = np.random.default_rng(4)
    x = rng.standard_normal((n, 4)) + 0.8 * rng.standard_normal((n, 1))
    table = pd.DataFrame(x, columns=list("abcd"))
    return table.assign(y=x @ [0.8, 0.14, -0.2, 0] + rng.standard_normal(n))


def by_bic(x, y):
    def bic(subset):
        squares = np.linalg.lstsq(x[:, [0, *subset]], y)[1][0]
        return len(y) * np.log(squares) + len(subset) * np.log(len(y))

    return min((s for size in range(5) for s in combinations(range(1, 5), size)), key=bic)


def by_fdr(x, y):
    return 1 + np.flatnonzero(multipletests(sm.OLS(y, x).fit().pvalues[1:], 0.1, "fdr_bh")[0])


@pytest.mark.parametrize(("criterion", "rule"), [("bic", by_bic), ("fdr", by_fdr)])
def test_the_intervals_are_those_of_selecting_again_on_moved_outcomes(criterion, rule):
    """Moving the outcome along a coefficient's own contrast changes that estimate alone."""
    table = weak_table()
    chosen = missel.select_variables(table, "y", criterion=criterion, standard_errors="model")
    x, y = sm.add_constant(table[list("abcd")]).to_numpy(), table["y"].to_numpy()
    full = sm.OLS(y, x).fit()
    assert (chosen.selected, chosen.selective_basis) == (list("abc"), "conditional")
    for j in (2, 3):
        contrast, error, z = np.linalg.pinv(x)[j], full.bse[j], full.tvalues[j]

        def edge(inside, outside, j=j, unit=error * contrast / (contrast @ contrast), z=z):
            for _ in range(14):
                middle = (inside + outside) / 2
                selected = j in rule(x, y + (middle - z) * unit)
                inside, outside = (middle, outside) if selected else (inside, middle)
            return inside

        region = np.array([[-np.inf, edge(-9, 0)], [edge(9, 0), np.inf]])
        expected = Truncated(z, region, full.df_resid)
        found = chosen.selective.iloc[j - 1]
        np.testing.assert_allclose(
            found[LIMITS].to_numpy(float) / error, expected.limits(), atol=0.06
        )
        assert found["p_value"] == pytest.approx(expected.p_value(), rel=0.1)


def test_a_strong_or_a_kept_column_gets_the_full_models_interval():
    chosen = missel.select_variables(weak_table(), "y", keep="d")
    both = ["a", "d"]
    np.testing.assert_allclose(chosen.selective.loc[both, LIMITS], chosen.full.loc[both, LIMITS])


def test_a_rule_that_cannot_be_repeated_gets_simultaneous_intervals():
    chosen = missel.select_variables(weak_table(), "y", criterion="gcv")
    full = chosen.full.loc[chosen.selected]
    reach = stats.t.isf(0.025 / 4, 395) * full["std_error"]
    assert chosen.selective_basis == "simultaneous"
    np.testing.assert_allclose(chosen.selective["ci_high"], full["estimate"] + reach)


def test_a_curve_that_is_not_selected_leaves_the_slope_its_meaning():
    table = weak_table().assign(a=lambda t: t["a"] + 50)
    chosen = missel.select_variables(table, "y", interactions=[("a", "a")])
    assert "a^2" not in chosen.selected
    row = chosen.selective.loc["a"]
    assert 0.6 < row["ci_low"] < 0.8 < row["ci_high"] < 1


def test_a_factor_with_holes_gets_an_interval_for_each_level():
    chosen = missel.select_variables(mixed_table("binomial", 400), "y", criterion="bic")
    table = chosen.selective
    assert list(table.index) == list(chosen.coefficients.index[1:])
    assert {"stage[II]", "stage[III]"} <= set(table.index)
    assert ((table["ci_low"] < table["estimate"]) & (table["estimate"] < table["ci_high"])).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"screen_size": 2}, "Screening looked at the outcome"), ({"method": "gems"}, "every column")],
)
def test_without_a_full_model_there_are_none_and_a_note_says_why(options, reason):
    chosen = missel.select_variables(weak_table(), "y", **options)
    assert chosen.selective is None
    assert any(reason in note.message for note in chosen.notes)
    assert not chosen.warnings
