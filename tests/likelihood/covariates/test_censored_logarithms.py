import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel

WAYS = {
    "formula": {"formula": "y ~ log(x)"},
    "derive": {"outcome": "y", "derive": {"x": {"log": "x"}}},
    "transform": {"outcome": "y", "transform": {"x": "log"}},
}


def censored_at(limit):
    """The logarithm is normal, and half of it lies under the limit."""
    rng = np.random.default_rng(0)
    score = rng.normal(size=400)
    y, x = 1 * (rng.random(400) < expit(1.5 * score)), limit * np.exp(score)
    return pd.DataFrame({"y": y, "x": np.where(score < 0, f"<{limit}", x.astype(str))})


@pytest.mark.parametrize("way", WAYS)
def test_the_slope_of_a_censored_logarithm_does_not_depend_on_the_units(way):
    fits = (missel.fit_mle(censored_at(limit), **WAYS[way]) for limit in (0.15, 1, 1.5))
    slopes = [fit.coefficients["estimate"].iloc[1] for fit in fits]
    np.testing.assert_allclose(slopes, slopes[0], atol=0.02)


def test_a_limit_of_zero_shows_that_a_column_can_be_negative():
    table = censored_at(1)
    logs = np.log(pd.to_numeric(table["x"], errors="coerce"))
    own = missel.fit_mle(table.assign(x=logs.astype(str).mask(logs.isna(), "<0")), "y")
    expected = missel.fit_mle(table, **WAYS["formula"]).coefficients["estimate"]
    np.testing.assert_allclose(own.coefficients["estimate"], expected, atol=0.02)
