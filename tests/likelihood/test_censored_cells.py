import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml

import missel


def laboratory(sign, limit, n=1500):
    """Before and after readings of one decimal are censored."""
    rng = np.random.default_rng(0)
    lab, z = rng.normal(6, 1, n), rng.normal(size=n)
    whole = pd.DataFrame({"z": z, "lab": lab, "y": lab + 0.5 * z + rng.normal(size=n)})
    beyond = lab < limit if sign == "<" else lab > limit
    return whole, whole.assign(lab=np.where(beyond, f"{sign}{limit}", lab.round(1).astype(str)))


def slope(table):
    return missel.fit_mle(table, "y").coefficients["estimate"]["lab"]


@pytest.mark.parametrize(
    ("sign", "limit", "strays"),
    [("<", 5.5, [5.4]), ("<", 6.0, [5.9] * 20), ("<", 5.7, [3.5]), (">", 6.3, [6.4, 6.5])],
)
def test_readings_at_or_past_a_limit_do_not_take_the_censored_cells_mass(sign, limit, strays):
    whole, table = laboratory(sign, limit)
    without = missel.fit_mle(table, "y").coefficients.loc["lab"]
    for value in strays:
        gaps = (whole["lab"] - value).abs().where(table["lab"].str.startswith(sign))
        table.loc[gaps.idxmin(), "lab"] = str(value)
    before = sm.OLS(whole["y"], sm.add_constant(whole[["z", "lab"]])).fit().params["lab"]
    found = slope(table)
    assert found == pytest.approx(before, abs=1.5 * without["std_error"])
    assert found == pytest.approx(without["estimate"], rel=0.02)
    assert slope(table[::-1]) == pytest.approx(found, rel=1e-4)


@pytest.mark.parametrize("skewed", [False, True])
def test_a_new_cell_beyond_a_limit_predicts_at_least_as_far_as_the_limit(skewed):
    table = laboratory("<", 0, 300)[0]
    fit = missel.fit_mle(table.assign(lab=np.exp(table["lab"] - 6)) if skewed else table, "y")
    cells = [("2", ">2"), ("20", ">20"), ("80", ">80"), ("<0.01", "0.01"), ("<1", "1")]
    rows = pd.DataFrame({"z": 0.0, "lab": np.ravel(cells)})
    lower, upper = fit.predict(rows).to_numpy().reshape(-1, 2).T
    assert (upper >= lower - 1e-9).all()


def long_tailed(errors, n):
    """Its readings are uniform, and give no hint of the exponential tail over the limit of 2. With
    the fit, and that of the rows that have a reading, which is unbiased."""
    rng = np.random.default_rng(1)
    lab = np.where(rng.random(n) < 0.3, 2 + rng.exponential(0.6, n), rng.uniform(0.5, 2, n))
    whole = pd.DataFrame({"lab": lab, "y": lab + 0.5 * errors(rng, size=n)})
    table = whole.assign(lab=np.where(lab > 2, ">2", lab.astype(str)))
    read = sm.OLS(whole["y"][lab <= 2], sm.add_constant(lab[lab <= 2])).fit()
    return table, missel.fit_mle(table, "y").coefficients.loc["lab"], read


def test_the_outcome_shows_how_far_a_tail_reaches():
    _, found, read = long_tailed(np.random.Generator.normal, 3000)
    assert found["estimate"] == pytest.approx(read.params.iloc[1], abs=1.5 * read.bse.iloc[1])


@pytest.mark.slow
def test_an_outcome_with_skewed_errors_has_no_say_and_the_interval_shows_the_doubt():
    table, found, read = long_tailed(np.random.Generator.exponential, 1500)
    assert found["std_error"] > read.bse.iloc[1]
    copies = missel.draw_imputations(table, "y", 10).groupby(".imp")
    slopes = [np.polyfit(own["lab"], own["y"], 1)[0] for k, own in copies if k]
    assert np.std(slopes, ddof=1) == pytest.approx(found["std_error"], rel=0.6)


@pytest.mark.parametrize("sign", [">", "≥"])
def test_an_effect_that_the_readings_contradict_is_warned_of_with_their_filter(sign):
    rng = np.random.default_rng(2)
    day = rng.integers(0, 10, 400)
    y = np.minimum(day, 7) + rng.normal(size=400)
    table = pd.DataFrame({"day": np.where(day > 6, f"{sign}{6 + (sign == '≥')}", day), "y": y})
    options = {"types": {"day": "continuous"}}
    (warning,) = [w for w in missel.fit_mle(table, "y", **options).warnings if "a reading" in w]
    pasted = missel.fit_mle(table, "y", **options, **yaml.safe_load(warning.split("`")[1]))
    slope = np.polyfit(day[day <= 6], y[day <= 6], 1)[0]
    assert pasted.coefficients["estimate"]["day"] == pytest.approx(slope)
    assert f"it is {slope:.3g}." in warning


def test_an_effect_that_the_readings_bear_out_is_not_warned_of():
    assert not missel.fit_mle(laboratory("<", 5.5, 400)[1], "y").warnings


@pytest.mark.parametrize(
    ("cell", "rule", "known"),
    [
        ("<12", "at_least", 0),
        ("≤12", "at_least", np.nan),
        ("12 or less", "at_least", np.nan),
        ("<=12", "above", 0),
        (">12", "above", 1),
        ("12+", "above", np.nan),
        ("12+", "at_least", 1),
    ],
)
def test_a_threshold_at_a_limit_knows_whether_a_cell_may_equal_it(cell, rule, known, tmp_path):
    (tmp_path / "t.csv").write_text(f"id,years\n1,{cell}\n2,9\n3,14\n4,16\n", encoding="utf-8")
    table = missel.read_table(tmp_path / "t.csv", derive={"long": {"threshold": "years", rule: 12}})
    np.testing.assert_array_equal(table["long"], [known, 0, 1, 1])
