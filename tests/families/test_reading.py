"""Which family an outcome gets, and what is said of one that does not suit it."""

import numpy as np
import pandas as pd
import pytest

import missel
from missel.families.advice import on_default_family

WORDS = np.array(["mild", "moderate", "severe"])


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(200)
    return pd.DataFrame({"x": x, "y": np.searchsorted([-1, 1], x + rng.logistic(size=200))})


def said(fit, words):
    return sum(words in warning for warning in fit.warnings)


def test_the_order_comes_from_levels_a_factor_or_the_numbers(table):
    plain = missel.fit_mle(table.assign(y=5 * table["y"] + 2), "y", family="ordinal").coefficients
    assert list(plain.index) == ["x", "2|7", "7|12"]
    names = ["none", "some", "all"]
    text = table.assign(y=np.array(names)[table["y"]])
    listed = missel.fit_mle(text, "y", family="ordinal", levels={"y": names})
    factor = missel.fit_mle(text.assign(y=pd.Categorical(text["y"], names, ordered=True)), "y")
    assert factor.family == "ordinal"
    for fit in (listed, factor):
        np.testing.assert_allclose(fit.coefficients, plain, atol=1e-6)
        assert list(fit.predict(text).columns) == names
        assert not fit.warnings
    for unordered in (text, text.astype({"y": "category"})):
        with pytest.raises(missel.InputError, match=r'alphabet.*`levels: {"y": \[LOWEST'):
            missel.fit_mle(unordered, "y", family="ordinal")


def test_text_is_multinomial_and_its_reference_changes_no_prediction(table):
    table["y"] = WORDS[table["y"]]
    table.loc[:40, "x"] = np.nan
    first, other = missel.fit_mle(table, "y"), missel.fit_mle(table, "y", reference={"y": "severe"})
    assert first.family == "multinomial"
    assert not first.warnings
    slopes = first.coefficients["estimate"], other.coefficients["estimate"]
    assert slopes[0]["severe: x"] == pytest.approx(-slopes[1]["mild: x"], rel=1e-3)
    np.testing.assert_allclose(first.predict(table), other.predict(table)[WORDS], atol=1e-3)


def test_two_levels_give_the_logistic_slope(table):
    table["y"] = table["y"] > 0
    slopes = [
        missel.fit_mle(table, "y", family=family, levels={"y": [False, True]}).coefficients
        for family in ("binomial", "ordinal", "multinomial")
    ]
    np.testing.assert_allclose([s.loc["x"] for s in slopes], [slopes[0].loc["x"]] * 3, atol=1e-6)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_an_empty_and_a_rare_level_are_named_and_a_resample_may_lack_one(table, family):
    table["y"] = np.append(WORDS[table["y"]][:-1], "dead")
    levels = {"y": ["none", *WORDS, "dead"]}
    chosen = missel.select_variables(table, "y", family=family, levels=levels, bootstrap=4)
    assert said(chosen, "no row at the level 'none'") == said(chosen, "rare level 'dead'") == 1
    assert chosen.stability.resamples == 4
    assert chosen.stability.frequencies.loc["x", "frequency"] == 1


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_separation_between_two_halves_of_a_scale_is_named(table, family):
    table["treated"] = np.arange(200) % 2
    table["y"] = (table["y"] > 0) + 2 * table["treated"]
    fit = missel.fit_mle(table, "y", family=family)
    assert fit.converged
    (note,) = [note for note in fit.notes if note.message.startswith("Separation")]
    assert "treated" in note.columns
    assert fit.coefficients["std_error"].max() < 20


def test_counts_that_vary_too_little_give_the_poisson_fit_and_say_so(table):
    table["y"] += 3
    table.loc[:30, "x"] = np.nan
    fit = missel.fit_mle(table, "y", family="negative-binomial", standard_errors="model")
    poisson = missel.fit_mle(table, "y", family="poisson", standard_errors="model")
    assert fit.converged
    assert said(fit, "`family: poisson`") == len(fit.warnings) == 1
    np.testing.assert_allclose(fit.coefficients, poisson.coefficients, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "shift", "words"),
    [
        ({"family": "gamma"}, 0, "is zero in .* rows.*negative-binomial"),
        ({"family": "gamma"}, -0.5, "holds -0.5, and a gamma outcome must be positive"),
        ({"family": "negative-binomial"}, 0.5, "cannot be a fraction"),
        ({"family": "ordinal", "event": 1}, 0, "needs a binary outcome"),
        ({"family": "ordinal", "method": "gems"}, 0, "Choose a method from 'one-step'"),
        ({"family": "multinomial", "offset": "x"}, 0, "cannot honour option 'offset'"),
        ({"family": "multinomial", "mechanism": "selection-model"}, 0, "have no order"),
    ],
)
def test_what_a_family_cannot_take_is_refused(table, options, shift, words):
    with pytest.raises(missel.InputError, match=words):
        missel.select_variables(
            table.assign(y=table["y"] + shift, z=np.cos(table["x"])), "y", **options
        )


@pytest.mark.parametrize(
    ("draw", "family"),
    [
        (lambda rng: rng.poisson(1.5, 300), "poisson"),
        (lambda rng: rng.negative_binomial(1, 0.1, 300), "negative-binomial"),
        (lambda rng: rng.integers(1, 6, 300), "ordinal"),
        (lambda rng: rng.binomial(10, 0.7, 300), "ordinal"),
        (lambda rng: rng.lognormal(7, 1, 300), "gamma"),
        (lambda rng: rng.normal(120, 15, 300).round(), None),
        (lambda rng: rng.gamma(30, 1, 300), None),
        (lambda rng: rng.integers(0, 100, 300), None),
        (lambda rng: rng.normal(400, 500, 300).clip(0).round(), None),
        (lambda rng: np.append(rng.normal(70, 10, 299), 170), None),
    ],
)
def test_a_numeric_outcome_is_told_its_family(draw, family):
    notes = on_default_family("y", draw(np.random.default_rng(0)).astype(float))
    assert [f"Write `family: {family}`" in note.message for note in notes] == [True] * bool(family)


def test_a_low_score_is_told_from_a_count_by_its_name():
    y = np.random.default_rng(0).poisson(1.5, 300).astype(float)
    assert "`family: ordinal`" in on_default_family("throat_pain", y)[0].message


def test_the_advice_is_one_warning_that_a_named_family_silences(table):
    assert said(missel.fit_mle(table, "y"), "'y'") == 1
    assert not missel.fit_mle(table, "y", family="gaussian").warnings


def test_a_cost_with_a_long_tail_gets_the_sandwich_or_a_warning():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(1000)
    table = pd.DataFrame({"x": x, "y": rng.lognormal(0.3 * x, 1.2)})
    fit = missel.fit_mle(table, "y", family="gamma")
    intercept, slope = fit.coefficients["estimate"]
    terms, ratios = np.column_stack([np.ones(1000), x]), table["y"] / np.exp(intercept + slope * x)
    influences = np.linalg.solve(terms.T * ratios.values @ terms, terms.T * (ratios.values - 1))
    errors = np.linalg.norm(influences, axis=1)
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=0.1)
    assert not fit.warnings
    imputed = missel.select_variables(table, "y", family="gamma", method="impute")
    assert any("intervals may be too narrow" in warning for warning in imputed.warnings)
