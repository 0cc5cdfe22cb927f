import numpy as np
import pytest

from missel.solvers.descent import solve_quadratic, term_sizes
from missel.solvers.penalties import PENALTIES


@pytest.mark.parametrize("spread", [1, 1e-3], ids=["apart", "collinear"])
@pytest.mark.parametrize("seed", range(5))
def test_the_solution_meets_the_optimality_conditions(seed, spread):
    rng = np.random.default_rng(seed)
    x = spread * rng.standard_normal((30, 9)) + rng.standard_normal((30, 1))
    hessian = x.T @ x / 30
    linear = hessian @ rng.standard_normal(9)
    starts, weights = np.array([1, 2, 5, 6, 8, 9]), np.array([0.0, 1.2, 0.3, 4.0, 0.6]) * spread**2

    solution, converged = solve_quadratic(hessian, linear, starts, weights, np.zeros(9))

    pull, sizes = linear - hessian @ solution, term_sizes(solution, starts)
    assert converged
    assert abs(pull[0]) < 1e-9
    for g, weight in enumerate(weights):
        span = slice(starts[g], starts[g + 1])
        if sizes[g]:
            np.testing.assert_allclose(pull[span], weight * solution[span] / sizes[g], atol=1e-9)
        else:
            assert np.linalg.norm(pull[span]) <= weight + 1e-9


@pytest.mark.parametrize("name", PENALTIES)
def test_a_penalty_is_the_integral_of_its_slope(name):
    penalty, sizes = PENALTIES[name], np.linspace(0, 3, 30_001)
    areas = np.cumsum(penalty.slope(sizes[1:] - sizes[1] / 2, 0.5)) * sizes[1]
    np.testing.assert_allclose(penalty.value(sizes[1:], 0.5), areas, atol=1e-8)
    assert penalty.slope(np.zeros(1), 0.5) == pytest.approx(0.5)
