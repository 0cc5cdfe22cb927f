import numpy as np
import pytest
from scipy.special import expit, log_expit, logsumexp

from missel.solvers.integration.logistic import WIDEST, over_nodes


def on_a_dense_grid(y, mean, variance):
    """The log integral at each mean, and its two derivatives."""
    t = np.linspace(-16, 16, 1601)[:, None]
    eta = (2 * y - 1) * (mean + np.sqrt(variance) * t)
    logs = log_expit(eta) - t**2 / 2 - logsumexp(-(t**2) / 2)
    shares, other = np.exp(logs - logsumexp(logs, axis=0)), expit(-eta)
    slope = (shares * other).sum(axis=0)
    second = (shares * other * (2 * other - 1)).sum(axis=0) - slope**2
    return logsumexp(logs, axis=0), (2 * y - 1) * slope, second


@pytest.mark.parametrize("spread", [1.0, 25.0])
def test_the_sums_over_nodes_and_completions_are_those_of_the_plain_formula(spread):
    """With the larger spread, a case's likelihood is too small for a float."""
    rng = np.random.default_rng(1)
    sizes = np.array([3, 0, 1, 150])
    counts = rng.integers(1, 4, sizes.sum())
    case, member = np.arange(4).repeat(sizes), np.arange(sizes.sum()).repeat(counts)
    y, shifts = 1.0 * rng.integers(2, size=len(case)), rng.normal(size=(len(case), 5))
    prior, mean = np.log(rng.random(len(member))), spread * rng.normal(size=len(member))
    variance = rng.choice([0.0, 0.05, 0.7, WIDEST], len(member))
    before = rng.normal(size=(4, 5))

    cells = zip(y[member], mean[:, None] + shifts[member], variance, strict=True)
    value, slope, second = np.array([on_a_dense_grid(*own) for own in cells]).swapaxes(0, 1)
    joint = value + prior[:, None]
    logs = np.array([logsumexp(joint[member == m], axis=0) for m in range(len(y))])
    after = before + (case == np.arange(4)[:, None]) @ logs
    shares = np.exp(joint - logs[member])
    masses = shares * np.exp(after - logsumexp(after, axis=1, keepdims=True))[case[member]]

    first = np.append(0, sizes.cumsum()), np.append(0, counts.cumsum())
    slopes, moments = over_nodes(y, shifts, (prior, mean, variance), first, before)
    np.testing.assert_allclose(before, after, atol=1e-6, rtol=0)
    np.testing.assert_allclose(slopes, np.add.reduceat(shares * slope, first[1][:-1]), atol=1e-7)
    expected = [(masses * own).sum(axis=1) for own in (1, slope**2, second, slope)]
    np.testing.assert_allclose(moments.T, expected, atol=1e-6)
