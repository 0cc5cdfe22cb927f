import json

import numpy as np
import pandas as pd
import pytest

import missel
from missel.prediction.predictor import Predictor
from tests.samples import example


@pytest.fixture(scope="module")
def ships():
    return example("MASS", "ships")


def rates(n=400, p=4, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    # The time follows x1, which therefore seems to matter unless the offset is honoured.
    table["years"] = np.exp(3 + table["x1"] + rng.standard_normal(n) / 3)
    table["y"] = rng.poisson(table["years"] * np.exp(0.5 * table["x0"] - 2.5))
    table.loc[rng.random(n) < 0.2, "x0"] = np.nan
    return table


def test_rates_are_those_of_glm_and_rows_without_time_are_noted(ships):
    # glm(incidents ~ type + year + period + offset(log(service)), poisson, subset = service > 0)
    fit = missel.fit_mle(ships, "incidents", person_time="service", standard_errors="model")
    assert fit.family == "poisson"
    found = fit.coefficients.loc[["intercept", "type[B]", "year"], ["estimate", "std_error"]]
    np.testing.assert_allclose(
        found, [[-10.07908, 0.8761489], [-0.54609, 0.1784148], [0.04224738, 0.01282625]], rtol=1e-4
    )
    assert any("6 rows with no time" in note.message for note in fit.notes)


@pytest.mark.parametrize("method", ["one-step", "penalized-em", "impute", "complete-case"])
def test_a_gaussian_offset_is_a_subtraction(method):
    table = rates(150).assign(y=lambda t: t["y"] + 3 * t["years"]).dropna()
    table["base"] = 3 * table.pop("years")
    with_offset = missel.select_variables(table, "y", offset="base", method=method)
    less = table.assign(y=table["y"] - table["base"]).drop(columns="base")
    plain = missel.select_variables(less, "y", method=method)
    assert with_offset.selected == plain.selected
    errors = plain.coefficients["std_error"]
    gaps = (with_offset.coefficients - plain.coefficients)["estimate"] / errors
    assert gaps.abs().max() < (0.3 if method == "penalized-em" else 1e-3)


@pytest.mark.parametrize("options", [{"screen_size": 1}, {"method": "impute", "imputations": 3}])
def test_a_column_that_only_follows_the_time_is_not_selected(options):
    chosen = missel.select_variables(rates(p=2), "y", person_time="years", **options)
    assert chosen.selected == ["x0"]
    assert chosen.coefficients.loc["x0", "estimate"] == pytest.approx(0.5, abs=0.06)


def test_cross_validation_holds_the_offset_out_with_its_rows():
    table = rates(120, 2).assign(fold=np.arange(120) % 3)
    options = {"criterion": "cv", "fold_column": "fold", "family": "gaussian", "sensitivity": False}
    shifted = table.assign(y=table["y"] + table["years"])
    found = missel.select_variables(shifted, "y", offset="years", **options)
    plain = missel.select_variables(table.drop(columns="years"), "y", **options)
    assert found.criteria["cv"].min() == pytest.approx(plain.criteria["cv"].min(), abs=0.05)


def test_a_derived_offset_is_made_for_new_rows():
    table = rates(100, 2).assign(days=lambda t: 365 * t.pop("years"))
    derive = {"log_days": {"log": "days"}}
    fit = missel.fit_mle(
        table, "y", offset="log_days", family="poisson", derive=derive, exclude=["days"]
    )
    doubled = fit.predict(table.assign(days=2 * table["days"]))
    np.testing.assert_allclose(doubled, 2 * fit.predict(table))


def test_a_stored_model_predicts_in_proportion_to_the_time():
    table = rates()
    fit = missel.fit_mle(table, "y", person_time="years")
    stored = Predictor.from_record(json.loads(json.dumps(fit.predictor.to_record())))
    rate = fit.predict(table.assign(years=1.0))
    np.testing.assert_allclose(stored.predict(table), rate * table["years"])
    assert fit.predict(table.assign(years=np.nan)).isna().all()
    assert (fit.predict(table.assign(years=0.0)) == 0).all()
    with pytest.raises(missel.InputError, match="lack the column 'years'"):
        fit.predict(table.drop(columns="years"))


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (-1.0, {"person_time": "service"}, "row 3, is negative"),
        (0.0, {"person_time": "service"}, "row 3, is zero, and yet 'incidents' is 3"),
        (9.0, {"offset": "service", "family": "poisson"}, "`person_time: service`"),
        (9.0, {"person_time": "service", "family": "gaussian"}, "choose a family from 'poisson'"),
        (9.0, {"person_time": "service", "method": "gems"}, "without an offset"),
    ],
)
def test_a_bad_offset_is_refused(ships, change, options, said):
    table = ships.assign(service=ships["service"].mask(ships.index == 2, change))
    with pytest.raises(missel.InputError, match=said):
        missel.select_variables(table, "incidents", **options)


def test_a_missing_time_is_warned_of(ships):
    table = ships.assign(service=ships["service"].mask(ships.index == 2))
    fit = missel.fit_mle(table, "incidents", person_time="service")
    assert any("'service' is missing in 1 row" in warning for warning in fit.warnings)
