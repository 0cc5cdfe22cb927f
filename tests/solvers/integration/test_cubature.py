import numpy as np
import pytest

from missel.families.multinomial import FAMILY
from missel.solvers.integration.cubature import spherical_radial_rule
from missel.solvers.integration.quadrature import normal_rule

NONE = np.zeros(0)


@pytest.mark.parametrize("dimension", [2, 3, 5, 7, 11])
def test_the_rule_has_the_moments_of_the_normal(dimension):
    points, weights = spherical_radial_rule(dimension)
    assert (weights > 0).all()
    np.testing.assert_allclose((points.T * weights) @ points, np.eye(dimension), atol=1e-12)
    np.testing.assert_allclose(weights @ points**3, 0, atol=1e-12)
    np.testing.assert_allclose(weights @ points**4, 3, rtol=1e-12 if dimension <= 7 else 0.1)


@pytest.mark.parametrize("width", [2, 3, 6])
def test_a_multinomial_integral_over_one_hole_is_that_of_a_fine_rule(width):
    rng = np.random.default_rng(width)
    mean, slopes = rng.standard_normal((2, width, 50))
    slopes *= 1.5 / np.linalg.norm(slopes, axis=0)
    y, (nodes, weights) = rng.integers(width + 1, size=50) * 1.0, normal_rule(96)
    g = FAMILY.integrate(y, mean, slopes.T[:, :, None] * slopes.T[:, None], NONE)
    fine = np.exp(FAMILY.log_density(y[:, None], mean[:, :, None] + slopes[:, :, None] * nodes))
    np.testing.assert_allclose(g[0], np.log(fine @ weights), atol=5e-3)


def test_the_integral_has_the_derivatives_that_it_reports():
    rng = np.random.default_rng(0)
    y, (mean, move) = np.arange(4.0), rng.standard_normal((2, 3, 4))
    root, turn = rng.standard_normal((2, 4, 3, 3))
    variance, change = root @ root.mT + np.eye(3) / 10, turn + turn.mT
    g = FAMILY.integrate(y, mean, variance, NONE)
    up, down = (
        FAMILY.integrate(y, mean + h * move, variance + h * change, NONE)[0] for h in (1e-6, -1e-6)
    )
    slope = (g[1:4] * move).sum(axis=0) + (g[4:].T * change.reshape(4, 9)).sum(axis=1)
    np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-5)
