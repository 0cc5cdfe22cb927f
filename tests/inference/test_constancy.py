import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel


def ordinal_table(n, seed, growth):
    """The slope of `b` is 0.5 at the middle cut point, and changes by `growth` at each."""
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal(n), rng.uniform(-1.7, 1.7, n)
    below = [expit(1.2 * k - 0.6 * a - (0.5 + growth * k) * b) for k in (-1, 0, 1)]
    y = (rng.random(n) > np.array(below)).sum(axis=0)
    return (
        pd.DataFrame({"a": a, "b": b}).mask(rng.random((n, 2)) < 0.1 + 0.1 * y[:, None]).assign(y=y)
    )


def test_a_column_whose_odds_ratio_changes_is_named():
    chosen = missel.select_variables(
        ordinal_table(1500, 0, 0.35),
        "y",
        family="ordinal",
        sensitivity=False,
        distributions="normal",
    )
    (note,) = [note for note in chosen.notes if note.is_warning]
    assert note.columns == ("b",)
    assert "`family: multinomial`" in note.message
    found = chosen.details["proportional_odds"].set_index("column")
    assert 0.5 < found.loc["b", "range"] < 0.9


def test_under_proportional_odds_the_statistic_is_chi_square_despite_the_holes():
    tests = pd.concat(
        missel.fit_mle(
            ordinal_table(1000, seed, 0.0), "y", family="ordinal", distributions="normal"
        ).details["proportional_odds"]
        for seed in range(8)
    )
    assert set(tests["df"]) == {2}
    assert abs(tests["chi_square"].mean() - 2) < 3 * 2 / np.sqrt(len(tests))


@pytest.mark.parametrize("proportional", [True, False])
def test_under_groups_the_intercepts_are_integrated_out_and_not_drawn(proportional):
    rng, patient = np.random.default_rng(0), np.arange(150).repeat(4)
    x = rng.normal(size=600)
    latent = x + rng.normal(size=150)[patient] + rng.logistic(size=600)
    upper = 1.0 if proportional else np.maximum(1.5 + 0.9 * x, -1)
    table = pd.DataFrame({"x": x, "patient": patient, "y": 1 * (latent > -1) + (latent > upper)})
    first, second = (
        missel.fit_mle(table, "y", family="ordinal", groups="patient", seed=seed).details[
            "proportional_odds"
        ]
        for seed in (1, 2)
    )
    pd.testing.assert_frame_equal(first, second)
    assert (first["p_value"][0] > 0.01) == proportional
