"""Successes out of trials, against R's glm and glmer and against one row for each trial."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import missel
from missel.families.trials import MOST_TRIALS, packed, unpacked
from tests.samples import example

COLUMNS = ["estimate", "std_error"]


def drawn(n=60):
    rng = np.random.default_rng(0)
    x, trials = rng.normal(size=n), rng.integers(1, 12, n)
    return pd.DataFrame({"x": x, "k": rng.binomial(trials, expit(x - 0.3)), "n": trials})


def test_an_outcome_is_its_share_and_keeps_both_counts_exactly():
    rng = np.random.default_rng(0)
    trials = np.append(np.floor(MOST_TRIALS ** rng.random(5000)), [1, 1, *[MOST_TRIALS - 1] * 2])
    successes = np.floor(rng.random(len(trials)) * (trials + 1))
    successes[-4:] = 0, 1, MOST_TRIALS - 2, MOST_TRIALS - 1
    y = packed(successes, trials)
    np.testing.assert_array_equal(unpacked(y), [successes, trials])
    np.testing.assert_allclose(y, successes / trials, atol=2e-8)


def test_successes_and_failures_give_the_fit_of_glm():
    # glm(cbind(ncases, ncontrols) ~ as.numeric(agegp) + as.numeric(alcgp), binomial, esoph)
    table = example("datasets", "esoph")
    alcohol = table["alcgp"].map({"0-39g/day": 1, "40-79": 2, "80-119": 3, "120+": 4})
    table = table.assign(age=pd.factorize(table["agegp"])[0] + 1, alcohol=alcohol)
    fit = missel.fit_mle(
        table, formula="cbind(ncases, ncontrols) ~ age + alcohol", standard_errors="model"
    )
    expected = [[-6.228394, 0.4359065], [0.692012, 0.0786268], [1.136089, 0.1014981]]
    np.testing.assert_allclose(fit.coefficients[COLUMNS], expected, atol=2e-5)
    assert fit.log_likelihood == pytest.approx(-122.43446, abs=1e-5)


def test_with_groups_the_fit_is_that_of_glmer():
    # The same formula in glmer(..., cbpp, binomial, nAGQ = 15)
    formula = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
    fit = missel.fit_mle(example("lme4", "cbpp"), formula=formula, standard_errors="model")
    expected = [[-1.39922, 0.23351], [-0.99141, 0.30677], [-1.12781, 0.32677], [-1.57948, 0.42760]]
    np.testing.assert_allclose(fit.coefficients[COLUMNS], expected, atol=2e-3)


def test_one_row_for_each_trial_gives_the_same_answer():
    table = drawn()
    each = table.loc[table.index.repeat(table["n"])]
    each = each.assign(k=1 * (each.groupby(level=0).cumcount() < each["k"])).drop(columns="n")
    short = missel.select_variables(table, "k", trials="n")
    long = missel.select_variables(each.reset_index(drop=True), "k")
    pd.testing.assert_frame_equal(short.coefficients, long.coefficients, rtol=1e-4)
    pd.testing.assert_frame_equal(short.validation, long.validation, rtol=1e-4)
    np.testing.assert_allclose(*(np.diff(own.criteria["bic"]) for own in (short, long)), rtol=1e-4)
    means = (own.marginal_effect("x", at=[0, 1])["estimate"] for own in (short, long))
    np.testing.assert_allclose(*means, rtol=1e-4)


def test_an_average_effect_is_one_over_the_trials():
    table = drawn().assign(z=lambda own: own["n"] % 3)
    chosen = missel.select_variables(table, formula="cbind(k, n - k) ~ x * z", select=False)
    slopes, mean = chosen.coefficients["estimate"], np.average(table["z"], weights=table["n"])
    average = np.log(chosen.effects["estimate"]["x"])
    assert average == pytest.approx(slopes["x"] + mean * slopes["x:z"])


def test_the_trials_of_a_row_share_its_hole():
    table = drawn().assign(x=lambda own: own["x"].mask(own.index % 3 == 0))
    x, k, n = table.to_numpy().T
    seen, grid = ~np.isnan(x), np.linspace(-8, 8, 401)[:, None]

    def loss(point):
        def joint(x, rows):
            outcome = stats.binom.logpmf(k[rows], n[rows], expit(point[0] + point[1] * x))
            return outcome + stats.norm.logpdf(x, point[2], np.exp(point[3]))

        return -joint(x[seen], seen).sum() - logsumexp(joint(grid, ~seen), axis=0).sum()

    fit = missel.fit_mle(table, "k", trials="n", distributions="normal")
    np.testing.assert_allclose(fit.coefficients["estimate"], minimize(loss, [0] * 4).x[:2], 1e-3)


def test_a_share_with_weights_is_told_of_trials_and_then_fitted():
    table = drawn()
    shares = table.assign(k=(table["k"] / table["n"]).round(2))
    with pytest.raises(missel.InputError, match='`trials: "n"` in place of `weights`'):
        missel.fit_mle(shares, "k", weights="n", family="binomial")
    fits = (missel.fit_mle(own, "k", trials="n").coefficients for own in (table, shares))
    pd.testing.assert_frame_equal(*fits)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ((9, 8), "more successes than the 8 trials in 'n'"),
        ((1, 0), "more successes than the 0 trials"),
        ((-1, 8), "whole numbers"),
        ((1, 2.5), "not a count"),
    ],
)
def test_counts_that_cannot_be_are_refused_with_their_row(cells, cause):
    table = drawn().astype(float)
    table.loc[4, ["k", "n"]] = cells
    with pytest.raises(missel.InputError, match=f"row.*{cause}"):
        missel.fit_mle(table, "k", trials="n")
