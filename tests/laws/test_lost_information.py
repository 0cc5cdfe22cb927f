"""Law 7: the information lost agrees with the ratio of variances before and after deletion."""

import numpy as np
import pandas as pd

from tests.laws.cross import HOLES, TWO_TAILS, law

ROWS, LOSS = 1200, 1.6
"""A larger table than the other laws', with about half of a column lost, so that a ratio of two
variances is known well enough to tell a wrong fraction from the right one."""
SIMULATION = 0.02
"""The Monte Carlo error that the manual states for `fraction_missing`."""
SANDWICHES = 5
"""Tables whose median is taken, where one ratio of two sandwiches is too noisy to go by."""
WAITING = {
    "gaussian:errors+skewed+discrete+robust+keep": "outliers of the errors fall among the holes of "
    "a skewed column, and its model takes them for its tail",
    "gamma:groups+holes+discrete": "a gamma outcome has no random intercept, so the model of a "
    "patient's hole is only approximate",
    **dict.fromkeys(
        ["poisson:errors+holes", "negative-binomial:errors+skewed", "gamma:errors+skewed"],
        "a few rows decide each sandwich, so their ratio is far from that of the variances",
    ),
    **TWO_TAILS,
    "gaussian:misfit+curved+bimodal+holes+discrete": "the fraction of a column whose effect is "
    "curved, and fitted by a line, is stated about 0.2 too low",
    "gaussian:misfit+curved+holes+discrete+no_outcome+offset": "the best line through a curve, and "
    "its sandwich, depend on which rows have an outcome",
}


def has_a_known_ratio(case):
    """A few replicates give two variances whose ratio is mostly noise."""
    return case.has(*HOLES, "no_outcome") and not case.has("replicates")


@law(has_a_known_ratio, refits=True, always="cox:no_outcome", waiting=WAITING)
def test_the_fraction_of_missing_information_is_the_variance_that_deletion_adds(case):
    noisy = case.has("errors", "risks") and case.family != "gaussian"
    noisy |= case.has("misfit") and case.has("survey")
    tables = [case.analyses(rows=ROWS + k, loss=LOSS) for k in range(SANDWICHES if noisy else 1)]
    fractions = pd.concat([stated_and_found(*pair) for pair in tables]).groupby(level=0)
    fractions = fractions.median()[fractions.size() == len(tables)]
    stated, found = fractions["stated"], fractions["found"]
    # A variance is a mean of squared scores. Each is about a squared product of two normal
    # variables, of relative variance 8, and deletion changes a share `found` of them.
    share = np.maximum(stated, found).clip(0.05, 0.5)
    allowed = 4 * np.sqrt(SIMULATION**2 + (1 - share) ** 2 * 8 * share / tables[0][1].units)
    worst = ((stated - found).abs() / allowed).idxmax()
    assert ((stated - found).abs() <= allowed).all(), (
        f"{worst} states {stated[worst]:.2f} for {found[worst]:.2f}, within {allowed[worst]:.2f}"
    )


def stated_and_found(before, after):
    chosen = after.chosen
    columns = [name for name in (*before.table, "high") if name in chosen.selected]
    ignored = ["auxiliary", "chain", "mechanism", "missingness", "screen", "screen_size"]
    ignored += ["splines"] * ("spline(dose)" not in chosen.selected)
    ignored += ["interactions"] * ("dose:sex" not in chosen.selected)
    fixed = before.without(*ignored).but(predictors=columns)
    products = after.options.get("interactions", ())
    if products == "all" or any(len(parents) == 3 for parents in products):
        # Of the pairs and the triple, those that were selected.
        fixed = fixed.but(interactions=[name.split(":") for name in chosen.selected if ":" in name])
    complete = fixed.fit.terms

    stated = chosen.information["fraction_missing"]
    if "spline(dose)" in chosen.selected:  # The two tables have other knots, and so other terms.
        stated = stated[~chosen.information["column"].str.contains("dose")]
    found = 1 - (complete["std_error"] / chosen.terms["std_error"])[stated.index] ** 2
    return pd.DataFrame({"stated": stated, "found": found})
