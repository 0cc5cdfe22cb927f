"""The cross holds every family and every option, so that a new one meets the laws."""

import pytest

import missel
from missel.options.analysis import Options
from missel.options.families import FAMILIES
from missel.options.support import METHODS
from tests.laws.cross import CASES, CROWDED, FEATURES, LEFT_OUT, OUTCOMES, PAIRINGS, law, named


def test_every_family_has_an_outcome_to_draw():
    assert OUTCOMES.keys() == FAMILIES.keys()


def test_every_option_of_a_regression_is_crossed_or_left_out_for_a_reason():
    others = {name for support in METHODS.values() for name in support.options}
    for (task, _), support in METHODS.items():
        others -= support.options if task == "regression" else set()
    crossed = {name for feature in FEATURES.values() for name in feature.options}
    assert sorted([*crossed, *" ".join(LEFT_OUT).split()]) == sorted(
        Options.model_fields.keys() - others | {"derive"}
    )


@pytest.mark.parametrize("cases", [CASES, named(CROWDED)], ids=["all", "crowded"])
def test_the_cases_hold_every_family_and_feature(cases):
    assert {case.family for case in cases} == FAMILIES.keys()
    assert {name for case in cases for name in case.features} == FEATURES.keys()


@pytest.mark.parametrize("case", [case for case in PAIRINGS if case.refused], ids=str)
def test_a_pairing_that_cannot_be_fitted_is_refused_by_name(case):
    names = [name for feature in case.features for name in FEATURES[feature].options]
    with pytest.raises(missel.InputError, match="|".join(names)):
        missel.select_variables(case.analysis.table, **case.analysis.options)


@law()
@pytest.mark.slow
def test_every_other_pairing_converges(case):
    assert case.analysis.chosen.converged


@law(lambda case: case.has("errors", "risks"), always="gaussian:errors gaussian:errors+holes")
def test_a_fit_has_a_likelihood_unless_its_errors_are_a_mixture(case):
    for result in (case.analysis.chosen, case.analysis.fit):
        assert (result.log_likelihood is None) == case.has("holes", "skewed")


@law(
    lambda case: case.has("bimodal", "curved", "misfit", "derived"),
    always="multinomial:bimodal+holes+discrete+no_outcome+survey",
)
def test_a_feature_of_the_table_brings_the_model_that_it_is_there_for(case):
    handling = case.analysis.chosen.handling
    assert handling.computed == ("high",) * case.has("derived")
    if case.has("misfit"):
        assert handling.weighing
    elif not case.has("derived"):
        assert handling.classes > 1 or handling.curves
