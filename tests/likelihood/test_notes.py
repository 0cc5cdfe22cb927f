import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import mixed_table


def test_overdispersed_counts_get_a_warning_and_poisson_ones_do_not():
    table = mixed_table("poisson", 400)
    assert missel.fit_mle(table, "y", family="poisson").warnings == []
    (warning,) = missel.fit_mle(table.assign(y=4 * table["y"]), "y", family="poisson").warnings
    assert "times as much as a Poisson" in warning


@pytest.mark.parametrize(
    "options",
    [{"method": "gems"}, {"method": "sias", "draws": 100}, {"method": "impute", "imputations": 2}],
    ids=lambda options: options["method"],
)
def test_a_method_that_assumes_normality_names_the_skewed_columns_with_holes(options):
    z = np.random.default_rng(0).standard_normal((200, 4))
    table = pd.DataFrame({"cost": np.exp(z[:, 0]), "age": z[:, 1], "whole": np.exp(z[:, 2])})
    table.loc[:59, "cost"] = table.loc[50:109, "age"] = np.nan
    result = missel.select_variables(table.assign(y=z[:, 1] + z[:, 3]), "y", **options)
    (note,) = (note for note in result.notes if "strongly skewed" in note.message)
    assert note.columns == ("cost",)
    assert repr(options["method"]) in note.message


def test_a_skewed_column_with_many_holes_is_named():
    table = mixed_table("gaussian", 400)
    skewed = table.assign(noise=np.exp(table["noise"]), age=np.exp(table["age"] / 10))
    notes = missel.fit_mle(skewed, "y", distributions="normal").notes
    (note,) = (note for note in notes if "strongly skewed" in note.message)
    assert note.columns == ("noise",)


def test_many_coefficients_for_the_rows_get_a_warning_unless_the_fit_is_least_squares():
    def warned(share):
        fit = missel.fit_mle(mixed_table("gaussian", 30, share=share), "y")
        return any("assume many more rows" in text for text in fit.warnings)

    assert (warned(0.1), warned(0.0)) == (True, False)
