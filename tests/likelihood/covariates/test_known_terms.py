import numpy as np
import pandas as pd
import pytest

import missel

FORMULAS = {
    "product": ("arm * t", lambda d: -0.8 * d["arm"] * d["t"]),
    "spline": ("rcs(t)", lambda d: 0.5 * (d["t"] - 2.5) ** 2),
    "square": ("t + I(t^2)", lambda d: 0.5 * (d["t"] - 2.5) ** 2),
}


@pytest.mark.parametrize("grouped", [False, True], ids=["rows", "groups"])
@pytest.mark.parametrize("term", FORMULAS)
def test_a_term_that_an_incomplete_column_follows_does_not_take_over_its_effect(term, grouped):
    """The holes are at random, so the estimates stay near those before deletion. Without groups a
    censored cell keeps whole models from being compared, which would find the curves."""
    (written, shape), rng, patient = FORMULAS[term], np.random.default_rng(0), np.arange(800) // 4
    table = pd.DataFrame({"id": patient, "arm": patient % 2, "t": 5 * rng.random(800)})
    level, intercept = rng.normal(size=(2, 200))[:, patient]
    table["level"], table["w"] = 2 * level, rng.normal(size=800).round(3).astype(str)
    table.loc[0, "w"] = "<-2"
    table["x"] = table["level"] + shape(table) + 0.4 * rng.normal(size=800)
    table["y"] = table["x"] + grouped * intercept + 0.4 * rng.normal(size=800)
    formula = f"y ~ x + {written} + " + ("(1 | id)" if grouped else "level + w")
    holed = table.assign(x=table["x"].mask(rng.random(800) < 0.3))
    before, after = (missel.fit_mle(own, formula=formula).coefficients for own in (table, holed))
    assert ((after["estimate"] - before["estimate"]) / after["std_error"]).abs().max() < 1.7
