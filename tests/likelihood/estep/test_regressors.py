import numpy as np
import pytest

from missel.likelihood.estep.regressors import Regressors


@pytest.mark.parametrize("varying", [[1, 6], range(1, 12)])
def test_products_are_those_of_the_plain_matrix(varying):
    rng, counts = np.random.default_rng(0), np.array([1, 9, 4, 12, 7])
    matrix = rng.normal(size=(5, 12)).repeat(counts, axis=0)
    matrix[:, varying] = rng.normal(size=(33, len(varying)))
    terms = Regressors.of(np.append(0, counts.cumsum()), matrix)
    assert bool(len(terms.shared)) == (len(varying) == 2)
    assert_products_agree(terms, matrix, rng)


def test_completions_share_a_factor_that_differs_within_their_rows():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(20, 16))[rng.integers(20, size=3000)]
    matrix[:, [1, 6]] = rng.normal(size=(3000, 2))
    terms = Regressors.of(np.arange(0, 3001, 10), matrix, np.delete(np.arange(16), [1, 6]))
    assert terms.by_row.shape == (20, 14)
    assert not len(terms.shared_in_rows)
    assert_products_agree(terms, matrix, rng)


def assert_products_agree(terms, matrix, rng):
    count, width = matrix.shape
    slopes, values = rng.normal(size=(width, 3)), rng.normal(size=(count, 3))
    weights = rng.random(count)
    np.testing.assert_allclose(terms.times(slopes), matrix @ slopes)
    for some in map(np.array, ([6, 0, 3], [6, 1], [0, 2])):
        x, responses = matrix[:, some], np.array([7, 4, 5])
        np.testing.assert_allclose(terms.sums(values, some), x.T @ values)
        np.testing.assert_allclose(terms.take(some).gram(weights), (x.T * weights) @ x)
        residuals = terms.residuals(responses, some, slopes[: len(some)])
        np.testing.assert_allclose(residuals, matrix[:, responses] - x @ slopes[: len(some)])
        opened, places = terms.opened(some)
        opened.by_completion[:, places] = 0.0
        rest = np.delete(np.arange(width), some)
        np.testing.assert_allclose(opened.times(slopes), matrix[:, rest] @ slopes[rest])
