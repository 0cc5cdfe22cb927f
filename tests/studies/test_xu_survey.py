from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from missel.messages import InputError
from missel.studies import xu_survey
from missel.studies.comparison import compare
from missel.studies.study import run_replicates
from missel.studies.xu_survey import SETTINGS, SPLITTING, STUDIES, Truth


@pytest.fixture
def people(paper_data):
    paper_data("aplore3_nhanes.rda")
    return xu_survey.population().columns


def test_the_second_plan_ties_two_independent_columns_and_its_weights_undo_that(people):
    table = replace(SETTINGS["plan2-model1"], n_rows=4000).draw(np.random.default_rng(0)).table
    weighted = np.cov(table[SPLITTING].T, aweights=table["weight"])
    assert abs(people[SPLITTING].corr().iloc[0, 1]) < 0.03
    assert table[SPLITTING].corr().iloc[0, 1] > 0.5
    assert abs(weighted[0, 1]) < 0.1 * np.sqrt(weighted.diagonal().prod())
    assert xu_survey.population().old.mean() == pytest.approx(42_657 / 55_964, abs=0.02)
    assert table["weight"].sum() == pytest.approx(len(people))


def test_the_thesis_s_figures_stand_beside_ours_without_a_verdict(people):
    study = STUDIES["xu-survey-misspecified-n1000"]
    study = replace(study, arms=study.arms[5:6])
    results = run_replicates(study, [0])
    figures = compare(study, pd.concat([results] * 5), 1000).set_index("measure")
    assert figures.loc["selected[bmi]", ["value", "paper", "verdict"]].tolist() == [1, 0.94, ""]


def test_the_measures_are_the_thesis_s():
    test = pd.DataFrame({"a": [1.0, 1, -1, -1], "c": 0.0, "y": [1.0, 0, 0, 0]})
    coefficients = pd.Series({"intercept": 0.0, "a": 1.0, "c": 1.0})
    found = SETTINGS["plan1-model3"].measure(coefficients, Truth(["a", "b", "d"], test))
    assert list(found.values()) == pytest.approx([1 / 3, 1 / 2, 0, 2, 1, 2 / 3])


def test_a_population_that_cannot_be_had_stops_the_study():
    def absent():
        raise InputError("Cannot download")

    study = replace(STUDIES["xu-survey-plan1-model1"], population=absent)
    with pytest.raises(InputError, match="Cannot download"):
        run_replicates(study, [0], keep_going=True)
