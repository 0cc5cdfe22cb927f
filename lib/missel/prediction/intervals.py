"""95% intervals for predictions, by the delta method on the scale of the link.

The model of the missing values is taken as known.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from missel.arrays import Floats
from missel.design.encode import encode_with_limits
from missel.messages import InputError, quote_names
from missel.prediction.predictor import Predictor
from missel.prediction.uncertainty import Uncertainty
from missel.runtime import computing

Interval = Literal["confidence", "prediction"]
Link = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]

STEP = 1e-4
"""Of the differences, in standard errors."""
EDGE = 1e-15
IDENTITY: Link = (lambda mean: mean, lambda eta: eta)
LOG: Link = (lambda mean: np.log(np.maximum(mean, 1e-300)), np.exp)
LOGIT: Link = (lambda chance: logit(chance.clip(EDGE, 1 - EDGE)), expit)
OF_RISK: Link = (
    lambda risk: np.log(-np.log1p(-risk.clip(EDGE, 1 - EDGE))),
    lambda eta: -np.expm1(-np.exp(eta)),
)
OF_SURVIVAL: Link = (
    lambda survival: -np.log(-np.log(survival.clip(1e-300, 1 - EDGE))),
    lambda eta: np.exp(-np.exp(-eta)),
)


def predict_rows(
    predictor: Predictor,
    rows: pd.DataFrame,
    times: float | Sequence[float] | None,
    risk: bool,
    interval: str | None,
) -> pd.Series | pd.DataFrame:
    """With an `interval`, a frame of `estimate`, `ci_low` and `ci_high`. Each of those has a column
    for every level or time, if the prediction has."""
    estimate = predictor.predict(rows, times, risk)
    if interval is None:
        return estimate
    known, family = _checked(predictor, rows, interval), predictor.model.outcome.distribution
    if times is not None:
        if predictor.hazard and predictor.hazard.rivals:
            raise InputError(
                "Under `competing` a risk has no interval, since it rests on every cause's model. "
                "Predict without one, or without 'times' for the relative hazard."
            )
        link, inverse = OF_RISK if risk else OF_SURVIVAL
    elif (predictor.outcome.discrete or family.bounded) and not family.has_baseline:
        link, inverse = LOGIT
    else:
        link, inverse = LOG if family.words.ratios else IDENTITY
    centre, variance = link(estimate.to_numpy()), np.zeros(estimate.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The estimate has given them.
        for moved in _moved(predictor, known):
            variance += ((link(moved.predict(rows, times, risk).to_numpy()) - centre) / STEP) ** 2
    if interval == "prediction":
        variance += _outcome_variance(predictor, known, rows)
    reach = stdtrit(known.df, 0.975) * np.sqrt(variance)
    with np.errstate(over="ignore"):
        low = np.minimum(estimate, inverse(centre - reach))
        high = np.maximum(estimate, inverse(centre + reach))
    return pd.concat({"estimate": estimate, "ci_low": low, "ci_high": high}, axis=1)


def _checked(predictor: Predictor, rows: pd.DataFrame, interval: str) -> Uncertainty:
    if interval not in (kinds := get_args(Interval)):
        raise InputError(f"'interval' should be one of {quote_names(kinds)}, not {interval!r}.")
    if interval == "prediction" and not predictor.model.outcome.has_variance:
        raise InputError(
            "A prediction interval, for one row's outcome, needs family 'gaussian'. The interval "
            "'confidence' is for the mean or the chance that is predicted."
        )
    if predictor.uncertainty is None:
        raise InputError(
            "This model holds no standard errors, so it gives no intervals. If an earlier release "
            "stored it, run the analysis again."
        )
    groups = predictor.intercepts
    if groups is not None and (groups.locate(rows, np.empty((len(rows), 0))) >= 0).any():
        raise InputError(
            "Intervals are for rows of new groups, and some of these are of fitted ones. Leave "
            f"out the column {groups.column!r}, or predict without an interval."
        )
    return predictor.uncertainty


def _moved(predictor: Predictor, known: Uncertainty) -> Iterator[Predictor]:
    """The predictor after a step along each of some independent errors."""
    outcome, hazard = predictor.model.outcome, predictor.hazard
    variances, directions = np.linalg.eigh(known.covariance)
    for variance, direction in zip(variances, directions.T, strict=True):
        step = STEP * np.sqrt(max(variance, 0.0)) * direction
        moved = outcome.moved(np.pad(step, (0, outcome.size - len(step))))
        suited = known.hazard.following(hazard, step) if hazard and known.hazard else None
        yield replace(predictor, model=replace(predictor.model, outcome=moved), hazard=suited)
    if hazard and known.hazard:
        yield replace(predictor, hazard=known.hazard.raised(hazard, STEP))


def _outcome_variance(predictor: Predictor, known: Uncertainty, rows: pd.DataFrame) -> Floats:
    """Given a row's observed cells: the errors', and that of its holes and its group."""
    values, censored = encode_with_limits(rows, predictor.columns, ())
    with computing():
        first, second = replace(predictor, intercepts=None).mean(
            values, expected=lambda m, v: np.array([m, m**2 + v]), censored=censored
        )
    errors = known.inflation * predictor.model.outcome.dispersion
    if predictor.intercepts is not None:
        second = second + predictor.intercepts.moments(rows, np.full(len(rows), -1), False)[1]
    return predictor.outcome.scale**2 * (errors + second - first**2)
