import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import missel
from missel.families import family_of
from missel.screening.fill import Filler
from tests.samples import FAMILIES, outcome_of


def filled(truth, rng):
    truth = np.vstack([np.ones(truth.shape[1]), truth])
    observed = rng.random(truth.shape) > 0.25
    observed[0] = True
    terms = np.where(observed, truth, 0).astype(np.float32)
    return Filler(terms, observed, np.arange(1, len(truth) + 1)), truth, ~observed


@pytest.mark.parametrize(("p", "n"), [(400, 150), (80, 900)])
def test_a_common_factor_fills_holes_nearly_as_well_as_the_true_one(p, n):
    rng = np.random.default_rng(0)
    filler, truth, holes = filled(0.8 * rng.normal(size=n) + 0.6 * rng.normal(size=(p, n)), rng)
    assert np.mean((filler.regressors - truth)[holes] ** 2) == pytest.approx(0.36, abs=0.02)
    np.testing.assert_allclose(filler.regressors[~holes], truth[~holes], atol=1e-6)


def test_independent_columns_are_filled_with_their_means():
    rng = np.random.default_rng(1)
    filler, _, holes = filled(rng.standard_normal((300, 100)), rng)
    assert filler.helpers(0) == []
    assert not filler.regressors[holes].any()


def test_a_neighbour_fills_a_hole_and_narrows_its_blur_only_where_it_is_observed():
    rng = np.random.default_rng(2)
    truth = rng.standard_normal((3000, 600))
    truth[0] = 0.8 * truth[5] + 0.6 * truth[0]
    filler, truth, holes = filled(truth, rng)
    assert filler.helpers(0) == [5]
    hidden_variance, helped = filler.hidden_variance((0,), np.full(3001, 2.0)), holes[1] & ~holes[6]
    np.testing.assert_allclose(filler.regressors[1, helped], 0.8 * truth[6, helped], rtol=0.1)
    np.testing.assert_allclose(hidden_variance[helped], 4 * 0.36, rtol=0.2)
    np.testing.assert_allclose(hidden_variance[holes[1] & holes[6]], 4, rtol=0.2)
    assert not hidden_variance[~holes[1]].any()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_loss_s_derivatives_match_finite_differences(family):
    rng = np.random.default_rng(3)
    at, direction = rng.standard_normal((2, 30))
    loss = family_of(family).screening_loss(
        outcome_of(rng, family, at), rng.random(30), rng.random(30), 0.5
    )
    (_, score, curvature), up, down = (loss(at + h * direction) for h in (0, 1e-5, -1e-5))
    assert (down[0] - up[0]) / 2e-5 == pytest.approx(score @ direction)
    np.testing.assert_allclose((down[1] - up[1]) / 2e-5, curvature * direction, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_blur_a_change_in_deviance_is_the_family_s(family):
    rng = np.random.default_rng(4)
    one, other = rng.standard_normal((2, 30))
    y = outcome_of(rng, family, one)
    law = {
        "gaussian": lambda at: stats.norm(at, np.sqrt(np.mean((y - at) ** 2))).logpdf(y),
        "binomial": lambda at: stats.bernoulli(expit(at)).logpmf(y),
        "poisson": lambda at: stats.poisson(np.exp(at)).logpmf(y),
    }[family]
    loss = family_of(family).screening_loss(y, np.ones(30), np.zeros(30))
    change = loss.deviance(loss(one)[0]) - loss.deviance(loss(other)[0])
    assert change == pytest.approx(2 * (law(other) - law(one)).sum())


def test_a_lognormal_hole_gets_the_mean_and_variance_of_its_law_given_a_neighbour():
    rng = np.random.default_rng(5)
    z = rng.standard_normal((200, 6000))
    z[0] = 0.8 * z[5] + 0.6 * z[0]
    x = np.exp(0.7 * z)
    observed = np.vstack([np.ones(6000, bool), rng.random(x.shape) > 0.25])
    terms = np.where(observed, np.vstack([np.ones(6000), x]), 0).astype(np.float32)
    filler = Filler(terms, observed, np.arange(1, 202), np.arange(1, 201))
    assert filler.helpers(0) == [5]
    helped = ~observed[1] & observed[6] & (np.abs(z[5]) < 1.5)
    law = stats.lognorm(0.7 * 0.6, scale=np.exp(0.7 * 0.8 * z[5, helped]))
    np.testing.assert_allclose(terms[1, helped], law.mean(), rtol=0.08)
    hidden = filler.hidden_variance((0,), np.ones(201))[helped]
    assert np.median(np.abs(hidden / law.var() - 1)) < 0.2
    np.testing.assert_allclose(terms[1:][observed[1:]], x[observed[1:]], rtol=1e-6)


def test_screening_learns_from_cells_below_a_detection_limit():
    rng = np.random.default_rng(6)
    table = pd.DataFrame(np.exp(rng.standard_normal((200, 300)))).add_prefix("x")
    high = table["x0"] > 1.5
    table["y"] = 1.5 * high + rng.standard_normal(200)
    table["x0"] = np.where(high, np.minimum(table["x0"], 1.6 + rng.random(200)).astype(str), "<1.5")
    assert missel.screen_features(table, "y", screen_size=1).selected == ["x0"]
