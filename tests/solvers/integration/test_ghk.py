import numpy as np
import pytest
from scipy import stats

from missel.solvers.integration.ghk import draw_truncated

COVARIANCE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.5], [-0.3, 0.5, 1.5]])
FREE = (-np.inf, np.inf)


def drawn(means, covariance, limits, size=4096, scale=1.0, chances=(1.0,), uniform=0.3):
    root, first = np.linalg.cholesky(covariance)[None], np.array([0, len(chances)])
    means, limits = np.atleast_2d(means).astype(float), np.array([limits], dtype=float)
    found = draw_truncated(
        means, np.array(chances), first, root, limits, np.array([uniform]), size, scale
    )
    return [part[0] for part in found]


@pytest.mark.parametrize("limits", [(-np.inf, -1), (0.2, 0.9), (3, np.inf), (17, 19), (-19, -17)])
def test_one_entry_has_the_truncated_normal_s_moments_and_probability(limits):
    _, points, _, _, log_ratio = drawn([1.0], [[4.0]], [limits])
    low, high = (np.array(limits) - 1) / 2
    law = stats.truncnorm(low, high, 1, 2)
    assert points.mean() == pytest.approx(law.mean(), abs=2e-3)
    assert points.std() == pytest.approx(law.std(), rel=5e-3)
    at = points[0, 0]
    np.testing.assert_allclose(log_ratio, stats.norm(1, 2).logpdf(at) - law.logpdf(at), rtol=1e-8)


@pytest.mark.parametrize("scale", [1.0, 1.4])
def test_the_weights_give_a_box_s_probability_and_the_mean_within_it(scale):
    mean, limits = [0.2, -0.4, 1.0], np.array([(-np.inf, 0.0), (-1.0, 1.5), FREE])
    _, points, _, log_density, log_ratio = drawn(mean, COVARIANCE, limits, scale=scale)
    law, weights = stats.multivariate_normal(mean, COVARIANCE), np.exp(log_ratio)
    pair = stats.multivariate_normal(mean[:2], COVARIANCE[:2, :2])
    assert weights.mean() == pytest.approx(pair.cdf([0, 1.5]) - pair.cdf([0, -1]), rel=3e-3)
    np.testing.assert_allclose(log_density, law.logpdf(points))
    sample = law.rvs(500_000, random_state=0)
    inside = sample[((sample > limits[:, 0]) & (sample < limits[:, 1])).all(axis=1)]
    np.testing.assert_allclose(weights @ points / weights.sum(), inside.mean(axis=0), atol=0.012)


def test_a_mixture_s_components_are_drawn_by_their_chances_around_their_means():
    means, chances = np.array([[0.0, 1.0, 2.0], [5.0, -3.0, 0.0]]), (0.25, 0.75)
    components, points, *_ = drawn(means, COVARIANCE, [FREE] * 3, chances=chances)
    assert components.mean() == pytest.approx(0.75, abs=1e-3)
    for k in (0, 1):
        np.testing.assert_allclose(points[components == k].mean(axis=0), means[k], atol=0.02)
        np.testing.assert_allclose(np.cov(points[components == k].T), COVARIANCE, atol=0.05)


def test_a_few_points_are_unbiased_over_the_random_shift():
    uniforms = np.random.default_rng(0).random(1500)
    points = np.vstack([drawn([0] * 3, COVARIANCE, [FREE] * 3, 4, uniform=u)[1] for u in uniforms])
    np.testing.assert_allclose(points.T @ points / len(points), COVARIANCE, atol=0.07)
