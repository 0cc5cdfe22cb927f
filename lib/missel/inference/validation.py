"""Cross-validation of the whole procedure: screening, the model of the holes, and selection.

Held-out rows are predicted without their outcome (Wahl and others, 2016).
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import deal_rows
from missel.families.cox.measures import kaplan_meier
from missel.families.cox.risk_sets import RiskSets
from missel.inference.performance import Predictions, like_groups, measures, predict
from missel.inference.regression import selected_predictor
from missel.messages import InputError, Note
from missel.options.analysis import VALIDATION_FOLDS, Options
from missel.prediction.predictor import Predictor
from missel.runtime import track
from missel.selection.result import Selection

FEWEST_IN_BIN = 20


def predict_held_out(design: Design, options: Options, numbers: range) -> pd.DataFrame:
    """One row a held-out row with an outcome, and one without a `row` for a fold that failed.

    Fold `k` of round `r` has the number `r * VALIDATION_FOLDS + k`, which with the seed decides it.
    """
    parts = [pd.DataFrame({"number": [], "row": [], "problem": pd.Series([], dtype="str")})]
    for number in track(numbers, "Validation", len(numbers)):
        turn, fold = divmod(number, VALIDATION_FOLDS)
        held = deal_rows(design, options, VALIDATION_FOLDS, turn) == fold
        rows = np.flatnonzero(held & ~np.isnan(design.y))
        if not len(rows):
            continue
        try:
            predictor = selected_predictor(design.take_rows(~held), options)
        except (InputError, np.linalg.LinAlgError) as error:
            parts.append(pd.DataFrame({"number": [number], "row": -1, "problem": str(error)}))
            continue
        part = pd.DataFrame(predict(predictor, design, rows)).add_prefix("mean_")
        if design.distribution.has_baseline:
            part["risk"] = _risks(predictor, design, rows)
        parts.append(part.assign(number=number, row=rows, problem=""))
    return pd.concat(parts, ignore_index=True)


def _risks(predictor: Predictor, design: Design, rows: Ints) -> Floats:
    """Each row's chance of the event by the horizon."""
    assert predictor.hazard is not None
    strata, risks = design.follow_up.stratum[rows], np.empty(len(rows))
    for stratum in np.unique(strata):
        survival = partial(predictor.hazard.survival, int(stratum), np.array([horizon(design)]))
        risks[strata == stratum] = (
            1 - predict(predictor, design, rows[strata == stratum], survival)[:, 0]
        )
    return risks


def horizon(design: Design) -> float:
    """The time at which survival is calibrated: the events' median."""
    return float(np.quantile(design.follow_up.time[design.y == 1], 0.5, method="lower"))


def with_validation(design: Design, result: Selection, held_out: pd.DataFrame) -> Selection:
    """Measure each round's predictions, average the rounds, and say how many folds failed."""
    assert result.validation is not None
    failed, good = held_out[held_out["row"] < 0], held_out[held_out["row"] >= 0]
    notes = result.notes
    if len(failed):
        message = (
            f"{len(failed)} of {held_out['number'].nunique()} validation folds gave no answer and "
            f"are left out. The first: {failed['problem'].iloc[0]}"
        )
        notes += (Note("not converged", (), message),)
    if good.empty:
        return replace(result, notes=notes)
    turns, folds = np.divmod(good["number"].to_numpy(np.int64), VALIDATION_FOLDS)
    rows, means = good["row"].to_numpy(np.int64), good.filter(like="mean_").to_numpy(float)
    predicted = Predictions(rows, means, folds)
    by_round = pd.DataFrame(
        [measures(design, predicted.take(turns == t)) for t in np.unique(turns)]
    )
    validation = result.validation.assign(validated=by_round.mean())
    risks = good[["risk"]].to_numpy(float) if "risk" in good else means
    calibration = _calibration(design, rows, risks)
    return replace(result, validation=validation, calibration=calibration, notes=notes)


def apparent_calibration(design: Design, predictor: Predictor) -> pd.DataFrame:
    """The same table as a validation gives, of the fitted rows."""
    rows = np.flatnonzero(~np.isnan(design.y))
    if design.distribution.has_baseline:
        return _calibration(design, rows, _risks(predictor, design, rows)[:, None])
    return _calibration(design, rows, predict(predictor, design, rows))


def _calibration(design: Design, rows: Ints, means: Floats) -> pd.DataFrame:
    """Observed against predicted, in up to ten groups by each row's mean held-out prediction."""
    assert design.outcome is not None
    outcome, (rows, which) = design.outcome, np.unique(rows, return_inverse=True)
    table = []
    for level, repeated in enumerate(means.T):
        mean = np.bincount(which, repeated) / np.bincount(which)
        y, weights = design.y[rows], design.weights[rows]
        y, label = (y == level, outcome.levels[level]) if means.shape[1] > 1 else (y, "")
        bins = like_groups(mean, FEWEST_IN_BIN)
        for own in (bins == k for k in np.unique(bins)):
            observed = np.average(y[own], weights=weights[own])
            error = np.linalg.norm(weights[own] * (y[own] - observed)) / weights[own].sum()
            if design.distribution.has_baseline:
                observed, error = _kaplan_meier_risk(design.take_rows(rows[own]), horizon(design))
            predicted = np.average(mean[own], weights=weights[own])
            table.append((label, int(own.sum()), predicted, observed, error))
    frame = pd.DataFrame(table, columns=["level", "rows", "predicted", "observed", "std_error"])
    if design.distribution.least_squares:
        both = ["predicted", "observed"]
        frame[both] = outcome.centre + outcome.scale * frame[both]
        frame["std_error"] *= outcome.scale
    return frame.assign(time=horizon(design)) if design.distribution.has_baseline else frame


def _kaplan_meier_risk(design: Design, until: float) -> tuple[float, float]:
    """With Greenwood's standard error, from the unweighted counts."""
    follow_up = design.follow_up
    sets = RiskSets.of(design.y, follow_up.within())
    times = sets.times[sets.times <= until]
    if not len(times):
        return 0.0, 0.0
    survival = float(kaplan_meier(sets, design.weights)[len(times) - 1])
    entered, left = (np.sort(t).searchsorted(times) for t in (follow_up.entry, follow_up.time))
    at_risk, events = entered - left, np.sort(follow_up.time[design.y == 1])
    count = events.searchsorted(times, side="right") - events.searchsorted(times)
    variance = (count / (at_risk * np.maximum(at_risk - count, 1))).sum()
    return 1 - survival, survival * float(np.sqrt(variance))
