"""The information that holes cost, and the tipping points."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from missel.inference.lost_information import UNKNOWN_LOSS
from missel.report.sections.sensitivity import information


def table_with_holes(column, slope, n=2000):
    rng = np.random.default_rng(0)
    whole = pd.DataFrame({"arm": 1.0 * (np.arange(n) % 2), "x": rng.standard_normal(n)})
    whole["y"] = slope * whole["arm"] + whole["x"] + rng.standard_normal(n)
    holes = rng.random(n) < 0.2 + 0.4 * whole["arm"]
    return whole, whole.assign(**{column: whole[column].mask(holes)})


@pytest.mark.parametrize("column", ["x", "y"])
def test_the_information_lost_is_that_against_the_table_before_deletion(column):
    whole, table = table_with_holes(column, 0.5)
    chosen = missel.select_variables(table, "y")
    errors = chosen.coefficients["std_error"][["arm", "x"]]
    ideal, complete = (
        sm.OLS.from_formula("y ~ arm + x", rows).fit().bse[["arm", "x"]] for rows in (whole, table)
    )
    found = chosen.information
    np.testing.assert_allclose(found["fraction_missing"], 1 - (ideal / errors) ** 2, atol=0.04)
    np.testing.assert_allclose(found["precision_gain"], (complete / errors) ** 2, rtol=1e-3)
    assert missel.select_variables(whole, "y").information is None


def test_the_tipping_point_of_a_missing_outcome_has_its_closed_form():
    """Shifting the missing outcomes moves a slope by the shift times that of being missing."""
    _, table = table_with_holes("y", 0.3)
    chosen = missel.select_variables(table, "y", sensitivity=True)
    lean = sm.OLS(table["y"].isna(), sm.add_constant(table[["arm", "x"]])).fit().params["arm"]
    points = chosen.tipping_points.set_index("term")
    assert points.loc["arm", "direction"] == "lower"
    expected = chosen.coefficients.loc["arm", "ci_low"] / lean
    assert points.loc["arm", "in_units"] == pytest.approx(expected, rel=0.03)
    assert np.isnan(points.loc["x", "departure"])


def test_a_binary_outcome_tips_when_enough_missing_cells_take_one_level():
    _, table = table_with_holes("y", 0.5)
    table["y"] = np.sign(table["y"]).map({1: "yes", -1: "no"})
    chosen = missel.select_variables(table, "y", treatment="arm", sensitivity=True)
    column, among, term, level, share, _ = chosen.tipping_points.iloc[0]
    assert (column, among, term, level) == ("y", "", "arm", "no")
    risk = chosen.predict(table).where(table["y"].isna()) * (1 - share)
    moved = sm.GLM(
        risk.fillna(1.0 * (table["y"] == "yes")),
        sm.add_constant(table[["arm", "x"]]),
        sm.families.Binomial(),
    ).fit()
    half = np.ptp(chosen.selective[["ci_low", "ci_high"]].to_numpy()) / 2
    assert moved.params["arm"] == pytest.approx(half, abs=0.07)


def test_the_missing_outcomes_of_one_arm_tip_a_treatment_by_their_share_of_it():
    _, table = table_with_holes("y", 0.3, n=1000)
    chosen = missel.select_variables(table, "y", treatment="arm", sensitivity=True)
    points = chosen.tipping_points.set_index("among").loc[["arm = 0", "arm = 1"]]
    assert points["direction"].tolist() == ["higher", "lower"]
    shares = table["y"].isna().groupby(table["arm"]).mean()
    expected = chosen.selective.loc["arm", "ci_low"] / shares
    np.testing.assert_allclose(points["in_units"], expected, rtol=0.1)


def test_a_count_tips_when_its_missing_values_are_scaled():
    """The rate of an arm is its share of the mean, so the moved ratio has a closed form."""
    _, table = table_with_holes("y", 0.0, n=400)
    counts = np.random.default_rng(1).poisson(3 * np.exp(0.35 * table["arm"]))
    table = table[["arm"]].assign(y=table["y"] * 0 + counts)
    chosen = missel.select_variables(table, "y", family="poisson", keep="arm", sensitivity=True)
    ((direction, units),) = chosen.tipping_points.query("among == ''")[
        ["direction", "in_units"]
    ].to_numpy()
    means = table.groupby("arm")["y"].mean()
    fall = units / table["arm"][table["y"].isna()].map(means).mean()
    moved = means * (1 - fall * table["y"].isna().groupby(table["arm"]).mean())
    half = np.ptp(chosen.coefficients.loc["arm", ["ci_low", "ci_high"]]) / 2
    half *= np.sqrt((1 / moved).sum() / (1 / means).sum())
    assert direction == "lower"
    assert np.log(moved[1] / moved[0]) == pytest.approx(half, abs=0.015)


def test_no_fraction_is_given_where_a_few_holes_decide_the_sandwich():
    rng = np.random.default_rng(0)
    x = np.exp(0.8 * rng.standard_normal(300))
    y = rng.poisson(np.exp(0.5 + 0.3 * x + 1.6 * (rng.random(300) < 0.08)))
    table = pd.DataFrame({"x": np.where(rng.random(300) < 0.4, np.nan, x), "y": y})
    chosen = missel.select_variables(table, "y", family="poisson", keep=["x"])
    assert np.isnan(chosen.information.at["x", "fraction_missing"])
    assert [note.columns for note in chosen.notes if note.kind == UNKNOWN_LOSS] == [("x",)]
    assert "nan" not in str(information(chosen))
