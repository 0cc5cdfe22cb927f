import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel
from missel.prediction.predictor import Predictor
from tests.samples import FAMILIES, mixed_table, outcome_of

MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("square", [False, True])
def test_a_hole_in_a_column_that_was_complete_is_integrated_out(family, square):
    rng = np.random.default_rng(0)
    z = rng.standard_normal(400)
    table = pd.DataFrame({"z": z, "x": 3 + 0.7 * z + 0.7 * rng.standard_normal(400)})
    table["y"] = outcome_of(rng, family, 2 * (table["x"].to_numpy() - 3))
    fit = missel.fit_mle(table, "y", family=family, interactions=[("x", "x")] * square)

    slope, intercept = np.polyfit(z, table["x"], 1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    x = intercept + slope * 1.5 + np.std(table["x"] - slope * z) * nodes
    b = fit.coefficients["estimate"]
    eta = b["intercept"] + b["z"] * 1.5 + b["x"] * x + b.get("x^2", 0) * x**2
    found = fit.predict(pd.DataFrame({"z": [1.5], "x": [np.nan]}))
    assert found.item() == pytest.approx(weights @ MEANS[family](eta) / weights.sum(), rel=1e-4)


def test_a_missing_level_is_averaged_over_by_its_share():
    table = mixed_table("binomial", 2000, share=0.0)[["stage", "y"]]
    found = missel.fit_mle(table, "y").predict(pd.DataFrame({"stage": [None, "II"]}, index=[7, 9]))
    assert found[7] == pytest.approx(table["y"].mean(), abs=1e-4)
    assert found[9] == pytest.approx(table["y"][table["stage"] == "II"].mean())


def test_a_stored_predictor_gives_the_same_numbers():
    table = mixed_table("binomial")
    chosen = missel.select_variables(table, "y", keep=["stage", "dose"])
    stored = Predictor.from_record(json.loads(json.dumps(chosen.predictor.to_record())))
    pd.testing.assert_series_equal(stored.predict(table), chosen.predict(table), check_exact=True)


def test_a_row_s_prediction_does_not_depend_on_the_others():
    table = mixed_table("poisson")
    fit = missel.fit_mle(table, "y", family="poisson")
    np.testing.assert_allclose(fit.predict(table.iloc[::-7]), fit.predict(table).iloc[::-7])
    assert fit.predict(table.iloc[:0]).empty


def test_an_unseen_level_is_refused():
    fit = missel.fit_mle(mixed_table("gaussian"), "y")
    with pytest.raises(missel.InputError, match="'IV'"):
        fit.predict(mixed_table("gaussian").assign(stage="IV"))
