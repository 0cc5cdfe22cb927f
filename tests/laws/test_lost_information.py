"""Law 7: the information lost agrees with the ratio of variances before and after deletion."""

import numpy as np
import pytest

from tests.laws.cross import HOLES, law

ROWS, LOSS = 1200, 1.6
"""A larger table than the other laws', with about half of a column lost, so that a ratio of two
variances is known well enough to tell a wrong fraction from the right one."""
SIMULATION = 0.02
"""The Monte Carlo error that the manual states for `fraction_missing`."""
WAITING = {
    "gaussian:errors+skewed+discrete+robust+keep": "outliers of the errors fall among the holes of "
    "a skewed column, and its model takes them for its tail",
    "gamma:groups+holes+discrete": "a gamma outcome has no random intercept, so the model of a "
    "patient's hole is only approximate",
}


@law(lambda case: case.has(*HOLES, "no_outcome"), always="cox:no_outcome")
def test_the_fraction_of_missing_information_is_the_variance_that_deletion_adds(case, request):
    if str(case) in WAITING:
        request.applymarker(pytest.mark.xfail(strict=True, reason=WAITING[str(case)]))
    before, after = case.analyses(rows=ROWS, loss=LOSS)
    chosen = after.chosen
    columns = [name for name in before.table if name in chosen.selected]
    ignored = ["auxiliary", "chain", "mechanism", "missingness", "screen", "screen_size"]
    ignored += ["splines"] * ("spline(dose)" not in chosen.selected)
    ignored += ["interactions"] * ("dose:sex" not in chosen.selected)
    complete = before.without(*ignored).but(predictors=columns).fit.terms

    stated = chosen.information["fraction_missing"]
    if "spline(dose)" in chosen.selected:  # The two tables have other knots, and so other terms.
        stated = stated[~chosen.information["column"].str.contains("dose")]
    found = 1 - (complete["std_error"] / chosen.terms["std_error"])[stated.index] ** 2
    # A variance is a mean of squared scores. Each is about a squared product of two normal
    # variables, of relative variance 8, and deletion changes a share `found` of them.
    share = np.maximum(stated, found).clip(0.05, 0.5)
    allowed = 4 * np.sqrt(SIMULATION**2 + (1 - share) ** 2 * 8 * share / after.units)
    worst = ((stated - found).abs() / allowed).idxmax()
    assert ((stated - found).abs() <= allowed).all(), (
        f"{worst} states {stated[worst]:.2f} for {found[worst]:.2f}, within {allowed[worst]:.2f}"
    )
