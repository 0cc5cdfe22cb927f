import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel
from tests.samples import mixed_table


def hiding(name, n=3000):
    """A linear model in which large values of one column hide themselves."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal(n)
    x = z + 0.7 * rng.standard_normal(n)
    table = pd.DataFrame({"z": z, "x": x, "y": x + 0.5 * z + rng.standard_normal(n)})
    table[name] = table[name].mask(rng.random(n) < expit(1.5 * table[name] - 0.5))
    return table


@pytest.mark.parametrize("name", ["x", "y"])
def test_it_removes_most_of_the_bias_of_the_ignorable_fit(name):
    table, truth = hiding(name), [0.0, 0.5, 1.0]
    ignorable = missel.fit_mle(table, "y")
    modelled = missel.fit_mle(table, "y", mechanism="selection-model")
    errors = [np.linalg.norm(fit.coefficients["estimate"] - truth) for fit in (ignorable, modelled)]
    assert errors[0] > 0.15
    assert errors[1] < errors[0] / 3
    assert not any("weakly identified" in text for text in modelled.warnings)


def test_indicators_that_depend_on_observed_columns_change_no_estimate():
    table = mixed_table("binomial")
    modelled = missel.fit_mle(table, "y", mechanism="selection-model", missingness={"dose": "age"})
    pd.testing.assert_frame_equal(
        modelled.coefficients, missel.fit_mle(table, "y").coefficients, atol=1e-4
    )


def test_a_table_without_holes_gets_the_ordinary_fit_and_is_told_so():
    table = mixed_table("binomial").dropna()
    modelled = missel.select_variables(table, "y", mechanism="selection-model")
    assert any("the selection model is the ordinary one" in text for text in modelled.warnings)
    plain = missel.select_variables(table, "y")
    pd.testing.assert_frame_equal(modelled.coefficients, plain.coefficients)


def test_a_model_too_large_for_the_indicators_errors_still_shows_their_estimates(monkeypatch):
    table = hiding("x")
    whole = missel.select_variables(table, "y", mechanism="selection-model")
    monkeypatch.setattr("missel.likelihood.information.bread.MAX_PARAMETERS", 1)
    large = missel.select_variables(table, "y", mechanism="selection-model")
    expected = whole.details["missingness_model"].assign(std_error=np.nan)
    pd.testing.assert_frame_equal(large.details["missingness_model"], expected)


def test_weak_identification_is_reported():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.standard_normal(120), "y": rng.integers(2, size=120)})
    table.loc[::4, "x"] = np.nan
    fit = missel.fit_mle(table, "y", mechanism="selection-model")
    assert any("weakly identified" in note.message and note.columns == ("x",) for note in fit.notes)


@pytest.mark.parametrize(
    ("missingness", "message"),
    [({"age": ["y"]}, "no missing cell"), ({"dose": ["agee"]}, "Did you mean 'age'")],
)
def test_a_wrong_missingness_model_is_refused(missingness, message):
    with pytest.raises(missel.InputError, match=message):
        missel.fit_mle(
            mixed_table("binomial"), "y", mechanism="selection-model", missingness=missingness
        )
