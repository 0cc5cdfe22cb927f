from types import SimpleNamespace

import numpy as np
import pytest

from missel.selection.neighbours import Quadratic


@pytest.mark.parametrize("support", [(), (1,), (0, 2, 3), (0, 1, 2, 3, 4)])
def test_each_move_foresees_the_maximum_over_its_support(support):
    rng, starts = np.random.default_rng(0), np.array([2, 3, 6, 7, 9, 11])
    groups = SimpleNamespace(
        starts=starts,
        keep=(),
        needs={},
        n_terms=5,
        regressors_of=lambda held: np.array(
            [0, 1, *(t for g in held for t in range(starts[g], starts[g + 1]))]
        ),
    )
    x = rng.standard_normal((15, 11))
    quadratic = Quadratic(groups, x.T @ x, rng.standard_normal(11), 3.0)
    moves = quadratic.moves(support)
    found = [moves[k] for k in range(len(moves.leaving))]
    assert len(set(found)) == len(found) == 5 + len(support) * (5 - len(support))
    expected = [quadratic.value(quadratic.maximiser(neighbour)) for neighbour in found]
    np.testing.assert_allclose(moves.log_likelihoods, expected, rtol=1e-7)
