import numpy as np
import pandas as pd
import pytest

import missel


def centres(rows, count):
    """`x` and `b` differ between centres far more than within, and half of each is missing."""
    rng, centre = np.random.default_rng(1), np.arange(rows) % count
    level = centre % 3 - 1
    x, b = 1.5 * level + rng.normal(size=rows), 1.0 * (rng.logistic(size=rows) < 2 * level)
    time = rng.exponential(np.exp(-0.7 * x - b + level))
    table = pd.DataFrame({"x": x, "b": b}).mask(rng.random((rows, 2)) < 0.5)
    return table.assign(centre=centre, time=time.clip(max=2), status=1 * (time < 2))


def fit(table, **options):
    return missel.fit_mle(table, "status", time="time", baseline_strata="centre", **options)


@pytest.mark.parametrize("distributions", ["normal", "flexible"])
def test_a_column_that_differs_by_stratum_keeps_its_effect(distributions):
    table = centres(2400, 3)
    result = fit(
        table.assign(time=table["time"].mask(table.index < 5)), distributions=distributions
    )
    assert result.coefficients["estimate"].tolist() == pytest.approx([0.7, 1], rel=0.15)
    assert not result.warnings


def test_an_entry_time_that_is_also_a_predictor_counts_once():
    table = centres(300, 3)
    table["entry"] = np.random.default_rng(2).random(300) / 10
    table = table[table["entry"] < table["time"]]
    result = fit(table, entry="entry", predictors=["x", "entry"])
    assert not [note for note in result.notes if note.action == "regularised"]


def test_strata_too_small_to_fill_from_are_a_warning():
    assert any("too small or too many" in text for text in fit(centres(300, 60)).warnings)


@pytest.mark.parametrize("method", ["one-step", "impute"])
def test_a_column_that_goes_with_the_person_time_keeps_its_effect(method):
    rng = np.random.default_rng(3)
    x = rng.normal(size=1500)
    years = np.exp(-x + rng.normal(size=1500) / 2)
    table = pd.DataFrame({"x": x, "years": years, "y": rng.poisson(years * np.exp(0.5 * x))})
    table.loc[rng.random(1500) < 0.6, "x"] = np.nan
    chosen = missel.select_variables(table, "y", person_time="years", method=method)
    assert chosen.coefficients["estimate"].tolist() == pytest.approx([0, 0.5], abs=0.07)
