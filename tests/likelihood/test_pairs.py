import numpy as np
import pytest
from scipy.special import expit

from missel.likelihood.pairs import PairLoss

OUTCOMES = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "binary": lambda rng, n: rng.binomial(1, 0.3, n).astype(float),
    "counts": lambda rng, n: rng.poisson(3, n).astype(float),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(
    ("n", "n_sets", "size"), [(5, 1, 1), (150, 1, 1), (150, 1, 300), (150, 4, 1), (600, 1, 0.01)]
)
def test_every_quantity_equals_its_sum_over_the_table_of_pairs(outcome, n, n_sets, size):
    rng = np.random.default_rng(n)
    x, y = rng.normal(5, 1, (n, 4)), OUTCOMES[outcome](rng, n)
    sets, slopes, terms = rng.integers(n_sets, size=n), size * rng.normal(size=4), np.array([0, 3])
    i, j = np.nonzero(np.triu(sets[:, None] == sets, 1))
    pairs = (x[i] - x[j]) * (y[i] - y[j])[:, None]
    wrong = expit(-pairs @ slopes)
    scores = -wrong[:, None] * pairs / len(pairs)
    hessian = (pairs.T * wrong * expit(pairs @ slopes)) @ pairs / len(pairs)
    by_row = np.zeros_like(x)
    np.add.at(by_row, i, scores)
    np.add.at(by_row, j, scores)

    loss = PairLoss.of(x, y, sets)
    value, gradient = loss.evaluate(slopes)
    found = loss.row_scores(slopes, terms)

    assert loss.n_untied == np.count_nonzero(y[i] != y[j])
    assert value == pytest.approx(np.mean(np.logaddexp(0, -pairs @ slopes) * (y[i] != y[j])), 1e-11)
    assert gradient == pytest.approx(scores.sum(axis=0), abs=1e-11)
    assert loss.hessian(slopes, terms) == pytest.approx(hessian[terms][:, terms], abs=1e-11)
    assert found.T @ found == pytest.approx(n * np.cov(by_row[:, terms].T, ddof=0), abs=1e-11)


def test_the_noise_ratio_is_a_noise_columns_gradient_variance_over_its_curvature():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 1500))
    slopes = np.eye(1, 1500)[0] * 2
    loss = PairLoss.of(x, 2 * x[:, 0] + rng.normal(size=60))
    variance = np.mean(loss.evaluate(slopes)[1][1:] ** 2)
    curvature = loss.hessian(slopes, np.arange(1, 300)).diagonal().mean()
    assert loss.noise_ratio(slopes) == pytest.approx(variance / curvature, rel=0.1)
