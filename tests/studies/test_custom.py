import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from missel.messages import InputError
from missel.options.config import Config
from missel.options.studies import OwnStudy
from missel.studies import recovery
from missel.studies.custom import accuracy, declared
from missel.studies.study import run_replicates

SMALL = {"rows": 20_000, "columns": 3, "coefficients": [0.5, 0, -0.3]}


def table(**settings):
    return declared(OwnStudy.parse(SMALL | settings)).draw(np.random.default_rng(0)).table


@pytest.mark.parametrize(
    "family", [sm.families.Gaussian(), sm.families.Binomial(), sm.families.Poisson()]
)
def test_a_table_has_the_declared_regression(family):
    drawn = table(family=type(family).__name__.lower(), intercept=0.4, correlation=0.6)
    fit = sm.GLM(drawn["y"], sm.add_constant(drawn.drop(columns="y")), family).fit()
    assert (np.abs(fit.params - [0.4, 0.5, 0, -0.3]) < 3.5 * fit.bse).all()


@pytest.mark.parametrize(("structure", "far"), [("autoregressive", 0.36), ("exchangeable", 0.6)])
def test_columns_have_the_declared_correlation(structure, far):
    found = table(correlation=0.6, structure=structure).cov()["x1"]
    assert found.iloc[:3].tolist() == pytest.approx([1, 0.6, far], abs=0.03)


def test_a_wide_table_has_the_same_columns_without_the_square_matrix(monkeypatch):
    narrow = table(rows=50, columns=30, correlation=0.8)
    monkeypatch.setattr(recovery, "_WIDE", 0)
    pd.testing.assert_frame_equal(table(rows=50, columns=30, correlation=0.8), narrow, atol=1e-12)


@pytest.mark.parametrize(
    ("mechanism", "slopes"), [("mcar", [0, 0]), ("mar", [1, 0]), ("mnar", [0, 1])]
)
def test_holes_have_the_declared_share_and_cause(mechanism, slopes):
    holed, whole = table(missing=0.3, mechanism=mechanism, incomplete="x1"), table()
    assert holed.isna().mean().tolist() == pytest.approx([0.3, 0, 0, 0], abs=0.01)
    causes = sm.add_constant(whole[["y", "x1"]] / whole[["y", "x1"]].std())
    fit = sm.Logit(holed["x1"].isna(), causes).fit(disp=False)
    assert fit.params.iloc[1:].tolist() == pytest.approx(slopes, abs=0.06)


def test_a_column_that_is_not_selected_has_estimate_zero_and_is_not_covered():
    estimates = pd.DataFrame({"estimate": [1.2], "ci_low": [0.9], "ci_high": [1.5]}, index=["x1"])
    assert accuracy(estimates, {"x1": 1.0, "x2": -0.5}) == pytest.approx(
        {"selected[x1]": 1, "bias[x1]": 0.2, "coverage[x1]": 1, "coverage": 0.5}
        | {"selected[x2]": 0, "bias[x2]": 0.5, "coverage[x2]": 0}
    )


def test_pairwise_slopes_are_put_on_the_true_coefficients_scale():
    settings = {"rows": 300, "coefficients": [3], "noise": 3}
    study = declared(OwnStudy.parse(SMALL | settings | {"analyses": {"a": {"method": "pairwise"}}}))
    bias = run_replicates(study, [0]).query("measure == 'bias[x1]'")["value"].item()
    assert abs(bias) < 1  # It would be about 1/3 - 3 without.


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (SMALL | {"corelation": 0.5}, "studies.s: unknown option 'corelation'.*'correlation'"),
        (SMALL | {"coefficients": [1] * 4}, "'x4', but the columns are x1 to x3"),
        (SMALL | {"missing": 20}, "studies.s.missing: should be less than or equal to 0.95"),
        (SMALL | {"mechanism": "mar"}, "need a share of 'missing'"),
        (SMALL | {"family": "binomial", "noise": 2}, "'noise' does not apply"),
        (SMALL | {"columns": 10_000}, "limited to 50,000,000 cells"),
        (SMALL | {"analyses": {"a": {"keep": "age"}}}, "analysis 'a' has the column 'age'"),
        (SMALL | {"analyses": {"a": {"metod": "gems"}}}, "in analysis 'a'.*'method'"),
        (SMALL | {"analyses": {"a": {"event": 0}}}, "the study sets it"),
        ({"designs": "zhao", "rows": 5}, "unknown option 'rows'"),
        ({"desings": "zhao"}, "Did you mean 'designs'"),
        ({"designs": {"zhao": "all"}}, "designs.zhao: should be 'paper' or a whole number"),
        ({"designs": [{"zhao": 5}]}, "without the leading dash"),
        ("zhao", "give 'designs'"),
    ],
)
def test_a_mistake_in_a_study_is_named(study, message):
    with pytest.raises(InputError, match=message):
        Config.parse({"studies": {"s": study}})
