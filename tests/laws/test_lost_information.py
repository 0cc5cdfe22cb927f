"""Law 7: the information lost agrees with the ratio of variances before and after deletion."""

import numpy as np
import pandas as pd

from missel.inference.lost_information import UNKNOWN_LOSS
from tests.laws.cross import HOLES, law

ROWS, LOSS = 1200, 1.6
"""A larger table than the other laws', with about half of a column lost, so that a ratio of two
variances is known well enough to tell a wrong fraction from the right one."""
SIMULATION = 0.02
"""The Monte Carlo error that the manual states for `fraction_missing`."""
SANDWICHES = 5
"""Tables whose median is taken, where one ratio of two sandwiches is too noisy to go by."""


def has_a_known_ratio(case):
    """A few replicates give two variances whose ratio is mostly noise."""
    return case.has(*HOLES, "no_outcome") and not case.has("replicates")


@law(has_a_known_ratio, refits=True, always="cox:no_outcome")
def test_the_fraction_of_missing_information_is_the_variance_that_deletion_adds(case):
    noisy = case.has("errors", "risks") and (case.family != "gaussian" or case.has("robust"))
    noisy |= case.has("misfit")
    # Under a log link, the clusters' scores are skewed as well as few.
    noisy |= case.has("clusters") and case.family in ("poisson", "negative-binomial", "gamma")
    noisy |= case.has("groups") and case.family == "gamma"
    tables = [case.analyses(rows=ROWS + k, loss=LOSS) for k in range(SANDWICHES if noisy else 1)]
    fractions = pd.concat([stated_and_found(*pair) for pair in tables])
    # Only under long tails can a few holes decide the sandwich, and for every term only under two.
    assert case.has("errors") or fractions["stated"].notna().all()
    given = fractions.dropna().groupby(level=0)
    always = fractions.groupby(level=0).size() == len(tables)
    fractions = given.median()[given.size() > len(tables) / 2].filter(always.index[always], axis=0)
    assert len(fractions) or (case.has("errors") and case.has("skewed"))
    stated, found = fractions["stated"], fractions["found"]
    # A variance is a mean of squared scores. Each is about a squared product of two normal
    # variables, of relative variance 8, and deletion changes a share `found` of them.
    share = np.maximum(stated, found).clip(0.05, 0.5)
    allowed = 4 * np.sqrt(SIMULATION**2 + (1 - share) ** 2 * 8 * share / tables[0][1].units)
    assert ((stated - found).abs() <= allowed).all(), fractions.assign(allowed=allowed).round(2)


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
    said = {name for note in chosen.notes if note.kind == UNKNOWN_LOSS for name in note.columns}
    assert said == set(chosen.information["column"][stated.isna()])
    if "spline(dose)" in chosen.selected:  # The two tables have other knots, and so other terms.
        stated = stated[~chosen.information["column"].str.contains("dose")]
    found = 1 - (complete["std_error"] / chosen.terms["std_error"])[stated.index] ** 2
    return pd.DataFrame({"stated": stated, "found": found})
