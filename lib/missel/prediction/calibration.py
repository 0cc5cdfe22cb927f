"""Observed against predicted outcomes, in groups of rows. Survival is compared at a horizon."""

from functools import partial

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.cox.measures import observed_risk
from missel.messages import InputError
from missel.prediction.performance import like_groups, predict
from missel.prediction.predictor import Predictor
from missel.readers.cells import number_label

FEWEST_IN_BIN = 20


def predicted_risks(
    predictor: Predictor, design: Design, rows: Ints, horizon: float | None
) -> Floats:
    """Each row's chance of the event by the horizon."""
    assert predictor.hazard is not None
    assert horizon is not None
    strata, risks = design.follow_up.stratum[rows], np.empty(len(rows))
    for stratum in np.unique(strata):
        risk, own = (
            partial(predictor.hazard.risk, int(stratum), np.array([horizon])),
            strata == stratum,
        )
        risks[own] = predict(predictor.of_every_cause(), design, rows[own], risk)[:, 0]
    return risks


def usual_horizon(design: Design) -> float | None:
    """The time at which survival is calibrated, unless one is chosen: the events' median."""
    if not design.distribution.timed:
        return None
    return float(np.quantile(design.follow_up.time[design.y == 1], 0.5, method="lower"))


def horizon_of(design: Design, chosen: float | None) -> float | None:
    """The one that an option has `chosen`, which must be within reach, or else the usual one."""
    usual = usual_horizon(design)
    if chosen is None:
        return usual
    if usual is None:
        raise InputError("Option 'horizon' needs a survival outcome. Remove it, or add 'time'.")
    times = design.follow_up.time
    first, end = times[design.y == 1].min(), times[design.has_outcome].max()
    if not first <= chosen <= end:
        raise InputError(
            f"Option 'horizon' is {number_label(chosen)}, and should lie between the first event, "
            f"at {number_label(first)}, and the end of follow-up, at {number_label(end)}."
        )
    return chosen


def apparent_calibration(
    design: Design, predictor: Predictor, chosen: float | None
) -> pd.DataFrame:
    """The same table as a validation gives, of the fitted rows."""
    rows, horizon = np.flatnonzero(~np.isnan(design.y)), horizon_of(design, chosen)
    if horizon is None:
        return calibration_table(design, rows, predict(predictor, design, rows), None)
    risks = predicted_risks(predictor, design, rows, horizon)
    return calibration_table(design, rows, risks[:, None], horizon)


def calibration_table(
    design: Design, rows: Ints, means: Floats, horizon: float | None
) -> pd.DataFrame:
    """Observed against predicted, in up to ten groups by each row's mean prediction."""
    assert design.outcome is not None
    outcome, (rows, which) = design.outcome, np.unique(rows, return_inverse=True)
    table = []
    for level, repeated in enumerate(means.T):
        mean = np.bincount(which, repeated) / np.bincount(which)
        y, weights = design.y[rows], (design.weights * design.distribution.trials(design.y))[rows]
        y, label = (y == level, outcome.levels[level]) if means.shape[1] > 1 else (y, "")
        bins = like_groups(mean, FEWEST_IN_BIN)
        for own in (bins == k for k in np.unique(bins)):
            observed = np.average(y[own], weights=weights[own])
            error = np.linalg.norm(weights[own] * (y[own] - observed)) / weights[own].sum()
            if horizon is not None:
                follow_up = design.follow_up.take(rows[own])
                observed, error = observed_risk(y[own], follow_up, weights[own], horizon)
            predicted = np.average(mean[own], weights=weights[own])
            table.append((label, int(own.sum()), predicted, observed, error))
    frame = pd.DataFrame(table, columns=["level", "rows", "predicted", "observed", "std_error"])
    if design.distribution.least_squares:
        both = ["predicted", "observed"]
        frame[both] = outcome.centre + outcome.scale * frame[both]
        frame["std_error"] *= outcome.scale
    return frame if horizon is None else frame.assign(time=horizon)
