from types import SimpleNamespace

import numpy as np
import pytest

from missel.solvers.newton import minimise


def hyperbola(x):
    return SimpleNamespace(coefficients=x, value=float(np.hypot(1, x[0] - 2)))


def newton_step(state):
    """Undamped, it sends a distance `d` from the minimum to `-d^3`."""
    distance = state.coefficients - 2
    return None if abs(distance[0]) < 1e-9 else -distance * (1 + distance**2)


def test_halving_converges_where_full_steps_diverge():
    state, converged = minimise(hyperbola, newton_step, np.array([12.0]), 50)
    assert converged
    assert state.coefficients[0] == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize(
    ("step", "most_steps"), [(newton_step, 1), (lambda _: np.ones(1) * 1e6, 9)]
)
def test_running_out_of_steps_or_of_descent_is_not_convergence(step, most_steps):
    state, converged = minimise(hyperbola, step, np.array([12.0]), most_steps)
    assert not converged
    assert state.value <= np.hypot(1, 10)
