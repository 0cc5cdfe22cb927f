"""Replicate weights, against R's survey."""

import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import example

JACKKNIFE = {"weights": "pw", "replicate_weights": "w*", "replicate_scale": 14 / 15}


@pytest.fixture(scope="module")
def births():
    """As `as.svrepdesign(svydesign(id = ~id, weights = ~pw))`, with every 15th row in a cluster."""
    table = example("MASS", "birthwt").assign(pw=lambda own: 1.0 + own["ftv"])
    kept = np.arange(len(table))[:, None] % 15 != np.arange(15)
    weights = pd.DataFrame(table[["pw"]].to_numpy() * kept * 15 / 14).add_prefix("w")
    return table[["bwt", "low", "age", "lwt", "pw"]].join(weights)


@pytest.mark.parametrize(
    ("outcome", "errors"),
    [("bwt", [302.5085, 11.47429, 1.432072]), ("low", [1.422866, 0.0439801, 0.006023272])],
)
def test_the_standard_errors_are_those_of_svyglm(births, outcome, errors):
    fit = missel.fit_mle(births, outcome, predictors=["age", "lwt"], **JACKKNIFE)
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=2e-3)
    reach = (fit.coefficients["ci_high"] - fit.coefficients["estimate"]) / errors
    np.testing.assert_allclose(reach, 2.1448, rtol=2e-3)  # Student's, for degf() = 14.


def test_with_holes_they_are_those_of_whole_fits_under_each_replicate(births):
    table = births.assign(age=births["age"].mask(births.index % 4 == 0))
    options = {"predictors": ["age", "lwt"], "distributions": "normal"}
    fit = missel.fit_mle(table, "low", **options, **JACKKNIFE)
    each = [missel.fit_mle(table, "low", **options, weights=f"w{k}") for k in range(15)]
    spread = np.std([own.coefficients["estimate"] for own in each], axis=0)
    np.testing.assert_allclose(fit.coefficients["std_error"], np.sqrt(14) * spread, rtol=2e-3)


@pytest.mark.parametrize("scale", [None, 1 / 15])
def test_a_scale_that_is_absent_or_wrong_is_told_the_right_one(births, scale):
    fit = missel.fit_mle(births, "bwt", **JACKKNIFE | {"replicate_scale": scale})
    assert any("`replicate_scale: 0.933`" in text for text in fit.warnings)


@pytest.mark.parametrize("stem", ["w", "repwt"])
def test_undeclared_replicates_are_set_aside_with_their_line(births, stem):
    table = births.rename(columns=lambda name: name.replace("w", stem) if name[0] == "w" else name)
    chosen = missel.select_variables(table, "bwt", weights="pw")
    assert set(chosen.evidence.index) == {"low", "age", "lwt"}
    assert any(f'`replicate_weights: ["{stem}*"]`' in text for text in chosen.warnings)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"pw": 1000.0}, {}, "multipliers"),
        ({"w3": np.nan}, {}, "'w3', .*is missing"),
        ({}, {"replicate_weights": "v*"}, "matches no column"),
        ({}, {"replicate_scale": [0.5, 0.5]}, "2 numbers for 15"),
        ({}, {"weights": None}, "main 'weights'"),
        ({}, {"clusters": "age"}, "cannot be combined with 'clusters'"),
    ],
)
def test_replicates_that_cannot_be_used_are_refused(births, change, options, cause):
    with pytest.raises(missel.InputError, match=cause):
        missel.fit_mle(births.assign(**change), "bwt", **JACKKNIFE | options)


def test_each_replicate_may_have_a_scale_of_its_own(births):
    # svrepdesign(type = "JKn", scale = 1, rscales = rep(c(0.5, 0.9, 1.5), 5))
    options = JACKKNIFE | {"predictors": ["age", "lwt"], "replicate_scale": [0.5, 0.9, 1.5] * 5}
    errors = missel.fit_mle(births, "bwt", **options).coefficients["std_error"]
    np.testing.assert_allclose(errors, [286.759002, 10.733434, 1.442856], rtol=1e-4)
