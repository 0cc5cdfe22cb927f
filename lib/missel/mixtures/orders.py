"""The best fit of each order, by maximum likelihood and with a penalty on small weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import log

import numpy as np

from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.runtime import track


def imbalance(model: Model) -> float:
    """Zero for equal weights, and without bound as any weight vanishes."""
    return -float(np.log(len(model.weights) * model.weights).sum())


def balanced_score(model: Model, log_likelihood: float, n: int) -> float:
    """The criterion `balanced`, as docs/methods/mixtures.md sets it out."""
    order = len(model.means)
    unit = log(max(n, 100)) / (2 if model.poisson else 1)
    small_sample = n / (n - model.degrees_of_freedom - 1)
    steps = order - 0.5 if order > 1 else 0.0
    return 2 * (imbalance(model) - log_likelihood) + steps * unit * small_sample


def fit_orders(
    tally: Tally, max_order: int, balance: float, hints: Sequence[Model]
) -> list[tuple[Model, bool]]:
    """Fits of order 1, 2 and so on, until `max_order` or until one more component adds nothing.

    Each is the best from several starts, among them the `hints` of its order.
    """
    grouped = tally.grouped

    def objective(model: Model) -> float:
        return grouped.log_likelihood(model) - balance * imbalance(model)

    fits = [grouped.fit(tally.spread_start(1))]
    for order in track(range(2, max_order + 1), "Fitting each order", max_order - 1):
        smaller = fits[-1][0]
        starts = [tally.spread_start(order), *_one_more(grouped, smaller)]
        starts += sorted((hint for hint in hints if len(hint.means) == order), key=objective)[-2:]
        trials = [grouped.fit(start, balance=balance, cycles=6)[0] for start in starts]
        finalists = sorted(trials, key=objective)[-2:]
        finished = [grouped.fit(trial, balance=balance) for trial in finalists]
        best = max(finished, key=lambda fit: objective(fit[0]))
        if grouped.log_likelihood(best[0]) < grouped.log_likelihood(smaller) + 0.01:
            break
        fits.append(best)
    return fits


def guard_spikes(tally: Tally) -> Tally:
    """Keep normal components as wide as those of the other rows, if many rows share one value.

    Such a spike, as at a limit of detection, would otherwise pay for ever narrower components.
    """
    padded = np.pad(tally.counts, 1)
    beside = np.maximum(padded[:-2], padded[2:])
    spikes = tally.counts >= np.maximum(5 * beside, max(0.05 * tally.n, 8))
    if tally.poisson or not spikes.any() or np.count_nonzero(~spikes) < 5:
        return tally
    rest = Tally.of(np.repeat(tally.values, (tally.counts * ~spikes).astype(np.int64)), False)
    best = min(
        (model for model, _ in fit_orders(rest, min(rest.n // 5, 12), 0.0, ())),
        key=lambda model: model.degrees_of_freedom * log(rest.n) - 2 * rest.log_likelihood(model),
    )
    return replace(tally, least_variance=max(tally.least_variance, min(best.variance, 1.0)))


def _one_more(tally: Tally, model: Model) -> Iterator[Model]:
    """Starts with one more component: each in turn split, then a new one where the fit is poor."""
    for k, (mean, variance) in enumerate(zip(model.means, model.variances, strict=True)):
        copies = 1 + (np.arange(len(model.means)) == k)
        means, weights = model.means.repeat(copies), model.weights.repeat(copies)
        reach = 0.6 * np.sqrt(variance)
        means[k : k + 2] += [-min(reach, 2 * mean / 3) if model.poisson else -reach, reach]
        weights[k : k + 2] = model.weights[k] / 2
        yield replace(model, means=means, weights=weights)
    distances = ((tally.values[:, None] - model.means) ** 2 / model.variances).min(axis=1)
    for place in np.unique([0, np.argmax(distances), len(distances) - 1]):
        value = float(tally.values[place])
        mean = max(value, 0.1) if model.poisson else value
        weights = np.append(0.98 * model.weights, 0.02)
        yield replace(model, means=np.append(model.means, mean), weights=weights)
