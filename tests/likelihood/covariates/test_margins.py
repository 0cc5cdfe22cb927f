import json

import numpy as np
import pytest
from scipy import stats

from missel.likelihood.covariates.margins import (
    Margin,
    departs_from_normal,
    mean_scores,
    normal_scores,
)


def value_at(margin, scores):
    return np.interp(scores, margin.scores, margin.values)


def share_below(margin, values):
    return stats.norm.cdf(margin.to_intervals(values, values)[:, 1])


def censor(cells, low=-np.inf, high=np.inf):
    """What is seen of these cells between limits of detection, and the others' limits."""
    under, over = cells < low, cells > high
    limits = np.column_stack([np.where(over, high, -np.inf), np.where(under, low, np.inf)])
    return np.where(under | over, np.nan, cells), limits


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.t(3), stats.uniform(), stats.beta(5, 1)])
def test_values_go_to_the_scores_of_their_ranks_and_back(law):
    cells = law.rvs(1000, random_state=0)
    margin = Margin.estimate(cells, None, 0.0)
    low, high = margin.to_intervals(cells, cells).T
    np.testing.assert_array_equal(low, high)
    np.testing.assert_allclose(value_at(margin, low), cells, atol=1e-9)
    np.testing.assert_allclose(stats.norm.cdf(low), stats.rankdata(cells) / 1001, atol=0.012)
    assert (np.diff(margin.scores) >= 0).all()
    assert (np.diff(margin.values) >= 0).all()


def test_a_pile_is_the_interval_of_scores_that_has_its_share():
    cells = np.random.default_rng(1).lognormal(size=1000).clip(0.8, 4.0) - 0.8
    margin, piles = Margin.estimate(cells, None, 0.0), np.array([0.0, cells.max()])
    expected = [[0, np.mean(cells == 0)], [np.mean(cells < cells.max()), 1]]
    assert margin.intervals
    np.testing.assert_allclose(stats.norm.cdf(margin.to_intervals(piles, piles)), expected, 1e-6)


def test_a_short_scale_maps_every_score_to_one_of_its_values_by_their_shares():
    cells = np.repeat([1.0, 2, 3, 4, 5], [50, 300, 400, 150, 100])
    scores = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    np.testing.assert_allclose(value_at(Margin.estimate(cells, None, 0.0), scores), cells)


@pytest.mark.parametrize("side", ["left", "right"])
def test_several_limits_of_detection_give_the_kaplan_meier_estimate(side):
    rng = np.random.default_rng(2)
    cells, limits = rng.lognormal(size=2000), rng.choice([0.4, 0.8, 1.6], 2000)
    seen, bounds = censor(cells, limits) if side == "left" else censor(cells, high=limits)
    margin, at = Margin.estimate(seen, bounds, 0.0), np.array([0.45, 0.7, 1.0, 1.5])
    sign = -1 if side == "left" else 1
    times = sign * np.where(np.isnan(seen), limits, seen)
    curve = stats.ecdf(stats.CensoredData.right_censored(times, np.isnan(seen)))
    expected = (curve.sf if side == "left" else curve.cdf).evaluate(sign * at)
    np.testing.assert_allclose(share_below(margin, at), expected, atol=0.008)


def test_below_a_limit_of_detection_the_map_continues_the_distribution():
    cells = np.random.default_rng(3).lognormal(size=4000)
    margin = Margin.estimate(*censor(cells, 0.7), 0.0)
    limits = margin.to_intervals(np.array([-np.inf]), np.array([0.7]))
    np.testing.assert_allclose(stats.norm.cdf(limits), [[0, np.mean(cells < 0.7)]], atol=0.002)
    scores = np.array([-2.0, -1.0])
    np.testing.assert_allclose(value_at(margin, scores), np.exp(scores), rtol=0.15)


def test_values_beyond_the_range_get_finite_scores_in_their_order():
    cells = np.random.default_rng(4).lognormal(size=200)
    margin = Margin.estimate(cells, None, 0.0)
    values = np.array([-5.0, cells.min(), cells.max(), 1.1 * cells.max(), 1e6])
    low, high = margin.to_intervals(values, values).T
    np.testing.assert_array_equal(low, high)
    assert (np.diff(low) > 0).all()
    assert np.abs(low).max() <= 6
    assert margin.values[0] >= 0
    ends = value_at(margin.within_range(), [-9.0, 9.0])
    np.testing.assert_array_equal(ends, [cells.min(), cells.max()])


def test_a_margin_survives_json():
    margin = Margin.estimate(np.random.default_rng(5).poisson(2, 300) * 1.0, None, 0.0)
    again = Margin.from_record(json.loads(json.dumps(margin.to_record(), allow_nan=False)))
    np.testing.assert_equal(again.to_record(), margin.to_record())


def test_mean_scores_are_those_of_the_truncated_normal():
    limits = np.array([[-np.inf, -0.5], [0.1, 0.4], [2.0, np.inf]])
    np.testing.assert_allclose(mean_scores(limits), stats.truncnorm(*limits.T).mean())
    half = stats.halfnorm.mean()
    np.testing.assert_allclose(normal_scores(np.array([7, np.nan, 3.0])), [half, np.nan, -half])


@pytest.mark.parametrize("n", [60, 300, 3000])
def test_normal_columns_are_hardly_ever_doubted_and_lognormal_ones_nearly_always(n):
    columns = np.random.default_rng(n).standard_normal((400, n))
    assert sum(map(departs_from_normal, columns)) <= 2
    assert sum(map(departs_from_normal, np.exp(columns))) >= 392
