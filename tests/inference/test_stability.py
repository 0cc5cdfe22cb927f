import numpy as np
import pandas as pd
import pytest

import missel
from missel import stages
from missel.options.analysis import Options
from tests.samples import mixed_table


@pytest.fixture(scope="module")
def table():
    return mixed_table("gaussian", 300)[["age", "dose", "noise", "y"]]


def test_frequencies_and_intervals_agree_with_the_fit(table):
    chosen = missel.select_variables(table, "y", bootstrap=60)
    stability = chosen.stability
    frequencies = stability.frequencies["frequency"]
    assert stability.resamples == 60
    assert frequencies["dose"] == 1
    assert frequencies["noise"] < 0.5
    assert stability.models["model"][0] == "age + dose"
    assert stability.models["frequency"].sum() == pytest.approx(1)
    dose, ends = chosen.coefficients.loc["dose"], ["ci_low", "ci_high"]
    np.testing.assert_allclose(
        stability.intervals.loc["dose", ends], dose[ends].astype(float), atol=dose["std_error"]
    )


def test_resamples_do_not_depend_on_how_they_are_cut_into_jobs(table):
    options = Options.parse({"outcome": "y"})
    parts = [stages.resample(table, options, part) for part in (range(1), range(1, 3))]
    whole = stages.resample(table, options, range(3))
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), whole, check_exact=True)


def test_resamples_without_an_answer_are_counted():
    table = pd.DataFrame({"x": np.sin(np.arange(40)), "y": np.arange(40) < 2})
    chosen = missel.select_variables(table, "y", bootstrap=25)
    failed = 25 - chosen.stability.resamples
    assert any(f"{failed} of 25 resamples gave no answer" in text for text in chosen.warnings)
