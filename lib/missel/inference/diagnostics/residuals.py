"""The selected model's residuals, on a table whose holes were drawn from the joint model.

Rows that happen to be complete are no fair sample of the outcome, and a completed table is (Gelman
and others, 2005). A number that is not normal gets the quantile residual of Dunn and Smyth (1996).
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.families.cox.curves import CumulativeHazard
from missel.inference.diagnostics.characteristics import in_units
from missel.prediction.performance import like_groups, predict
from missel.prediction.predictor import Predictor

MOST_ROWS = 5000
"""Whose quantile residuals are simulated."""
SIMULATIONS = 500
MOST_POINTS = 600
QUANTILES = 100
MOST_COLUMNS = 5
ROWS_IN_BIN = 25
PREDICTION = "(prediction)"


def residual_tables(
    design: Design, completed: Floats, predictor: Predictor, seed: int
) -> dict[str, pd.DataFrame]:
    """`residual_bins`, and for a numeric outcome `residual_points` and `residual_quantiles`."""
    assert design.outcome is not None
    outcome, family, rng = design.outcome, design.distribution, np.random.default_rng(seed)
    rows = canonical_rows(design)
    rows = rng.permutation(rows[~np.isnan(design.y[rows])])
    rows = rows if outcome.discrete or family.least_squares else rows[:MOST_ROWS]
    design = replace(design, values=completed[:, :-1], censored={}).take_rows(rows)
    every, tables, labels = np.arange(len(rows)), {}, [""]
    means = predict(predictor, design, every)
    score, y = means[:, 0], design.y[:, None]
    if predictor.hazard is not None:
        variances = means * _cumulative(predictor.hazard, design)[:, None]
        residuals, score = y - variances, np.log(score + 1e-300)
    elif outcome.discrete:
        if means.shape[1] > 1 and family.tabulates_own:  # Cut points order the levels.
            ranks = np.arange(means.shape[1])[:, None]
            score = 1 + (means @ ranks)[:, 0]
            residuals, variances = y - means @ ranks, means @ ranks**2 - (means @ ranks) ** 2
        else:
            if means.shape[1] > 1:
                y, labels = 1.0 * (y == np.arange(means.shape[1])), list(outcome.levels)
            residuals, variances = y - means, means * (1 - means)
    else:
        own = _normal_residuals(design, predictor, score, rng)
        score = outcome.centre + outcome.scale * score
        tables = _points_and_quantiles(score, own)
        residuals, variances = own[:, None], np.full((len(own), 1), np.nan)
    binned = []
    for k, level in enumerate(labels):
        against = {PREDICTION: means[:, k] if level else score} if outcome.discrete else {}
        for name, x in (against | _measurements(design, predictor)).items():
            own = _binned(x, residuals[:, k], variances[:, k], design.weights)
            binned += [(name, level, *row) for row in own.tolist()] * (len(own) > 1)
    if binned:
        fields = ["against", "level", "rows", "value", "residual", "std_error"]
        tables["residual_bins"] = pd.DataFrame(binned, columns=fields).astype({"rows": int})
    return tables


def _cumulative(hazard: CumulativeHazard, design: Design) -> Floats:
    """The baseline hazard over each row's time at risk."""
    total, follow_up = np.zeros(len(design.y)), design.follow_up
    spans = np.column_stack([follow_up.entry, follow_up.time])
    for stratum in np.unique(hazard.strata):
        rows, own = follow_up.stratum == stratum, hazard.strata == stratum
        ends = hazard.times[own].searchsorted(spans[rows], "right")
        total[rows] = np.diff(np.append(0.0, hazard.steps[own].cumsum())[ends])[:, 0]
    return total


def _normal_residuals(
    design: Design, predictor: Predictor, means: Floats, rng: np.random.Generator
) -> Floats:
    """Standard normal under the model: the score of an outcome's rank among simulated ones."""
    y, family = design.y, design.distribution
    if family.least_squares:
        deviation = np.sqrt(np.average((y - means) ** 2, weights=design.weights))
        return np.asarray((y - means) / max(deviation, 1e-9))
    eta = predict(predictor, design, np.arange(len(y)), lambda mean, _: mean)[:, 0]
    own = predictor.model.outcome.own
    eta = np.tile(eta, SIMULATIONS)
    if predictor.intercepts is not None:
        variances = predictor.intercepts.variances(design.columns, design.values)
        eta += np.tile(np.sqrt(variances), SIMULATIONS) * rng.standard_normal(len(eta))
    drawn = family.draw_like(rng, np.tile(y, SIMULATIONS), eta, own).reshape(SIMULATIONS, -1)
    ranks = (drawn < y).sum(axis=0) + rng.random(len(y)) * ((drawn == y).sum(axis=0) + 1)
    return np.asarray(ndtri((ranks / (SIMULATIONS + 1)).clip(1e-5, 1 - 1e-5)))


def _points_and_quantiles(predicted: Floats, residuals: Floats) -> dict[str, pd.DataFrame]:
    """The points are a random sample, and the quantiles are of all rows."""
    n = len(residuals)
    points = {"predicted": predicted[:MOST_POINTS], "residual": residuals[:MOST_POINTS]}
    scores = ndtri((np.arange(n) + 0.5) / n)
    places = np.unique(scores.searchsorted(np.linspace(scores[0], scores[-1], QUANTILES)))
    quantiles = {"normal": scores[places], "residual": np.sort(residuals)[places]}
    return {
        "residual_points": pd.DataFrame(points).sort_values("predicted", ignore_index=True),
        "residual_quantiles": pd.DataFrame(quantiles),
    }


def _measurements(design: Design, predictor: Predictor) -> dict[str, Floats]:
    """The model's first continuous columns."""
    held = {predictor.columns[j].name for j in predictor.needed}
    own = [j for j, c in enumerate(design.columns) if c.name in held and not c.discrete]
    return {
        design.columns[j].name: in_units(design.columns[j], design.values[:, j])
        for j in own[:MOST_COLUMNS]
    }


def _binned(x: Floats, residuals: Floats, variances: Floats, weights: Floats) -> Floats:
    """A row a group of like `x`: its size, mean `x`, mean residual and that mean's standard error.
    Variances that are NaN are estimated within the group."""
    bins = like_groups(x.astype(np.float32).astype(float), ROWS_IN_BIN)  # Rounding splits no tie.
    sizes, shares = np.bincount(bins), weights / np.bincount(bins, weights)[bins]
    centres, means = (np.bincount(bins, shares * values) for values in (x, residuals))
    squares = (residuals - means[bins]) ** 2 * (sizes / np.maximum(sizes - 1, 1))[bins]
    errors = np.sqrt(
        np.bincount(bins, shares**2 * np.where(np.isnan(variances), squares, variances))
    )
    return np.column_stack([sizes, centres, means, errors])
