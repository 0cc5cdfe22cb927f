import numpy as np
import pytest

from missel.solvers.subsets import best_subsets


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_subsets_are_those_of_trying_all(seed):
    """With wide terms, a hierarchy, unequal prices, and a size price that rises and falls."""
    rng, terms = np.random.default_rng(seed), 8
    widths = rng.choice([1, 1, 3], terms)
    starts, size = np.cumsum([0, *widths]), widths.sum()
    x = rng.standard_normal((size + 3 + 40 * (seed % 2), size)) * rng.uniform(0.1, 10, size)
    covariance = np.linalg.inv(x.T @ x)
    estimates = np.linalg.cholesky(covariance) @ rng.normal(0, 2, size)
    prices, needs = widths * rng.uniform(1, 5, terms), np.array([0] * 6 + [0b11, 0b100])
    size_prices = np.arange(terms + 1) * np.arange(terms, -1, -1) / 4
    costs = {}
    for mask in range(1 << terms):
        held = (mask >> np.arange(terms) & 1).astype(bool)
        if not (needs[held] & ~mask).any():
            out = np.repeat(~held, widths)
            wald = estimates[out] @ np.linalg.solve(covariance[out][:, out], estimates[out])
            costs[mask] = wald + prices[held].sum() + size_prices[held.sum()]
    order = sorted(costs, key=costs.get)
    problem = estimates, covariance, starts, prices, size_prices, needs
    masks, found = best_subsets(*problem, np.inf, 5)
    assert list(masks) == order[:5]
    np.testing.assert_allclose(found, [costs[mask] for mask in masks])
    assert list(best_subsets(*problem, found[2] - 1e-6, 5)[0]) == order[:2]
