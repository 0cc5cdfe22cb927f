import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.prepare import build_design
from missel.likelihood import row_fit
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.structure import chain_order, zero_model
from missel.options.analysis import Options


@pytest.fixture(scope="module")
def table():
    """`job` has six levels, and depends on `x3` and on `site` alone."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((600, 8))).add_prefix("x")
    site = rng.integers(3, size=600)
    job = 2 * np.where(rng.random(600) < 0.6, site, rng.integers(3, size=600))
    job += table["x3"].to_numpy() + rng.standard_normal(600) > 0
    table["y"] = table["x3"] + job % 2 + rng.standard_normal(600)
    table["site"] = np.array(list("abc"))[site]
    table["job"] = pd.Series(np.array(list("uvwxyz"))[job]).mask(rng.random(600) < 0.3)
    return table


def test_a_large_regression_keeps_the_columns_that_matter_in_any_order(table):
    for frame in (table, table.iloc[::-1, ::-1].replace({"a": "d"})):
        design = build_design(frame, Options.parse({"outcome": "y"}))
        (equation,) = reduced(design, zero_model(design, chain_order(design, ())), 20).equations
        wanted = np.sort([design.names.index("x3"), design.names.index("site")])
        assert equation.predictors.tolist() == design.regressors_of(wanted).tolist()


def test_the_fit_names_what_is_left_out_and_hardly_moves(table, monkeypatch):
    whole = missel.fit_mle(table, "y")
    monkeypatch.setattr(row_fit, "reduced", lambda design, model: reduced(design, model, 20))
    small = missel.fit_mle(table, "y")
    assert not any("leaves out" in warning for warning in whole.warnings)
    assert any("leaves out 'x0', 'x1', 'x2', 'x4'" in warning for warning in small.warnings)
    moved = (small.coefficients - whole.coefficients)["estimate"] / whole.coefficients["std_error"]
    assert moved.abs().max() < 0.5
