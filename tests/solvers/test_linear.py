import numpy as np
import pytest

from missel.solvers.linear import cross_products, grams


@pytest.mark.parametrize("unusual", [0, 5, 60])
def test_skipping_zeros_leaves_the_cross_products_as_they_are(unusual):
    x = np.random.default_rng(1).standard_normal((60, 300))
    x[unusual:, ::2] = 0.0
    np.testing.assert_allclose(cross_products(x), np.einsum("ij,ik->jk", x, x), atol=1e-12)


@pytest.mark.parametrize("count", [2, 30])
def test_many_weighted_cross_products_are_those_taken_one_by_one(count):
    rng = np.random.default_rng(count)
    x, weights = rng.normal(size=(40, 7)), rng.random((count, 40))
    np.testing.assert_allclose(grams(x, weights), np.einsum("wi,ij,ik->wjk", weights, x, x))
