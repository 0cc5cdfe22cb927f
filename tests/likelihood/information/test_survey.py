import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import mixed_table

DESIGN = {"weights": "samplewt", "strata": "strata", "clusters": "psu"}
PREDICTORS = ["age", "gender", "hdl", "sysbp"]


@pytest.fixture(scope="module")
def nhanes(paper_data):
    return missel.read_table(paper_data("aplore3_nhanes.rda"))


def test_nhanes_matches_svyglm(nhanes):
    fit = missel.fit_mle(nhanes, "obese", predictors=PREDICTORS, method="complete-case", **DESIGN)
    expected = [
        (-1.9645468, 0.2980129),
        (0.0040044, 0.0022502),
        (1.0863292, 0.1130277),
        (-0.0501192, 0.0048225),
        (0.0154668, 0.0020952),
    ]
    assert fit.n_used == 5562
    found = fit.terms.set_index("column").loc[["", *PREDICTORS], ["estimate", "std_error"]]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def survey_table(n=400):
    table, rng = mixed_table("binomial", n), np.random.default_rng(0)
    return table.assign(
        samplewt=rng.uniform(1, 5, n), strata=np.arange(n) % 8, psu=rng.integers(4, size=n)
    )


def test_a_selected_column_with_a_large_design_effect_is_named():
    rng, psu = np.random.default_rng(0), np.arange(600) // 20
    table = pd.DataFrame(
        {"own": rng.normal(size=600), "area": rng.normal(size=30)[psu], "psu": psu}
    )
    table["y"] = table["own"] + table["area"] + rng.normal(size=30)[psu] + rng.normal(size=600)

    def named(**options):
        notes = missel.select_variables(table, "y", **options).notes
        return [note.columns for note in notes if "design effect" in note.message]

    assert named(clusters="psu", standard_errors="model") == [("area",)]
    assert named(clusters="psu") == []
    assert named(clusters="psu", criterion="cv") == named(exclude="psu") == []


def test_scaling_all_weights_changes_nothing():
    table = survey_table()
    one = missel.select_variables(table, "y", **DESIGN)
    other = missel.select_variables(table.assign(samplewt=table["samplewt"] * 1e4), "y", **DESIGN)
    pd.testing.assert_frame_equal(one.coefficients, other.coefficients, rtol=1e-7)
    pd.testing.assert_frame_equal(one.criteria, other.criteria, rtol=1e-7)


def test_whole_weights_act_as_repeated_rows_with_holes():
    table = mixed_table("poisson", 150).assign(w=np.arange(150) % 3 + 1)
    weighted = missel.fit_mle(table, "y", family="poisson", weights="w")
    repeated = missel.fit_mle(
        table.loc[table.index.repeat(table["w"])], "y", family="poisson", exclude="w"
    )
    np.testing.assert_allclose(
        weighted.coefficients["estimate"], repeated.coefficients["estimate"], atol=1e-5
    )


def test_the_bootstrap_follows_the_clusters():
    """An effect of the cluster alone, which resampling rows would make look five times as sure."""
    rng, psu = np.random.default_rng(0), np.arange(1200) // 30
    table = pd.DataFrame({"psu": psu, "strata": psu // 10, "x": rng.standard_normal(40)[psu]})
    table["y"] = 2 * table["x"] + rng.standard_normal(40)[psu] + rng.normal(0, 0.3, 1200)
    chosen = missel.select_variables(table, "y", strata="strata", clusters="psu", bootstrap=60)
    resampled, analytic = chosen.stability.intervals.loc["x"], chosen.coefficients.loc["x"]
    ratio = (resampled["ci_high"] - resampled["ci_low"]) / (
        analytic["ci_high"] - analytic["ci_low"]
    )
    assert 0.7 < ratio < 1.4
