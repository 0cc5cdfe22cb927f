import numpy as np

import missel
from tests.samples import mixed_table


def test_overdispersed_counts_get_a_warning_and_poisson_ones_do_not():
    table = mixed_table("poisson", 400)
    assert missel.fit_mle(table, "y", family="poisson").warnings == []
    (warning,) = missel.fit_mle(table.assign(y=4 * table["y"]), "y", family="poisson").warnings
    assert "times as much as a Poisson" in warning


def test_a_skewed_column_with_many_holes_is_named():
    table = mixed_table("gaussian", 400)
    skewed = table.assign(noise=np.exp(table["noise"]), age=np.exp(table["age"] / 10))
    (note,) = missel.fit_mle(skewed, "y", distributions="normal").notes
    assert note.columns == ("noise",)


def test_many_coefficients_for_the_rows_get_a_warning_unless_the_fit_is_least_squares():
    def warned(share):
        fit = missel.fit_mle(mixed_table("gaussian", 30, share=share), "y")
        return any("assume many more rows" in text for text in fit.warnings)

    assert (warned(0.1), warned(0.0)) == (True, False)
