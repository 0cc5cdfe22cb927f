import numpy as np
import pytest
from scipy import stats

from missel.inference.selective.truncated import Truncated, region_between

TAILS = np.array([[-np.inf, -2.0], [3.0, np.inf]])


def above(law, z, mean):
    """The chance of exceeding `z`, given that the estimate is outside -2 to 3."""
    left, right = law.cdf(-2 - mean), law.sf(3 - mean)
    return (law.sf(z - mean) if z > 0 else right + left - law.cdf(z - mean)) / (left + right)


@pytest.mark.parametrize("df", [None, 8])
@pytest.mark.parametrize("z", [-4.0, -2.05, 3.001, 3.5, 7.0])
def test_the_limits_invert_the_truncated_law(z, df):
    law, truncated = stats.norm() if df is None else stats.t(df), Truncated(z, TAILS, df)
    chances = [above(law, z, mean) for mean in truncated.limits()]
    np.testing.assert_allclose(chances, [0.5, 0.025, 0.975], atol=2e-4)
    at_zero = above(law, z, 0.0)
    outward = at_zero if z > 0 else 1 - at_zero
    assert truncated.p_value() == pytest.approx(min(2 * outward, 1), rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_at_the_very_edge_of_a_wide_gap_the_limits_are_finite(sign):
    limits = Truncated(sign * 60.0, np.array([[-np.inf, -60], [60, np.inf]]), None).limits()
    assert np.abs(limits).max() < 65
    assert limits[1] <= limits[0] <= limits[2]


def test_neighbouring_stretches_of_a_region_are_joined():
    region = region_between(np.array([-3.0, -2, 1, 3]), np.array([True, False, False]))
    np.testing.assert_array_equal(region, TAILS)
    everywhere = region_between(np.zeros(0), np.zeros(0, bool))
    np.testing.assert_array_equal(everywhere, [[-np.inf, np.inf]])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_column_that_barely_passes_is_not_given_the_opposite_effect(sign):
    region = np.sort(sign * np.array([-np.inf, -9.0, 2.5, np.inf])).reshape(2, 2)
    truncated = Truncated(sign * 2.502, region, None)
    assert (sign * truncated.limits() < 0).all()
    estimate, low, high = truncated.reported()
    assert (estimate, truncated.p_value()) == (0, 1)
    assert low < 0 < high
    assert low <= truncated.estimate <= high
