import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_hess3

from missel.mixtures.estimates import observed_information, refit
from missel.mixtures.model import Model
from missel.mixtures.tally import Tally


@pytest.mark.parametrize("poisson", [False, True])
def test_the_information_is_the_log_likelihoods_curvature(poisson):
    tally = Tally.of(np.random.default_rng(3).poisson(6, 90).astype(float), poisson)

    def model(x):
        return Model(x[:3], np.r_[x[3:5], 1 - x[3:5].sum()], 1.0 if poisson else x[5] ** 2, poisson)

    at = np.array([3.0, 6.0, 10.0, 0.2, 0.5, 1.7])[: 6 - poisson]
    curvature = approx_hess3(at, lambda x: -tally.log_likelihood(model(x)))
    np.testing.assert_allclose(
        observed_information(tally, model(at)), curvature, rtol=1e-4, atol=1e-4
    )


def test_a_refit_merges_components_that_the_data_do_not_tell_apart():
    y = np.random.default_rng(4).binomial(8, 0.5, 200).astype(float)  # Underdispersed.
    start = Model(np.array([3.0, 5.0]), np.array([0.5, 0.5]), 1.0, True)
    model, converged = refit(Tally.of(y, True), start)
    assert converged
    assert model.means == pytest.approx([y.mean()])


def test_grouping_many_values_barely_moves_the_fit():
    rng = np.random.default_rng(5)
    tally = Tally.of(np.append(rng.normal(rng.choice([0, 3], 20_000)), 1e5), False)
    start = Model(np.array([0, 3, 1e5]), np.array([0.5, 0.499, 0.001]), 1.0, False)
    exact, grouped = (t.fit(start, tolerance=1e-9)[0] for t in (tally, tally.grouped))
    assert len(tally.grouped.values) <= 600
    assert tally.log_likelihood(grouped) == pytest.approx(tally.log_likelihood(exact), abs=0.01)
