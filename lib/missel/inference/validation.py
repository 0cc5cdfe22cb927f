"""Cross-validation of the whole procedure: screening, the model of the holes, and selection.

Held-out rows are predicted without their outcome (Wahl and others, 2016).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.folds import deal_rows
from missel.inference.regression import selected_predictor
from missel.messages import InputError, Note
from missel.options.analysis import VALIDATION_FOLDS, Options
from missel.prediction.calibration import calibration_table, horizon_of, predicted_risks
from missel.prediction.performance import Predictions, measures, to_score
from missel.runtime import track
from missel.selection.result import Selection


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
        part = pd.DataFrame(to_score(predictor, design, rows)).add_prefix("mean_")
        if design.distribution.timed:
            part["risk"] = predicted_risks(
                predictor, design, rows, horizon_of(design, options.horizon)
            )
        parts.append(part.assign(number=number, row=rows, problem=""))
    return pd.concat(parts, ignore_index=True)


def with_validation(
    design: Design, result: Selection, held_out: pd.DataFrame, horizon: float | None
) -> Selection:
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
    if design.exposure.sets is not None:  # Relative odds have nothing to be calibrated against.
        return replace(result, validation=validation, notes=notes)
    risks = good[["risk"]].to_numpy(float) if "risk" in good else means
    calibration = calibration_table(design, rows, risks, horizon_of(design, horizon))
    return replace(result, validation=validation, calibration=calibration, notes=notes)
