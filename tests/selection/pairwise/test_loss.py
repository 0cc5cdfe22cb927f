import numpy as np
import pytest
from scipy.special import expit

from missel.selection.pairwise.loss import PairLoss
from missel.solvers.proximal import minimise_smooth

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

    influence, own = rng.normal(size=(n, 2)) / n, pairs[:, terms]
    third = (1 - 2 * wrong) * ((own @ influence.T @ influence) * own).sum(axis=1) / 2
    moved = (own * (influence[i] + influence[j])).sum(axis=1)
    drift = (wrong * expit(pairs @ slopes) * (third + moved)) @ own / len(pairs)
    assert loss.drift(slopes, terms, influence[np.lexsort((y, sets))]) == pytest.approx(
        drift, abs=1e-11
    )


@pytest.mark.parametrize("outcome", ["continuous", "binary"])
def test_the_drift_gives_the_bias_that_leaving_out_each_row_shows(outcome):
    rng, n, terms = np.random.default_rng(2), 300, np.arange(2)
    x = rng.normal(size=(n, 2))
    y = x @ [1.5, -1.0] + rng.logistic(size=n)
    y = (y > 0) * 1.0 if outcome == "binary" else y
    loss = PairLoss.of(x, y)
    fit = minimise_smooth(loss, terms, np.zeros(2)).coefficients
    others = (PairLoss.of(np.delete(x, i, axis=0), np.delete(y, i)) for i in range(n))
    refits = [minimise_smooth(other, terms, fit).coefficients for other in others]
    inverse = np.linalg.inv(loss.hessian(fit, terms))
    bias = inverse @ loss.drift(fit, terms, loss.row_scores(fit, terms) @ inverse)
    assert bias == pytest.approx((n - 1) * (np.mean(refits, axis=0) - fit), rel=0.1)


def test_the_noise_ratio_is_a_noise_columns_gradient_variance_over_its_curvature():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 1500))
    slopes = np.eye(1, 1500)[0] * 2
    loss = PairLoss.of(x, 2 * x[:, 0] + rng.normal(size=60))
    variance = np.mean(loss.evaluate(slopes)[1][1:] ** 2)
    curvature = loss.hessian(slopes, np.arange(1, 300)).diagonal().mean()
    assert loss.noise_ratio(slopes) == pytest.approx(variance / curvature, rel=0.1)
