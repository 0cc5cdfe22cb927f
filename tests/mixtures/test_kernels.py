import numpy as np
import pytest
from scipy import stats
from scipy.optimize import isotonic_regression, minimize

from missel.mixtures import kernels
from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.solvers.penalties import Scad


def densities(model, y):
    if model.poisson:
        return model.weights * stats.poisson.pmf(y[:, None], model.means)
    return model.weights * stats.norm.pdf(y[:, None], model.means, model.variance**0.5)


@pytest.mark.parametrize("kappa", [0.0, 0.4, 2.6, 2.7, 3.2, 9.0])
def test_thresholding_finds_the_global_minimum(kappa):
    grid = np.linspace(0, 8, 8001)
    for z in np.linspace(-1, 7, 41):
        gaps = np.append(grid, kernels.threshold(z, 0.8, kappa))
        losses = (gaps - z) ** 2 / 2 + kappa * Scad().value(gaps, 0.8)
        assert gaps[-1] >= 0
        assert losses[-1] <= losses.min() + 1e-12


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_descent_solves_the_fused_lasso_where_scad_is_linear(poisson, seed):
    # On rising means that penalty pulls the two ends inward, which leaves an isotonic regression.
    rng = np.random.default_rng(seed)
    sizes, targets = rng.uniform(5, 30, 8), np.sort(rng.uniform(1, 9, 8))
    theta = np.log(targets) if poisson else targets.copy()
    kernels.descend(theta, sizes, targets, poisson, 100.0, 0.4)
    pulled = targets + 40 * np.array([1, 0, 0, 0, 0, 0, 0, -1]) / sizes
    expected = isotonic_regression(pulled, weights=sizes).x
    np.testing.assert_allclose(np.exp(theta) if poisson else theta, expected, rtol=1e-6)
    assert len(set(theta)) == len(set(expected)) < 8


@pytest.mark.parametrize("poisson", [False, True])
def test_an_unpenalised_step_is_the_textbook_one(poisson):
    y = np.random.default_rng(1).poisson(5, 60).astype(float)
    model = Model(
        np.array([2.0, 5.0, 9.0]), np.array([0.2, 0.5, 0.3]), 1.0 if poisson else 2.0, poisson
    )
    tally, out = Tally.of(y, poisson), np.empty(7)
    kernels.em_step(tally.values, tally.counts, poisson, 0.0, 1e-9, 0.0, 0.0, 0.0, model.state, out)
    stepped, parts = Model.from_state(out, poisson), densities(model, y)
    shares = parts / parts.sum(axis=1, keepdims=True)
    means = y @ shares / shares.sum(axis=0)
    variance = (shares * (y[:, None] - means) ** 2).sum() / 60
    np.testing.assert_allclose(stepped.means, means)
    np.testing.assert_allclose(stepped.weights, shares.mean(axis=0))
    assert stepped.variance == pytest.approx(1.0 if poisson else variance)
    assert tally.log_likelihood(model) == pytest.approx(np.log(parts.sum(axis=1)).sum())
    np.testing.assert_allclose(model.memberships(y), shares)


@pytest.mark.parametrize("poisson", [False, True])
def test_penalised_em_climbs_to_a_maximum_with_fused_components(poisson):
    rng = np.random.default_rng(2)
    means = rng.choice([2.0, 9.0], 80)
    y = (rng.poisson(means) if poisson else rng.normal(means)).astype(float)

    def objective(model):
        gaps = np.diff(model.state[:5])
        fit = np.log(densities(model, y).sum(axis=1)).sum()
        return fit + 1.5 * np.log(model.weights).sum() - 20 * Scad().value(gaps, 0.5).sum()

    tally = Tally.of(y, poisson)
    start, penalty = tally.spread_start(5), {"balance": 1.5, "level": 0.5, "gain": 20.0}
    climb = [objective(tally.fit(start, cycles=cycles, **penalty)[0]) for cycles in range(12)]
    assert np.diff(climb).min() > -1e-9
    fitted, converged = tally.fit(start, tolerance=1e-12, **penalty)
    assert converged
    assert fitted.order == 2

    def loss(x):
        log_weights = x[5:10] - np.log(np.exp(x[5:10]).sum())
        return -objective(Model.from_state(np.r_[np.cumsum(x[:5]), log_weights, x[10]], poisson))

    at = np.r_[np.diff(fitted.state[:5], prepend=0), fitted.state[5:]]
    bounds = [(None, None)] + [(0, None)] * 4 + [(None, None)] * 6
    assert -minimize(loss, at, bounds=bounds).fun < objective(fitted) + 1e-6
