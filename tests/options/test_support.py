import pytest

import missel
from missel.options.analysis import Options
from missel.options.support import ignored_options
from tests.samples import mixed_table


def notes_on(**values):
    return ignored_options(Options.parse({"outcome": "y", **values}))


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"method": "gems", "penalty": "scad"}, "ignores `penalty: scad`"),
        ({"method": "pairwise", "mechanism": "ignorable"}, "Remove option 'mechanism'"),
        ({"imputations": 20, "draws": 4000}, "Remove option 'draws' and 'imputations'"),
        ({"folds": 5}, "criterion 'ebic' ignores `folds: 5`"),
        ({"task": "chain", "sensitivity": True}, "no comparison with complete cases"),
        ({"task": "mixture", "sensitivity": True}, "no comparison with complete cases"),
    ],
)
def test_an_ignored_option_at_its_default_gives_one_warning(values, said):
    (note,) = notes_on(**values)
    assert note.is_warning
    assert said in note.message


@pytest.mark.parametrize(
    "values",
    [
        {"method": "gems"},
        {"penalty": "scad", "sensitivity": True, "criterion": "cv", "folds": 5},
        {"task": "chain", "sensitivity": False, "keep": [], "bootstrap": 0, "weights": None},
    ],
)
def test_what_is_honoured_or_asks_for_nothing_gives_no_note(values):
    assert notes_on(**values) == ()


def test_a_chain_says_in_a_plain_note_that_it_makes_no_comparison():
    (note,) = notes_on(task="chain")
    assert not note.is_warning
    assert "no comparison" in note.message


def test_changing_one_option_does_not_make_the_others_given():
    assert ignored_options(Options(outcome="y", method="gems").changed(seed=2)) == ()


@pytest.mark.parametrize(
    ("function", "values", "said"),
    [
        ("select_variables", {"draws": 4000}, "ignores `draws: 4000`"),
        ("select_chain", {"sensitivity": True}, "no comparison"),
        ("screen_features", {"method": "gems", "mechanism": "ignorable"}, "ignores `mechanism"),
        ("fit_mle", {"method": "complete-case", "mechanism": "ignorable"}, "ignores `mechanism"),
    ],
)
def test_the_warning_reaches_the_apis_result(function, values, said):
    table = mixed_table("gaussian", 60)[["y", "age", "dose"]]
    result = getattr(missel, function)(table, "y", **values)
    assert sum(said in warning for warning in result.warnings) == 1
