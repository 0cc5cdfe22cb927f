import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from missel.inference.curves import with_average_slopes
from missel.prediction.predictor import Predictor
from tests.samples import outcome_of

SPLINES = {"splines": ["age", "dose", "noise"]}
TERMS = ["intercept", "age", "dose", "age'", "age''"]


def bowl(age):
    return 1.5 * np.sqrt(0.3 + ((age - 50) / 10) ** 2)


def curved_table(family="gaussian", n=400, holes=False):
    """`age` acts through a curve, `dose` through a line, and `noise` not at all."""
    rng = np.random.default_rng(0)
    z = 0.8 * rng.standard_normal((n, 3)) + 0.6 * rng.standard_normal((n, 1))
    table = pd.DataFrame({"age": 50 + 10 * z[:, 0], "dose": 5 + z[:, 1], "noise": z[:, 2]})
    y = outcome_of(rng, family, bowl(table["age"]).to_numpy() + 0.8 * z[:, 1] - 1.4)
    return table.mask(rng.random((n, 3)) < holes * np.where(y > 0, 0.3, 0.05)[:, None]).assign(y=y)


def basis(x, observed):
    """Harrell's equation 2.25, at the default quantiles for four knots."""
    t, x = np.nanquantile(observed, [0.05, 0.35, 0.65, 0.95]), np.asarray(x)
    cube = [np.maximum(x - knot, 0) ** 3 for knot in t]
    terms = [
        cube[j] - (cube[2] * (t[3] - t[j]) - cube[3] * (t[2] - t[j])) / (t[3] - t[2])
        for j in (0, 1)
    ]
    return np.column_stack(terms) / (t[3] - t[0]) ** 2


def terms_at(rows, observed):
    return np.column_stack(
        [np.ones(len(rows)), rows[["age", "dose"]], basis(rows["age"], observed)]
    )


@pytest.mark.parametrize(("family", "model"), [("gaussian", sm.OLS), ("binomial", sm.Logit)])
@pytest.mark.parametrize("route", ["select", "complete-case", "fit"])
def test_coefficients_curve_and_band_are_those_of_statsmodels(family, model, route):
    table = curved_table(family, 700, holes=route == "complete-case")
    if route == "fit":
        result = missel.fit_mle(table, "y", splines=["age"], exclude=["noise"])
    else:
        method = "one-step" if route == "select" else route
        result = missel.select_variables(table, "y", method=method, **SPLINES)
        assert result.selected == ["age", "dose", "spline(age)"]
    rows = table.dropna()
    oracle = model(rows["y"].to_numpy(), terms_at(rows, rows["age"])).fit(disp=0)
    found = result.coefficients.loc[TERMS, ["estimate", "std_error"]]
    np.testing.assert_allclose(found, np.column_stack([oracle.params, oracle.bse]), rtol=1e-3)
    curve = result.details["curves"]
    away = curve[curve["percentile"] != 50]
    at, median = (
        terms_at(pd.DataFrame({"age": age, "dose": 0.0}), rows["age"])
        for age in (away["value"], [rows["age"].median()])
    )
    test = oracle.t_test(at - median)
    expected = np.column_stack([test.effect, test.conf_int()])
    np.testing.assert_allclose(away[["estimate", "ci_low", "ci_high"]], expected, atol=1e-3)
    np.testing.assert_allclose(result.predict(rows), oracle.predict(), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "penalized-em"}, {"screen_size": 4}],
    ids=str,
)
def test_with_holes_a_column_is_out_linear_or_curved_and_the_band_holds_the_truth(options):
    table = curved_table(holes=True)
    if "screen_size" in options:
        wide = np.random.default_rng(1).standard_normal((len(table), 30))
        table = table.join(pd.DataFrame(wide).add_prefix("w"))
    result = missel.select_variables(table, "y", **SPLINES, **options)
    assert result.selected == ["age", "dose", "spline(age)"]
    assert not result.warnings
    assert "Each curve against its column's median" in repr(result)
    curve = result.details["curves"].query("percentile in (10, 25, 75, 90)")
    truth = bowl(curve["value"]) - bowl(table["age"].median())
    assert ((curve["estimate"] - truth).abs() < 3 * curve["std_error"]).all()


def test_keep_holds_the_line_and_leaves_the_curve_to_the_data():
    result = missel.select_variables(curved_table(), "y", keep=["noise"], **SPLINES)
    assert result.selected == ["age", "dose", "noise", "spline(age)"]


def test_a_missing_cell_is_predicted_by_the_mean_of_the_curve_also_after_json():
    table = curved_table()
    result = missel.fit_mle(table, "y", splines=["age"], exclude=["noise"])
    given = sm.OLS(table["age"], sm.add_constant(table["dose"])).fit()
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    ages = given.params @ [1, 5.0] + np.sqrt(given.ssr / len(table)) * nodes
    terms = terms_at(pd.DataFrame({"age": ages, "dose": 5.0}), table["age"])
    expected = np.average(terms @ result.coefficients["estimate"][TERMS], weights=weights)
    stored = Predictor.from_record(json.loads(json.dumps(result.predictor.to_record())))
    for model in (result, stored):
        found = model.predict(pd.DataFrame({"age": [np.nan], "dose": [5.0]}))
        assert found[0] == pytest.approx(expected, abs=0.005)


def test_the_bootstrap_gives_a_curved_column_s_average_slope():
    table = curved_table().eval("y = y + 0.1 * age")
    result = missel.select_variables(table, "y", splines=["age"], bootstrap=5)
    assert result.stability.frequencies["frequency"]["spline(age)"] == 1
    intervals = result.stability.intervals
    assert not {"age", "age'", "age''"} & set(intervals.index)
    slope = np.linalg.lstsq(table[["age", "dose"]].assign(one=1), table["y"])[0][0]
    assert intervals["median"]["age (average slope)"] == pytest.approx(slope, abs=0.015)
    terms = result.full
    same = with_average_slopes(terms[["estimate"]].T, terms["column"], result.columns)
    assert same["age (average slope)"].item() == pytest.approx(result.effects["estimate"]["age"])


def test_the_sensitivity_table_gives_no_numbers_for_curves_on_different_knots():
    result = missel.select_variables(
        curved_table(holes=True), "y", splines=["age"], sensitivity=True
    )
    table = result.sensitivity.table.set_index("term")
    assert set(table.index) == {"age", "dose", "spline(age)"}
    assert table["selected"].all()
    assert table["estimate"].notna().groupby("term").any().to_dict() == {
        "age": False,
        "dose": True,
        "spline(age)": False,
    }
    assert "'splines'" in result.sensitivity.unavailable["pairwise"]


def test_a_spline_of_a_factor_is_refused():
    table = curved_table().assign(sex=["f", "m"] * 200)
    with pytest.raises(missel.InputError, match="needs a continuous column"):
        missel.select_variables(table, "y", splines=["sex"])
