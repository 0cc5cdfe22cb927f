from itertools import product

import numpy as np
import pytest
from scipy.special import betaln

from missel.solvers.spike_slab import SCALES, TYPICAL_SCALE, Models, posterior_moments


def enumerated(hessian, linear, models):
    """The posterior's moments by a sum over every model and scale."""
    logs, moments, widths = [], [], np.diff(models.starts)
    for held in map(np.array, product([False, True], repeat=len(widths))):
        if (models.forced & ~held).any() or (models.needs[held] & ~held).any():
            continue
        own, k = np.ix_(*[np.repeat(held, widths)] * 2), (held & ~models.forced).sum()
        for scale in SCALES:
            covariance = np.zeros_like(hessian)
            precision = hessian[own] + np.eye(widths @ held) / scale**2
            covariance[own] = np.linalg.inv(precision)
            mean = covariance @ linear
            value = linear @ mean / 2 - np.linalg.slogdet(precision * scale**2)[1] / 2
            value += betaln(k + 0.5, models.n_choices - k + 0.5)
            logs.append(value + np.log(scale / (TYPICAL_SCALE**2 + scale**2)))
            moments.append((mean, covariance + np.outer(mean, mean), held))
    weights = np.exp(np.array(logs) - max(logs))
    mean, second, inclusion = (np.average(own, 0, weights) for own in zip(*moments, strict=True))
    return mean, second - np.outer(mean, mean), inclusion


@pytest.mark.parametrize("n_choices", [4, 20])
def test_the_sampler_agrees_with_a_sum_over_all_models(n_choices):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 7)) + 0.8 * rng.normal(size=(80, 1))
    y = x @ [0.1, 0.6, 0.25, -0.2, 0.0, 0.0, 0.1] + rng.normal(size=80)
    needs = np.zeros((5, 5), bool)
    needs[4, [1, 3]] = True
    models = Models(np.array([0, 1, 2, 5, 6, 7]), np.arange(5) == 0, needs, n_choices)
    found = posterior_moments(x.T @ x, x.T @ y, models, 60_000, rng)
    mean, covariance, inclusion = enumerated(x.T @ x, x.T @ y, models)
    assert ((inclusion > 0.1) & (inclusion < 0.9)).any()
    np.testing.assert_allclose(found.inclusion, inclusion, atol=0.02)
    np.testing.assert_allclose(found.mean, mean, atol=0.005)
    np.testing.assert_allclose(found.covariance, covariance, atol=0.001)


def test_the_stated_error_is_that_between_seeds():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 8))
    hessian, linear = x.T @ x, x.T @ (0.4 * x[:, 0] + 0.2 * x[:, 1] + rng.normal(size=80))
    models = Models(np.arange(9), np.zeros(8, bool), np.zeros((8, 8), bool), 8)
    runs = [posterior_moments(hessian, linear, models, 2000, rng) for _ in range(40)]
    between = np.trace(hessian @ np.cov([run.mean for run in runs], rowvar=False)) / 8
    assert np.mean([run.error**2 for run in runs]) == pytest.approx(between, rel=0.4)
