import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.prepare import build_design
from missel.options.analysis import Options


def visits(count, seed=0):
    """A patient's `age` is missing if its mean outcome is high, which one row alone cannot tell."""
    rng, patient = np.random.default_rng(seed), np.arange(count).repeat(4)
    (age, noise, own), dose = rng.normal(size=(3, count))[:, patient], rng.normal(size=4 * count)
    y = pd.Series(age + dose + own + rng.normal(size=4 * count))
    table = pd.DataFrame({"patient": patient, "age": age, "noise": noise, "dose": dose, "y": y})
    table["visit"] = np.tile(np.arange(4), count)
    high = y.groupby(patient).transform("mean") + rng.normal(size=count)[patient] / 2 > 0.5
    return table, table.assign(age=table["age"].mask(high), noise=table["noise"].mask(high))


def test_holes_that_depend_on_a_patients_outcomes_leave_the_complete_tables_slopes():
    complete, holed = visits(1500)
    x = np.column_stack([np.ones(len(complete)), complete[["age", "noise", "dose", "visit"]]])
    fit = missel.fit_mle(holed, "y", clusters="patient", types={"visit": "continuous"})
    expected = np.linalg.lstsq(x, complete["y"])[0]
    assert fit.terms["estimate"]["age"] == pytest.approx(expected[1], abs=0.05)
    assert ((fit.terms["estimate"] - expected).abs() < 2.5 * fit.terms["std_error"]).all()


def test_a_summary_that_the_rows_own_cells_determine_is_left_out():
    options = Options.parse(
        {"outcome": "y", "clusters": "patient", "types": {"visit": "continuous"}}
    )
    table = visits(100)[1]
    others = build_design(table, options).clustering.others
    means = (table.groupby("patient")[["y", "dose"]].transform("sum") - table[["y", "dose"]]) / 3
    expected = (means - means.mean()) / means.std()
    np.testing.assert_allclose(np.abs(others), expected.abs(), atol=1e-9)
