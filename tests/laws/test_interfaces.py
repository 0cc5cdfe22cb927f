"""Law 8: each file format and the scikit-learn estimators give the numbers of the API.

test_command.py has the command and its stored models.
"""

import numpy as np
import pandas as pd
import pytest

import missel
from missel.estimators import MisselClassifier, MisselRegressor
from tests.laws.agreement import SAME, assert_selections_agree, assert_terms_agree, numerical_error
from tests.laws.cross import CASES, EVERY_CASE, GRADES, covering, law, named
from tests.laws.files import WRITERS, written

CLASSES = ("binomial", "ordinal", "multinomial")
SAMPLE = covering(CASES) + named("gaussian:groups+censored")


@pytest.mark.parametrize("shift", range(len(WRITERS) if EVERY_CASE else 1))
@pytest.mark.parametrize("case", SAMPLE, ids=str)
def test_a_file_gives_the_numbers_of_the_table_that_it_holds(case, shift, tmp_path):
    """A reader sees one column at a time, so a sample of the cases has all that it can meet."""
    path = written(case.analysis.table, tmp_path / "table", SAMPLE.index(case) + shift)
    read = case.analysis.but(missel.read_table(path))
    assert_selections_agree(case.analysis.chosen, read.chosen, SAME)


@law(lambda case: case.has("censored") and not case.has("derived"), refits=True)
def test_blanks_below_a_limit_give_the_numbers_of_cells_that_spell_it(case):
    table = case.analysis.table
    numbers = pd.to_numeric(table["dose"], errors="coerce")
    spelled = case.analysis.but(
        table.assign(dose=numbers.map(repr).mask(numbers.isna(), f"<{float(numbers.min())!r}"))
    )
    blank = case.analysis.but(table.assign(dose=numbers), below_limit=["do*"])
    assert_selections_agree(spelled.chosen, blank.chosen, SAME)
    np.testing.assert_allclose(spelled.predicted(spelled.chosen), blank.predicted(blank.chosen))


@law(lambda case: not case.has("screening", "pairs"))
def test_the_fit_without_selection_is_the_full_model_of_a_selection(case):
    fit, chosen = case.analysis.fit, case.analysis.chosen
    assert_terms_agree(chosen.full, fit.terms, numerical_error(fit, chosen))


@law()
def test_the_covariance_of_a_fit_has_its_standard_errors(case):
    covariance, terms = case.analysis.fit.covariance, case.analysis.fit.coefficients
    assert list(covariance.index) == list(covariance.columns) == list(terms.index)
    np.testing.assert_allclose(np.diag(covariance), terms["std_error"] ** 2, rtol=1e-9)
    assert np.linalg.eigvalsh(covariance / np.outer(*[terms["std_error"]] * 2)).min() > 0


def numbered(column):
    """Labels as 0, 1 and so on, in the order that the API gives them."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    labels = GRADES if GRADES[0] in set(column) else sorted(column.dropna().unique())
    return column.map({label: k for k, label in enumerate(labels)}).astype(float)


def estimator_of(case, **more):
    """The fitted estimator and its matrix."""
    x = case.analysis.table.apply(numbered)
    y = x.pop("y")
    options = case.analysis.without("outcome", "levels").options
    options |= {"types": {"sex": "binary", "stage": "categorical"}, "progress": False, **more}
    kind = MisselClassifier if case.family in CLASSES else MisselRegressor
    return kind(options=options).fit(x, y), x


def assert_predicts_as_the_api(case, estimator, x):
    chosen = case.analysis.chosen
    used = {"dose" if name == "high" else name for name in chosen.selected}
    assert set(estimator.get_feature_names_out()) == used & set(x)
    expected = pd.DataFrame(chosen.predict(case.analysis.table.head(30))).to_numpy()
    x = x.head(30)
    if case.family == "binomial":
        expected = np.hstack([1 - expected, expected])
    found = estimator.predict_proba(x) if case.family in CLASSES else estimator.predict(x)[:, None]
    gap = np.abs(found - expected).max() / max(expected.std(), 0.25)
    assert gap <= numerical_error(chosen), f"a prediction moves {gap:.2g} of their spread"
    if case.family in CLASSES:
        assert (estimator.predict(x) == estimator.classes_[found.argmax(axis=1)]).all()


@law(
    lambda case: case.family != "cox" and not case.has("censored", "no_outcome", "trials"),
    refits=True,
)
def test_an_estimator_gives_the_numbers_of_the_api(case):
    """scikit-learn has no way to pass a survival time, trials, a censored cell or a missing
    outcome."""
    (estimator, x), chosen = estimator_of(case), case.analysis.chosen
    assert_predicts_as_the_api(case, estimator, x)
    terms = estimator.selection_.coefficients.set_axis(chosen.coefficients.index)
    assert_terms_agree(chosen.coefficients, terms, numerical_error(chosen))


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("binomial", {"event": 0}),
        ("binomial", {"reference": {"y": 1}}),
        ("binomial", {"levels": {"y": [1, 0]}}),
        ("multinomial", {"reference": {"y": 2}}),
        ("multinomial", {"levels": {"y": [1, 2, 0]}}),
        ("ordinal", {"levels": {"y": [2, 1, 0]}}),
    ],
    ids=str,
)
def test_a_classifier_keeps_its_classes_however_the_outcome_is_coded(family, options):
    (case,) = named(f"{family}:complete")
    assert_predicts_as_the_api(case, *estimator_of(case, **options))
