import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from tests.samples import FAMILIES, outcome_of


def never_measured(family, rows):
    """No row of site c has `x`, so its mean there could be anything."""
    rng = np.random.default_rng(0)
    x, site = (
        rng.normal(size=200),
        np.where(np.arange(200) < rows, "c", rng.choice(["a", "b"], 200)),
    )
    table = pd.DataFrame({"x": x, "site": site, "y": outcome_of(rng, family, x)})
    table.loc[:1, "y"] = [0.0, 1.0]
    return table.assign(x=table["x"].mask((table["site"] == "c") | (table.index % 9 == 0)))


@pytest.mark.parametrize("rows", [2, 40])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_level_that_never_has_a_column_is_named_with_a_line_that_mends_it(family, rows):
    table = never_measured(family, rows)
    fit = missel.fit_mle(table, "y", family=family)
    (warning,) = [own for own in fit.warnings if "'site' is 'c' has 'x'" in own]
    mended = missel.fit_mle(table, "y", family=family, **yaml.safe_load(warning.split("`")[1]))
    assert mended.warnings == []
    assert mended.coefficients["std_error"].max() < 0.5


def test_it_is_only_a_note_when_the_chosen_model_lacks_the_level():
    chosen = missel.select_variables(never_measured("gaussian", 2), "y")
    assert chosen.selected == ["x"]
    assert [note.is_warning for note in chosen.notes if note.kind == "unidentified"] == [False]
    assert missel.select_variables(never_measured("gaussian", 2), "y", keep="site").warnings


def test_any_other_effect_of_which_nothing_is_known_is_named():
    rng = np.random.default_rng(0)
    a, b, e = rng.normal(size=(3, 100))
    fit = missel.fit_mle(pd.DataFrame({"a": a, "b": a + 0.003 * b, "y": a + e}), "y")
    assert [note.columns for note in fit.notes if note.kind == "unidentified"] == [("a", "b")]


@pytest.mark.parametrize("distributions", ["normal", "auto"])
def test_a_rare_level_that_takes_up_the_outliers_among_its_columns_holes_is_named(distributions):
    rng = np.random.default_rng(0)
    site = np.repeat(["a", "b", "rare"], [1000, 996, 4])
    table = pd.DataFrame({"x": rng.normal(size=2000), "site": site})
    table["y"] = table["x"] + rng.lognormal(0, 0.8, 2000)
    table.loc[1996:, "y"] += 1  # Well within chance for four rows.
    table["site"] = table["site"].mask(rng.random(2000) < np.where(table["y"] > 4, 0.7, 0.15))
    fit = missel.fit_mle(table, "y", distributions=distributions)
    false = fit.coefficients.at["site[rare]", "p_value"] < 1e-6
    assert false == (distributions == "normal")
    assert any("'site' is 'rare'" in warning for warning in fit.warnings) == false
