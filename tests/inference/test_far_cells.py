import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from tests.laws.cross import OUTCOMES, RESPONSE_OPTIONS


def table_with_a_slip(family, value, holes=False):
    """Row 6 has the outcome that any positive slope gives to such a value."""
    rng = np.random.default_rng(1)
    x, z = rng.gamma(4, 0.25, 250), rng.normal(size=250)
    table = pd.DataFrame({"x": x, "z": z, **OUTCOMES[family](rng, 2 * (x - 1) + z / 2)})
    surest = {"binomial": [0.0, 1.0], "ordinal": ["slight", "severe"], "cox": [0.0, 1.0]}
    table.loc[5, ["x", "y"]] = value, (surest | {"multinomial": ["foot", "car"]})[family][value > 0]
    if family == "cox":
        table.loc[5, "days"] = 0.5 if value > 0 else 1000.0
    table.loc[10::6, ["x"] * holes] = np.nan
    return table, {"outcome": "y", "family": family} | RESPONSE_OPTIONS.get(family, {})


@pytest.mark.parametrize(("value", "holes"), [(792.0, False), (-792.0, False), (792.0, True)])
@pytest.mark.parametrize("family", ["binomial", "ordinal", "multinomial", "cox"])
def test_a_slip_that_fits_the_trend_is_no_separation_and_is_named(family, value, holes):
    table, options = table_with_a_slip(family, value, holes)
    found = missel.select_variables(table, **options)
    without = missel.fit_mle(table.drop(index=5), **options).coefficients
    moves = (found.full["estimate"] - without["estimate"]) / without["std_error"]
    assert moves.abs().max() < (0.2 if holes else 1e-3)
    assert "x" in found.selected
    assert any(f"'x' holds {value:g} in row 6" in warning for warning in found.warnings)
    assert not any(note.kind == "separation" for note in found.notes)


def test_a_slip_leaves_its_column_free_under_the_ridge_of_a_real_separation():
    table, options = table_with_a_slip("binomial", 792.0)
    table["flag"] = (table["y"] == 1) & (table.index % 10 == 0)
    found = missel.fit_mle(table, **options)
    without = missel.fit_mle(table.drop(index=5), **options).coefficients.loc["x", "estimate"]
    assert [note.columns for note in found.notes if note.kind == "separation"] == [("flag",)]
    assert found.coefficients.loc["x", "estimate"] == pytest.approx(without, rel=0.03)


@pytest.mark.parametrize(("name", "value", "rows"), [("x", 40.0, 5000), ("y", 310.5, 100)])
def test_the_line_on_a_cell_that_moves_an_estimate_gives_the_right_one(name, value, rows):
    x, e = np.random.default_rng(0).normal(size=(2, rows))
    table = pd.DataFrame({"x": x, "y": x + e})
    table.loc[41, name] = value
    (warning,) = [own for own in missel.fit_mle(table, "y").warnings if "row 42" in own]
    mended = missel.fit_mle(table, "y", **yaml.safe_load(warning.split("`")[1]))
    slope = np.polyfit(*table.drop(index=41).to_numpy().T, 1)[0]
    assert mended.coefficients.loc["x", "estimate"] == pytest.approx(slope, abs=1e-3)
    assert mended.warnings == []


def test_a_long_tail_is_no_slip():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(size=(300, 8))).add_prefix("x")
    fit = missel.fit_mle(table.assign(y=table["x0"] + rng.normal(size=300)), "y")
    assert not any(note.kind == "far cells" for note in fit.notes)
