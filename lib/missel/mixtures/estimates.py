"""The chosen mixture refitted by maximum likelihood, with standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from missel.arrays import Floats
from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.tables.column import Column


def refit(tally: Tally, model: Model) -> tuple[Model, bool]:
    """Lift the penalties. Components that then coincide are merged, and empty ones dropped."""
    model = model.merged()
    while True:
        model, _ = tally.grouped.fit(model, tolerance=1e-11, cycles=5000)
        held = tally.n * model.weights > 0.01
        weights = model.weights[held] / model.weights[held].sum()
        smaller = replace(model, means=model.means[held], weights=weights).merged(within=0.02)
        if len(smaller.means) == len(model.means):
            return tally.fit(model, tolerance=1e-8, cycles=300)
        model = smaller


def observed_information(tally: Tally, model: Model) -> Floats:
    """For the means, the weights but the last and, if normal, the standard deviation."""
    order, y = len(model.means), tally.values[:, None]
    shares = model.memberships(tally.values)
    expected = tally.counts[:, None] * shares
    slope = (y - model.means) / model.variances
    # A contrast turns derivatives in all weights into derivatives in the free ones.
    contrast = np.vstack([np.eye(order - 1), -np.ones(order - 1)]) / model.weights[:, None]
    scores = [shares * slope, shares @ contrast]
    means, weights = np.arange(order), np.arange(order, 2 * order - 1)
    hessian = np.zeros((2 * order - model.poisson,) * 2)  # The density's Hessian over the density.
    hessian[:order, weights] = (expected * slope).sum(axis=0)[:, None] * contrast
    if model.poisson:
        second = y * (y - 1) / model.means**2 - 2 * y / model.means + 1
    else:
        sd, squares = np.sqrt(model.variance), slope**2 * model.variance
        second = (squares - 1) / model.variance
        scores.append((shares * (squares - 1)).sum(axis=1, keepdims=True) / sd)
        hessian[means, -1] = (expected * slope * (squares - 3)).sum(axis=0) / sd
        hessian[weights, -1] = (expected * (squares - 1)).sum(axis=0) @ contrast / sd
        hessian[-1, -1] = (expected * (squares**2 - 5 * squares + 2)).sum() / model.variance
    hessian[means, means] = (expected * second).sum(axis=0)
    score = np.hstack(scores)
    return score.T @ (tally.counts[:, None] * score) - hessian - np.triu(hessian, 1).T


def standard_errors(tally: Tally, model: Model) -> tuple[Floats, bool]:
    """For the means, all weights and, if normal, the standard deviation.

    The second value is False where the observed information cannot be inverted. The errors are
    then those that known memberships would give.
    """
    order, information = len(model.means), observed_information(tally, model)
    if (np.diag(information) > 0).all():
        units = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        if np.linalg.eigvalsh(information / units)[0] > 1e-10:
            covariance = np.linalg.inv(information / units) / units
            last_weight = covariance[order : 2 * order - 1, order : 2 * order - 1].sum()
            return np.sqrt(np.insert(np.diag(covariance), 2 * order - 1, last_weight)), True
    weights = model.weights
    variances = [model.variances / weights, np.abs(weights * (1 - weights))]
    variances += [] if model.poisson else [np.array([model.variance / 2])]
    return np.sqrt(np.concatenate(variances) / tally.n), False


def component_table(model: Model, outcome: Column) -> pd.DataFrame:
    columns = {
        "weight": model.weights,
        "mean": outcome.centre + outcome.scale * model.means,
        "sd": outcome.scale * np.sqrt(model.variances),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(model.means) + 1, name="component"))


def coefficient_table(model: Model, errors: Floats, outcome: Column) -> pd.DataFrame:
    """Estimates with 95% intervals: on the logit scale for weights, and the log scale for `sd`."""
    components, order = component_table(model, outcome), len(model.means)
    sides = ndtri(0.975) * np.array([-1.0, 1.0])
    rows = {}
    for k, mean in enumerate(components["mean"]):
        error = outcome.scale * errors[k]
        limits = np.maximum(mean + sides * error, 0.0 if model.poisson else -np.inf)
        rows[f"mean[{k + 1}]"] = (mean, error, *limits)
    for k, weight in enumerate(model.weights):
        error, limits = errors[order + k], np.ones(2)
        if order > 1:
            limits = expit(logit(weight) + sides * error / (weight * (1 - weight)))
        rows[f"weight[{k + 1}]"] = (weight, error, *limits)
    if not model.poisson:
        sd, error = components["sd"].iloc[0], outcome.scale * errors[-1]
        rows["sd"] = (sd, error, *(sd * np.exp(sides * error / sd)))
    names = ["estimate", "std_error", "ci_low", "ci_high"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("term")
