import re

import numpy as np
import pandas as pd
import yaml

import missel
from missel.inference.dependence import KIND


def said(result):
    return [note for note in result.notes if note.kind == KIND]


def children(n=700):
    """`volume` rises at puberty and is not measured under 9. It has no effect on `head`."""
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 20, n).round(2)
    height = 60 + 120 * (age / 20) ** 0.6 + 4 * rng.normal(size=n)
    volume = (2 + 18 / (1 + np.exp(13.5 - age))) * np.exp(0.2 * rng.normal(size=n))
    head = 57 - 20 * np.exp(-age / 2) + rng.normal(size=n)
    table = pd.DataFrame({"age": age, "height": height, "volume": volume, "head": head})
    return table.assign(volume=table["volume"].where((age >= 9) & (rng.random(n) < 0.7)))


def test_a_column_that_is_filled_where_it_was_never_observed_is_named_with_a_line_that_mends_it():
    table = children()
    fit = missel.fit_mle(table, "head")
    (unseen,) = (note for note in said(fit) if "never observed" in note.message)
    assert unseen.is_warning
    assert unseen.columns[0] == "volume"
    mended = missel.fit_mle(table, "head", **yaml.safe_load(re.search("`(.*)`", unseen.message)[1]))
    assert not said(mended)
    volume = mended.coefficients.loc["volume"]
    assert volume["ci_low"] < 0 < volume["ci_high"]


def test_no_curve_or_class_is_fitted_where_a_column_was_never_observed():
    handling = missel.select_variables(children(), "head").handling
    assert (handling.curves, handling.classes) == ((), 1)


def test_an_effect_that_moves_under_a_second_model_is_given_under_both():
    table = children()
    fit = missel.fit_mle(table, "head")
    (moved,) = (note for note in said(fit) if "second model" in note.message)
    term, own, other, size = re.search(
        r"of '(\w+)' is (\S+), .* it is (\S+), which is (\S+) standard", moved.message
    ).groups()
    estimate, error = fit.coefficients.loc[term, ["estimate", "std_error"]]
    assert moved.is_warning
    np.testing.assert_allclose(float(own), estimate, rtol=0.01)
    np.testing.assert_allclose(abs(float(other) - estimate) / error, float(size), rtol=0.05)


def test_a_level_in_which_a_column_was_never_observed_is_named():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": rng.choice(["a", "b", "c"], 300), "x": rng.normal(size=300)})
    table = table.assign(
        y=table["x"] + rng.normal(size=300), x=table["x"].mask(table["site"] == "c")
    )
    (note,) = said(missel.select_variables(table, "y"))
    assert note.columns == ("x", "site")
    line = yaml.safe_load(re.search("`(.*)`", note.message)[1])
    assert missel.fit_mle(table, "y", **line).n_used == (table["site"] != "c").sum()


def test_columns_that_a_ratio_ties_are_named_and_others_are_not():
    rng = np.random.default_rng(2)
    height, bmi, pulse = np.exp(rng.normal([0.5, 3.2, 4.2], [0.06, 0.15, 0.1], (400, 3))).T
    table = pd.DataFrame({"height": height, "weight": bmi * height**2, "bmi": bmi, "pulse": pulse})
    table = table.round({"height": 2, "weight": 1, "bmi": 1}).assign(
        y=bmi + 5 * rng.normal(size=400)
    )
    table.loc[:99, ["weight", "bmi"]] = np.nan
    tied = [note.columns for note in said(missel.fit_mle(table, "y")) if "formula" in note.message]
    assert tied == [("height", "weight", "bmi")]
    assert not said(missel.fit_mle(table, "y", exclude=["weight"]))
