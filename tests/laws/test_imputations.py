"""Law 6: exported imputations agree with the fit, and each could have been observed."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import missel
from tests.laws.agreement import numerical_error
from tests.laws.cross import HIGH, HOLES, LIMIT, law

COUNT = 20
CHANCE = 1e-5
"""Of a false alarm on each side of one comparison. The whole cross makes a few thousand."""


def draws_outcome(case):
    return case.family != "cox" and not case.has("matched", "trials")


def incomplete(case):
    return case.has(*HOLES) or (case.has("no_outcome") and draws_outcome(case))


@cache
def copies_of(case):
    table, options = case.analysis.table, case.analysis.without("estimates").options
    long = missel.draw_imputations(table, count=COUNT, progress=False, **options)
    copies = [copy.sort_values(".id").set_axis(table.index) for _, copy in long.groupby(".imp")]
    assert len(copies) == 1 + COUNT
    if case.has("derived"):
        assert all((copy["high"] == (copy["dose"] >= HIGH)).all() for copy in copies[1:])
    return [copy[table.columns] for copy in copies[1:]]


@law(incomplete, always="cox:groups+holes+discrete poisson:holes+discrete+no_outcome", refits=True)
def test_each_imputation_is_a_table_that_could_have_been_observed(case):
    table, copies = case.analysis.table, pd.concat(copies_of(case))
    given = table.loc[copies.index]
    if case.has("censored"):
        given["dose"] = pd.to_numeric(given["dose"], errors="coerce")
        assert (copies["dose"][given["dose"].isna()] <= LIMIT).all(), "a cell is over its limit"
    for name in table:
        seen, cells = given[name].notna(), copies[name]
        assert (cells[seen] == given[name][seen]).all(), f"an observed cell of {name} changed"
        if name in {*case.analysis.fit.terms["column"], "y" if draws_outcome(case) else None}:
            assert cells.notna().all(), f"{name} keeps a hole"
        if table[name].nunique() <= 3:
            assert set(cells.dropna()) == set(table[name].dropna()), f"{name} has a new level"
    if case.family in ("poisson", "negative-binomial"):
        assert ((copies["y"] >= 0) & (copies["y"] % 1 == 0)).all(), "a count is not one"
    if case.family == "gamma":
        assert (copies["y"] > 0).all()
    for copy in copies_of(case) if "patient" in table else ():
        values = copy.groupby("patient")[["age", "sex"]].nunique().max()
        assert (values == 1).all(), f"one patient has several values: {values.to_dict()}"


@law(incomplete, refits=True)
def test_imputations_pooled_by_rubins_rules_agree_with_the_fit(case):
    """They differ by the Monte Carlo error of the copies, and since the two estimators are the same
    only in large samples: by terms of the order of one over the root of the number of units."""
    fit = case.analysis.fit
    plain = case.analysis.named.without("auxiliary", "chain", "mechanism", "missingness")
    screened = [name for name in (*plain.table, "high") if name in set(fit.terms["column"])]
    plain = plain.without("screen", "screen_size").but(predictors=screened)
    fits = [plain.but(copy).fit.terms for copy in copies_of(case)]
    terms = fit.terms
    if case.has("splines"):  # Each copy has knots of its own, and so other terms for the curve.
        terms = terms[terms["column"].isin(["age", "sex", "stage", "noise"])]
    estimates, errors = (
        pd.concat([own[key] for own in fits], axis=1)
        .loc[terms.index]
        .div(terms["std_error"], axis=0)
        for key in ("estimate", "std_error")
    )
    within, between = (errors**2).mean(axis=1), estimates.var(axis=1)
    slack = 2 / np.sqrt(plain.units) + numerical_error(fit)

    moved = (estimates.mean(axis=1) - terms["estimate"] / terms["std_error"]).abs()
    allowed = stats.t.isf(CHANCE, COUNT - 1) * np.sqrt(between / COUNT) + slack
    worst = (moved / allowed).idxmax()
    assert (moved <= allowed).all(), (
        f"{worst} moves {moved[worst]:.2f} SE, over {allowed[worst]:.2f}"
    )

    # The fit's variance, which is 1 here, implies the variance between copies.
    low, high = stats.chi2.ppf([CHANCE, 1 - CHANCE], COUNT - 1) / (COUNT - 1)
    least, most = np.sqrt(within + between / high), np.sqrt(within + between / low)
    wrong = ~((least <= 1 + slack) & (most >= 1 - slack))
    assert not wrong.any(), (
        f"pooled over fitted SE: {np.sqrt(within + between)[wrong].round(2).to_dict()}"
    )
