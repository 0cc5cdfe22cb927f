import numpy as np

from missel.solvers.integration.resampling import resample


def test_survivors_give_unbiased_sums_within_the_budget():
    rng = np.random.default_rng(0)
    shares, values = rng.dirichlet(np.full(200, 0.1)), rng.standard_normal(200)
    sums = []
    for uniform in (np.arange(2000) + 0.5) / 2000:
        kept, chances = resample(shares, np.array([0, 200]), 20, 0.0, np.array([uniform]))
        assert len(kept) <= 20
        assert shares.argmax() in kept
        sums.append((shares[kept] / chances) @ np.column_stack([values[kept], np.ones(len(kept))]))
    np.testing.assert_allclose(np.mean(sums, axis=0), [shares @ values, 1.0], atol=2e-4)


def test_a_list_within_the_budget_is_kept_whole():
    kept, chances = resample(np.array([1 - 1e-9, 1e-9]), np.array([0, 2]), 2, 0.01, np.array([0.5]))
    assert kept.tolist() == [0, 1]
    assert chances.tolist() == [1, 1]
