import numpy as np

from missel.solvers.integration.balanced import balanced_sample

SIZE, POOL, SEEDS = 32, 128, 2000


def samples():
    """One weighted set of points, sampled under many seeds."""
    rng = np.random.default_rng(0)
    features = np.column_stack([rng.lognormal(size=POOL), rng.standard_normal((POOL, 2))])
    shares = rng.dirichlet(np.full(POOL, 2.0))
    picked, kept = balanced_sample(
        np.tile(shares, (SEEDS, 1)),
        np.tile(features, (SEEDS, 1, 1)),
        np.arange(SEEDS),
        SIZE,
        POOL,
        rng.random(SEEDS),
    )
    return features, shares, picked, kept


def test_the_sample_has_the_features_means_far_more_nearly_than_a_random_one():
    features, shares, picked, kept = samples()
    assert (kept > 0).all()
    np.testing.assert_allclose(kept.sum(axis=1), 1)
    errors = np.einsum("sk,skf->sf", kept, features[picked]) - shares @ features
    at_random = np.sqrt(np.cov(features.T, aweights=shares).diagonal() / SIZE)
    assert (np.abs(errors) < 0.01 * at_random).all()


def test_what_is_not_balanced_is_unbiased_over_the_seeds():
    features, shares, picked, kept = samples()
    unrelated = np.random.default_rng(1).standard_normal(POOL)
    others = np.column_stack([features**2, features[:, 1] > 0.5, unrelated])
    estimates = np.einsum("sk,skf->sf", kept, others[picked])
    # Calibration leaves a bias that is small beside one sample's error.
    assert (np.abs(estimates.mean(axis=0) - shares @ others) < 0.2 * estimates.std(axis=0)).all()


def test_points_without_weight_are_never_taken_and_only_the_asked_rows_are_sampled():
    shares = np.zeros((2, POOL))
    shares[0, 5], shares[1, [40, 90]] = 1.0, (0.3, 0.7)
    features = np.random.default_rng(2).standard_normal((2, POOL, 2))
    picked, kept = balanced_sample(shares, features, np.array([1]), 8, POOL, np.array([0.1, 0.6]))
    np.testing.assert_allclose(np.bincount(picked[0], kept[0], POOL), shares[1], atol=1e-9)
