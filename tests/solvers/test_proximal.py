import numpy as np
import pytest

from missel.solvers.penalties import PENALTIES
from missel.solvers.proximal import minimise_penalised, minimise_smooth, point_at


class Exponentials:
    """`sum(exp(b) - targets * b)`: separable, and steep enough that a full step overshoots."""

    def __init__(self, targets):
        self.targets = targets

    def evaluate(self, b):
        return np.sum(np.exp(b) - self.targets * b), np.exp(b) - self.targets

    def hessian(self, b, terms):
        return np.diag(np.exp(b[terms]))


def test_newtons_method_moves_only_the_terms_it_is_given():
    point = minimise_smooth(Exponentials(np.array([40, 2, 0.1])), np.array([0, 2]), np.ones(3))
    assert point.converged
    assert point.coefficients == pytest.approx(np.log([40, 1, 0.1]), abs=1e-6)


def test_the_lasso_of_a_separable_loss_moves_each_target_towards_one():
    targets = np.linspace(0.1, 9, 40)
    loss = Exponentials(targets)
    start, levels = point_at(loss, np.zeros(40)), np.full(40, 0.5)
    point = minimise_penalised(loss, np.arange(41), PENALTIES["lasso"], levels, start, 1e-10)
    assert point.converged
    assert np.exp(point.coefficients) == pytest.approx(np.clip(1, targets - 0.5, targets + 0.5))


@pytest.mark.parametrize("name", ["lasso", "scad", "mcp"])
def test_no_small_move_improves_a_fit_with_groups(name):
    rng = np.random.default_rng(0)
    loss, penalty = Exponentials(np.array([1.1, 1.1, 0.9, 2, 1, 9, 1.2])), PENALTIES[name]
    starts, levels = np.array([0, 1, 3, 5, 7]), np.array([0, 0.4, 0.4, 0.4])

    def objective(b):
        sizes = np.array([np.linalg.norm(part) for part in np.split(b, starts[1:-1])])
        return loss.evaluate(b)[0] + penalty.value(sizes, levels).sum()

    start = point_at(loss, np.zeros(7))
    best = minimise_penalised(loss, starts, penalty, levels, start, 1e-10).coefficients
    assert np.flatnonzero(best).tolist() == [0, 3, 5, 6]
    moves = 1e-4 * np.vstack([np.eye(7), -np.eye(7), rng.normal(size=(50, 7))])
    assert min(objective(best + move) for move in moves) > objective(best)
