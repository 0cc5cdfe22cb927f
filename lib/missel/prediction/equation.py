"""A model as a paper prints it, so that a reader can predict for a row without holes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.units import Units, user_terms
from missel.prediction.predictor import Predictor

CONSTANT = "(constant)"
SHARES = (0.25, 0.5, 0.75, 0.9)
"""Of the events' times, near which the baseline survival is given."""


def equation_table(predictor: Predictor) -> pd.DataFrame:
    """The `coefficient` of each `term`, in the user's units, and its `column`.

    A Cox model's constant centres the linear predictor where the baseline survival applies.
    """
    design, outcome = predictor.no_rows, predictor.model.outcome
    support = np.flatnonzero(np.isin(design.starts[:-1], outcome.predictors))
    units = Units.of(design, support, outcome.tabulated)
    table = units.rows.assign(coefficient=units.matrix @ outcome.tabulated + units.shift)
    if predictor.hazard is None:
        return table.reset_index()
    constant = user_terms(replace(design, family="gaussian"), support)[1][0] @ outcome.flat
    first = pd.DataFrame({"term": [CONSTANT], "column": "", "coefficient": constant})
    return pd.concat([first, table.reset_index()], ignore_index=True)


def baseline_survival(predictor: Predictor, horizons: Iterable[float]) -> pd.DataFrame | None:
    """By `stratum` and `time`: that of a row whose linear predictor is zero. Under competing events
    no such curve gives a risk."""
    if (hazard := predictor.hazard) is None or hazard.rivals:
        return None
    usual = (float(f"{time:.2g}") for time in np.quantile(hazard.times, SHARES))
    times, parts = np.unique([*usual, *horizons]), []
    for stratum in np.flatnonzero(hazard.shares).tolist():
        own = times[times <= hazard.ends[stratum]]
        name = hazard.levels[stratum] if hazard.levels else ""
        survival = np.exp(-hazard.at(stratum, own))
        parts.append(pd.DataFrame({"stratum": name, "time": own, "survival": survival}))
    return pd.concat(parts, ignore_index=True)
