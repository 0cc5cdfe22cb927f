"""How well predictions match the outcome, by the measures that suit the form of each."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import logit

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.families import Family, binomial, poisson
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import concordance
from missel.families.cox.risk_sets import RiskSets
from missel.families.exposure import Exposure
from missel.families.glm import fit_glm
from missel.families.matched_sets import MatchedSets
from missel.prediction.predictor import ROUGH, Expectation, Predictor
from missel.runtime import parallel_map

TINY = 1e-12
MOST_ROWS = 50_000
"""Predicted at a time, which bounds the copies of a long table."""
MOST_GROUPS = 10


@dataclass(frozen=True)
class Predictions:
    """Of some rows of a design that have an outcome."""

    rows: Ints
    means: Floats
    """On the inside scale. One column, or one a level."""
    folds: Ints
    """Rows are ranked only against those of their own fold, which one model predicted."""

    def take(self, kept: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))


def apparent_performance(design: Design, predictor: Predictor) -> pd.DataFrame:
    """The measures on the rows that were fitted. Their `validated` column is yet to be filled."""
    rows = np.flatnonzero(~np.isnan(design.y))
    found = measures(design, Predictions(rows, to_score(predictor, design, rows), 0 * rows))
    columns = {"apparent": list(found.values()), "validated": np.nan}
    return pd.DataFrame(columns, pd.Index(list(found), name="measure"))


def predict(
    predictor: Predictor, design: Design, rows: Ints, expected: Expectation | None = None
) -> Floats:
    """The `means` of these rows, from their predictors alone."""
    places = {column.name: j for j, column in enumerate(design.columns)}
    columns = np.array([places[column.name] for column in predictor.columns], dtype=np.int64)

    def mean(part: Ints) -> Floats:
        own = design.take_rows(part).take_columns(columns)
        return predictor.mean(own.values, own.exposure, expected, own.censored, ROUGH)

    means = list(parallel_map(mean, np.array_split(rows, len(rows) // MOST_ROWS + 1)))
    return np.atleast_2d(np.concatenate(means, axis=-1)).T


def to_score(predictor: Predictor, design: Design, rows: Ints) -> Floats:
    """The `means` that the measures take.

    A row's mean hazard ratio over its holes holds only at the start, since the high values fail
    first. So it gets the ratio that gives its survival at the upper quartile of the event times.
    """
    if (hazard := predictor.hazard) is None:
        return predict(predictor, design, rows)
    late = np.quantile(hazard.times, [0.75])
    total = sum(hazard.shares[k] * hazard.at(k, late)[0] for k in np.unique(hazard.strata).tolist())

    def survival(mean: Floats, variance: Floats) -> Floats:
        none = np.zeros(len(mean))
        return np.exp(poisson.FAMILY.integrate(none, mean + np.log(total), variance, none[:0])[0])

    needed = [design.places[predictor.columns[j].name] for j in predictor.needed]
    lacking, means = (
        np.isnan(design.values[:, needed]).sum(axis=1)[rows] > 0,
        np.zeros((len(rows), 1)),
    )
    means[~lacking] = predict(predictor, design, rows[~lacking])
    chances = predict(predictor, design, rows[lacking], survival)
    means[lacking] = -np.log(chances.clip(1e-300, 1 - 1e-15)) / total
    return means


def like_groups(x: Floats, size: int) -> Ints:
    """Up to ten groups of neighbouring values, each of about `size` rows or more. Ties stay
    together, and the few rows that they leave over join a neighbouring group."""
    count = int(np.clip(len(x) // size, 2, MOST_GROUPS))
    cuts, ordered = list[float](), np.sort(x)
    for cut in np.unique(np.quantile(x, np.arange(1, count) / count)):
        below = ordered.searchsorted([cuts[-1] if cuts else -np.inf, cut], side="right")
        if 4 * min(below[1] - below[0], len(x) - below[1]) >= min(size, len(x) / 2):
            cuts.append(cut)
    return np.searchsorted(cuts, x)


def measures(design: Design, predicted: Predictions) -> dict[str, float]:
    """By name. A calibration slope is NaN if no model tells its rows apart."""
    rows, means, folds, family = (
        predicted.rows,
        predicted.means,
        predicted.folds,
        design.distribution,
    )
    y, weights, mean = design.y[rows], design.weights[rows], means[:, 0]
    exposure = design.exposure.take(rows)

    def slope(model: Family, score: Floats) -> float:
        return _calibration_slope(model, y, score, weights, exposure, folds)

    def ranking(score: Floats, levels: Floats) -> float:
        return _ranking(score, levels, weights, folds)

    if family.has_baseline:
        at_risk = exposure.at_risk if isinstance(exposure, MatchedSets) else exposure
        assert isinstance(at_risk, FollowUp)
        within, score = (
            at_risk.within(at_risk.stratum * (folds.max() + 1) + folds),
            np.log(mean + TINY),
        )
        c_index = concordance(RiskSets.of(y, within), score, weights)
        return {"c_index": c_index, "calibration_slope": slope(family, score)}
    if (counts := family.counts(y)) is not None:  # The trials are binary outcomes.
        sizes = np.append(counts[0], counts[1] - counts[0]) * np.tile(weights, 2)
        own, kind = np.tile(np.arange(len(y)), 2)[sizes > 0], np.repeat([1.0, 0.0], len(y))
        found = risk_measures(kind[sizes > 0], mean[own], sizes[sizes > 0], folds[own])
        calibration = slope(family, logit(mean.clip(TINY, 1 - TINY)))
        return found | {"calibration_slope": calibration}
    if means.shape[1] > 1:
        levels = np.arange(means.shape[1])
        hits = 1.0 * (y[:, None] == levels)
        brier = float(np.average(((hits - means) ** 2).sum(axis=1), weights=weights))
        if family.tabulates_own:  # Cut points order the levels.
            return {"c_index": ranking(means @ levels, y), "brier": brier}
        areas = np.array([ranking(own, hit) for own, hit in zip(means.T, hits.T, strict=True)])
        return {"auc": float(areas[~np.isnan(areas)].mean()), "brier": brier}
    if design.outcome is not None and design.outcome.discrete:
        calibration = slope(binomial.FAMILY, logit(mean.clip(TINY, 1 - TINY)))
        return risk_measures(y, mean, weights, folds) | {"calibration_slope": calibration}
    error = float(np.average((y - mean) ** 2, weights=weights))
    variance = float(np.average((y - np.average(y, weights=weights)) ** 2, weights=weights))
    score = np.log(mean + TINY) if family.words.ratios else mean
    return {"r2": 1 - error / (variance + TINY), "calibration_slope": slope(family, score)}


def risk_measures(
    y: Floats, risk: Floats, weights: Floats, folds: Ints | float = 0.0
) -> dict[str, float]:
    """Of an outcome of 0 or 1. A row of no weight does not count."""
    brier = float(np.average((y - risk) ** 2, weights=weights))
    return {"auc": _ranking(risk, y, weights, folds), "brier": brier}


def _ranking(score: Floats, levels: Floats, weights: Floats, folds: Ints | float) -> float:
    """A higher level counts as an earlier event. With two levels, this is the AUC."""
    if not np.ptp(folds) and ((levels == 0) | (levels == 1)).all():  # It needs no risk sets.
        ranks = np.unique(score.round(10), return_inverse=True)[1]
        high, low = (np.bincount(ranks, weights * own) for own in (levels, 1 - levels))
        pairs = float(high.sum() * low.sum())
        return float(high @ (low.cumsum() - low / 2)) / pairs if pairs else np.nan
    sets = RiskSets.of(np.ones(len(levels)), FollowUp.of(-levels).within(folds))
    return concordance(sets, score, weights / weights.mean())


def _calibration_slope(
    family: Family, y: Floats, score: Floats, weights: Floats, exposure: Exposure, folds: Ints
) -> float:
    """The coefficient of the predictions, on the scale of the linear predictor."""
    offset = exposure.offset
    score = score - offset
    fold_means = np.bincount(folds, score) / np.maximum(np.bincount(folds), 1)
    if np.abs(score - fold_means[folds]).max() < 1e-8:
        return np.nan
    x = np.column_stack([np.ones(len(y)), (score - score.mean()) / score.std()])
    held = family.baseline(y, exposure) if family.has_baseline else offset
    start = np.array([score.mean(), score.std()])
    fit = fit_glm(x, y, family.name, weights, start=start, tolerance=1e-8, offset=held)
    bounded = fit.converged and fit.information[1, 1] > 1e-4
    return float(fit.coefficients[1] / score.std()) if bounded else np.nan
