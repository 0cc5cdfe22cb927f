"""Matched sets, against R's clogit and against the sum over all choices of cases."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import missel
from missel.design.prepare import build_design
from missel.families.matched_sets import MatchedSets, SetIntercepts
from missel.inference.stability import draw_resample
from missel.options.analysis import Options
from tests.samples import example

COLUMNS = ["estimate", "std_error"]


@pytest.fixture(scope="module")
def infert():
    return example("datasets", "infert")[["case", "spontaneous", "induced", "age", "stratum"]]


def test_one_case_a_set_gives_the_estimates_of_clogit(infert):
    # clogit(case ~ spontaneous + induced + strata(stratum), infert)
    fit = missel.fit_mle(infert, "case", matched="stratum")
    expected = [[1.985876, 0.3524435], [1.409012, 0.3607124]]
    np.testing.assert_allclose(fit.coefficients[COLUMNS], expected, atol=2e-6)
    assert fit.log_likelihood == pytest.approx(-64.20224, abs=1e-5)
    assert [note.columns for note in fit.notes] == [("age",)]


def test_large_sets_of_many_cases_give_those_of_its_exact_method():
    formula = "case ~ spontaneous + induced + strata(education)"
    fit = missel.fit_mle(example("datasets", "infert"), formula=formula)
    expected = [[1.187196, 0.2105646], [0.422850, 0.2078108]]
    np.testing.assert_allclose(fit.coefficients[COLUMNS], expected, atol=2e-6)


@pytest.mark.parametrize("spread", [1, 60])
def test_the_kernels_add_up_to_the_conditional_likelihood(spread):
    y, codes = np.array([1.0, 1, 0, 0, 0, 1, 0, 0, 0, 1]), np.repeat([0, 1, 2, 3], [5, 2, 2, 1])
    eta = spread * np.random.default_rng(0).normal(size=10)
    sets = SetIntercepts.of(y, MatchedSets("set", codes)).given(eta, np.ones(10))
    expected = sum(
        eta[own] @ y[own] - logsumexp(list(map(sum, combinations(eta[own], int(y[own].sum())))))
        for own in codes == np.arange(4)[:, None]
    )
    shifted = eta + sets.shifts
    assert (y * shifted - np.exp(shifted) + sets.constants).sum() == pytest.approx(expected)


def test_holes_that_depend_on_the_outcome_leave_the_estimate_where_it_was():
    """A case's `x` is one higher than its control's, and a pair shares a level of twice that."""
    rng, case = np.random.default_rng(0), np.tile([1, 0], 600)
    x = case + 2 * rng.normal(size=600).repeat(2) + rng.normal(size=1200)
    table = pd.DataFrame({"case": case, "x": x, "pair": np.arange(1200) // 2})
    whole = missel.fit_mle(table, "case", matched="pair").coefficients.loc["x"]
    table["x"] = table["x"].mask(rng.random(1200) < expit(-0.3 - case))
    found, complete = (
        missel.fit_mle(own, "case", matched="pair").coefficients.loc["x"]
        for own in (table, table.dropna())
    )
    added = np.sqrt(found["std_error"] ** 2 - whole["std_error"] ** 2)
    assert abs(found["estimate"] - whole["estimate"]) < 2 * added
    assert whole["std_error"] < found["std_error"] < 1.15 * complete["std_error"]


def test_a_set_without_a_case_is_named_and_changes_nothing(infert):
    fewer = infert[(infert["stratum"] != 7) | (infert["case"] == 0)]
    fit, without = (
        missel.fit_mle(own, "case", matched="stratum")
        for own in (fewer, infert[infert["stratum"] != 7])
    )
    assert any("1 set without a case ('7')" in note.message for note in fit.notes)
    pd.testing.assert_frame_equal(fit.coefficients, without.coefficients, rtol=1e-5)
    with pytest.raises(missel.InputError, match="has both a case and a control"):
        missel.fit_mle(infert.assign(stratum=infert["case"]), "case", matched="stratum")


def test_a_resample_draws_whole_sets_and_keeps_their_copies_apart(infert):
    design = build_design(infert, Options.parse({"outcome": "case", "matched": "stratum"}))
    drawn = draw_resample(design, np.random.default_rng(0))
    cases, controls = drawn.exposure.counts(drawn.y)
    assert len(np.unique(drawn.rows)) < len(drawn.rows)
    assert (cases.max(), cases.sum(), controls.max()) == (1, 83, 2)


@pytest.mark.parametrize("options", [{"groups": "stratum"}, {"clusters": "stratum"}, {}])
def test_matched_sets_under_another_option_or_none_get_the_line(infert, options):
    def warned(table):
        notes = build_design(table, Options.parse({"outcome": "case"} | options)).notes
        return any('`matched: "stratum"`' in note.message for note in notes)

    assert warned(infert)
    assert not warned(infert.assign(case=np.random.default_rng(0).permutation(infert["case"])))


def test_what_needs_an_absolute_risk_is_refused(infert):
    fit = missel.fit_mle(infert, "case", matched="stratum")
    for asked in (lambda: fit.marginal_effect("induced"), lambda: fit.evaluate(infert)):
        with pytest.raises(missel.InputError, match="'matched'"):
            asked()


def test_a_matching_variable_may_interact_and_leaves_the_other_effects_exact(infert):
    table = infert.assign(old=1 * (infert["age"] > 31))
    chosen = missel.select_variables(
        table, formula="case ~ spontaneous * old + induced + strata(stratum)", select=False
    )
    by_hand = table.assign(product=table["spontaneous"] * table["old"])
    plain = missel.fit_mle(by_hand, "case", matched="stratum").coefficients
    found = chosen.coefficients.rename({"spontaneous:old": "product"})
    pd.testing.assert_frame_equal(found.loc[plain.index], plain, rtol=1e-4)
    assert found.loc["old"].isna().all()
    assert not chosen.warnings


def test_complete_cases_lose_the_controls_of_an_incomplete_case(infert):
    table = infert.assign(induced=infert["induced"].mask(infert.index < 5))
    sets = missel.fit_mle(table, "case", matched="stratum").details["matched_sets"]
    assert sets["stranded"].iloc[0] == 10
