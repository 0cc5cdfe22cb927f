"""Holes, when a count, a cost or a risk does not vary as its family says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from scipy import stats

import missel
from missel.families import family_of
from missel.messages import InputError

MIXED = np.array([0.6, 0.3, 0.1, -0.5, 0.4, 1.0, 0.2, 1.0, 2.0])
LAWS = {
    "counts": (np.array([0.7, 0.3, -0.5, 0.6, -1.0, 0.2]), np.array([0.0, 1, 4, 30])),
    "costs": (MIXED, np.array([0.1, 1, 4, 30])),
    "risks": (np.array([0.05, 1.2]), np.array([0.0, 1, 0, 1])),
}


def density(name, y, eta, own):
    if name == "risks":
        eta = own[0] + own[1] * eta
        beyond = 1 - 0.15 * np.exp(-0.85 / 0.15 * (eta - np.log(0.85)))
        return stats.bernoulli.pmf(y, np.where(eta < np.log(0.85), np.exp(eta), beyond))
    parts = own.reshape(3, -1).T
    if name == "costs":
        return sum(p * stats.lognorm.pdf(y, v**0.5, scale=np.exp(eta + m)) for p, m, v in parts)
    return sum(
        p * stats.nbinom.pmf(y, np.exp(-a), 1 / (1 + np.exp(eta + m + a))) for p, m, a in parts
    )


@pytest.mark.parametrize("name", LAWS)
def test_a_law_has_scipys_density_and_its_derivatives(name):
    (own, y), eta, step = LAWS[name], np.array([-1.0, -0.5, 0.1, 0.3]), 1e-4
    down, at, up = (np.log(density(name, y, eta + k * step, own)) for k in (-1, 0, 1))
    found = family_of(f"weighing.{name}").integrate(y, eta, np.zeros(4), own)[:3]
    right = [at, (up - down) / (2 * step), (up - 2 * at + down) / step**2]
    np.testing.assert_allclose(found, right, atol=1e-4)


@pytest.mark.parametrize("name", LAWS)
def test_a_law_draws_what_it_lists_for_a_missing_outcome(name):
    law, own = family_of(f"weighing.{name}"), LAWS[name][0]
    y, logs = (one[0] for one in law.outcomes(np.array([-0.6]), np.zeros(1), own))
    chances = density(name, y, -0.6, own) * np.exp(logs)
    drawn = law.draw(np.random.default_rng(0), np.full(40_000, -0.6), own)
    assert chances.sum() == pytest.approx(1, abs=0.01)
    assert chances @ np.log1p(y) == pytest.approx(np.log1p(drawn).mean(), abs=0.015)


def test_the_line_of_the_risks_is_fitted_by_maximum_likelihood():
    rng = np.random.default_rng(1)
    eta, law, true = rng.normal(-1, 0.5, 20_000), family_of("weighing.risks"), np.array([0.3, 1.4])
    y = 1.0 * (rng.random(len(eta)) < density("risks", 1, eta, true))
    np.testing.assert_allclose(law.fit_own(y, eta, np.ones(len(y)), np.zeros(0)), true, atol=0.05)


def misfit(family, n=2000):
    rng = np.random.default_rng(5)
    x, noise, tail = rng.normal(size=(3, n))
    male = 1.0 * (rng.random(n) < 0.5)
    mean = np.exp(0.15 * x + 0.8 * male)
    y = {
        "risks": rng.random(n) < 0.3 * mean,
        "poisson": rng.poisson(4 * mean * np.exp(tail)),
        "gamma": mean * np.exp(1.3 * tail),
    }[family]
    table = pd.DataFrame({"x": x, "male": male, "noise": noise})
    return table.assign(y=1.0 * y), table.mask(rng.random((n, 3)) < 0.3).assign(y=1.0 * y)


@pytest.mark.parametrize("kind", ["risks", "poisson", "gamma"])
@pytest.mark.slow
def test_holes_at_random_leave_the_slopes_of_the_complete_table(kind):
    whole, holed = misfit(kind)
    oracle = (
        sm.families.Gamma(sm.families.links.Log()) if kind == "gamma" else sm.families.Poisson()
    )
    right = sm.GLM(whole["y"], sm.add_constant(whole.drop(columns="y")), oracle).fit(cov_type="HC0")
    family = "gamma" if kind == "gamma" else "poisson"
    fit = missel.fit_mle(holed, "y", family=family)
    gaps = (fit.coefficients["estimate"] - right.params).dropna() / right.bse[1:]
    assert gaps.abs().max() < 1.7
    assert fit.log_likelihood is None

    plain = missel.fit_mle(holed, "y", family=family, distributions="normal")
    biases = (plain.coefficients["estimate"] - right.params).dropna() / right.bse[1:]
    assert (biases**2).sum() > 2 * (gaps**2).sum(), "the family's own weights do as well"
    assert "Write `distributions: auto`" in " ".join(plain.warnings)


@pytest.mark.parametrize(("kind", "advice"), [("risks", "`clusters`"), ("poisson", "negative-bin")])
def test_a_random_intercept_warns_that_it_weighs_holes_by_the_family(kind, advice):
    holed = misfit(kind, 300)[1][["x", "y"]].assign(ward=[f"w{k % 30}" for k in range(300)])
    fit = missel.fit_mle(holed, "y", family="poisson", groups="ward", standard_errors="robust")
    assert [text for text in fit.warnings if "filled as if" in text and advice in text]


def test_the_pairwise_method_passes_no_odds_ratio_for_a_risk_ratio():
    with pytest.raises(InputError, match="`family: binomial`"):
        missel.select_variables(misfit("risks", 300)[1], "y", family="poisson", method="pairwise")


def test_imputed_risk_ratios_have_the_sandwich():
    table = misfit("risks", 600)[0]
    table.loc[0, "noise"] = np.nan
    options = {"family": "poisson", "keep": ["x", "male"]}
    pooled, right = (
        missel.select_variables(table, "y", method=method, **options).coefficients["std_error"]
        for method in ("impute", "one-step")
    )
    np.testing.assert_allclose(pooled, right, rtol=0.01)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_level_without_events_is_not_made_certain_by_a_sandwich(family):
    """Fisher's exact test gives these counts a p-value of 1."""
    table = pd.DataFrame({"early": [1] * 16 + [0] * 187, "y": [0] * 200 + [1] * 3})
    fit = missel.fit_mle(table, "y", family=family, standard_errors="robust")
    assert fit.coefficients.loc["early", "p_value"] > 0.5
    assert "Separation" in " ".join(fit.warnings)


def test_risk_ratios_of_a_yes_or_no_outcome_are_refused_with_a_line_that_gives_them():
    rng, x = np.random.default_rng(0), np.arange(200) % 2
    table = pd.DataFrame({"x": x, "y": np.where(rng.random(200) < 0.2 + 0.3 * x, "Yes", "No")})
    with pytest.raises(missel.InputError, match="must be 0 or 1") as refusal:
        missel.fit_mle(table, "y", family="poisson")
    line = yaml.safe_load(str(refusal.value).split("`")[1])
    slope = missel.fit_mle(table, "y", family="poisson", **line).coefficients["estimate"]["x"]
    risks = (table["y"] == "Yes").groupby(x).mean()
    assert np.exp(slope) == pytest.approx(risks[1] / risks[0], rel=1e-4)
