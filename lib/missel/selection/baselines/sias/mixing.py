"""Whether Markov chains agree: split R-hat and the effective sample size (Gelman et al., 2013)."""

import numpy as np

from missel.arrays import Floats


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Both diagnostics for each quantity, from draws indexed by chain, iteration and quantity.

    A quantity that never changes gets 1 and the number of draws.
    """
    n = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :n], draws[:, -n:]])
    means = halves.mean(axis=1)
    power = np.abs(np.fft.rfft(halves - means[:, None], 2 * n, axis=1)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0), axis=0)[:n] / n + 1e-12 * np.eye(n, 1)
    within = covariances[0] * n / (n - 1)
    total = covariances[0] + means.var(axis=0, ddof=1)
    correlations = 1 - (covariances[0] - covariances) / total
    # Geyer's rule: add neighbouring lags in pairs, for as long as they are positive and falling.
    pairs = correlations[: n - 1 : 2] + correlations[1:n:2]
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum(axis=0) - 1
    return np.sqrt(np.maximum(total / within, 1.0)), len(halves) * n / np.maximum(time, 1.0)
