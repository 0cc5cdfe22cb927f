import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from missel.families import Family, family_of

DENSITIES = {
    "gaussian": lambda y, eta: stats.norm.logpdf(y, eta, np.sqrt(0.7)),
    "binomial": lambda y, eta: np.log(expit(eta if y else -eta)),
    "poisson": lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
}


@pytest.mark.parametrize(
    ("family", "y", "mean", "variance"),
    [
        ("gaussian", 1.3, -0.4, 2.0),
        ("binomial", 1, 0.3, 0.05),
        ("binomial", 0, 2.5, 1.7),
        ("binomial", 1, -9.0, 16.0),
        ("poisson", 0, 1.0, 2.0),
        ("poisson", 3, -4.0, 0.8),
        ("poisson", 20_000, 7.0, 1.5),
        ("poisson", 1, 12.0, 0.5),
    ],
)
@pytest.mark.parametrize("shared", [False, True])
def test_the_integral_and_its_derivatives_match_a_dense_grid(family, y, mean, variance, shared):
    t, s = np.linspace(-25, 12, 400_001), np.sqrt(variance)
    log_mass = DENSITIES[family](y, mean + s * t) + stats.norm.logpdf(t)
    shares = np.exp(log_mass - logsumexp(log_mass))
    m2, m3, m4 = (shares @ (t - shares @ t) ** power for power in (2, 3, 4))
    cumulants = np.array([shares @ t, m2 - 1, m3, m4 - 3 * m2**2]) / s ** np.arange(1, 5)

    model, case = family_of(family), np.array([[y], [mean], [variance]], float)
    own = np.log([0.7] * model.least_squares)
    found = (Family if shared else type(model)).integrate(model, *case, own)[:5, 0]

    assert found[0] == pytest.approx(logsumexp(log_mass) + np.log(t[1] - t[0]), abs=1e-6)
    np.testing.assert_allclose(found[1:], cumulants, atol=2e-5)


@pytest.mark.parametrize("family", DENSITIES)
def test_a_missing_outcome_says_nothing(family):
    assert not family_of(family).integrate(np.array([np.nan]), *np.ones((3, 1))).any()


def test_a_vanishing_variance_joins_the_plain_density_smoothly():
    variances = np.array([0.0, 0.9e-9, 1.1e-9])
    found = family_of("binomial").integrate(np.ones(3), np.full(3, 0.4), variances, np.zeros(0))
    plain = [np.log(expit(0.4)), expit(-0.4), -expit(0.4) * expit(-0.4)]
    np.testing.assert_allclose(found[:3].T, [plain] * 3, atol=1e-5)
