"""What the holes cost each coefficient, and what the incomplete rows win back."""

import numpy as np
import pandas as pd

from missel.design.units import effect_contrasts, effects_of
from missel.inference.completed import Completed
from missel.selection.estimate import Refit


def information_table(
    refit: Refit, completed: Completed | None, complete_case: pd.DataFrame | None
) -> pd.DataFrame:
    """By term: the fraction of missing information (Orchard and Woodbury, 1972), and the complete
    cases' variance over the fit's. `completed` is None if the model's own columns have no hole."""
    design, fit, groups = refit.design, refit.fit, refit.groups
    terms, contrasts = effects_of(fit.table(design, groups)), effect_contrasts(design, groups)
    lost = np.zeros(len(terms))
    if completed is not None:
        complete = completed.covariance()
        ideal, real = (
            (contrasts @ v * contrasts).sum(axis=1) for v in (complete, fit.variance.model_based)
        )
        lost = np.maximum(1 - ideal / real, 0.0)
    gain = np.full(len(terms), np.nan)
    if complete_case is not None:
        gain = (
            effects_of(complete_case)["std_error"].to_numpy() / terms["std_error"].to_numpy()
        ) ** 2
    table = {"fraction_missing": lost, "precision_gain": gain, "column": terms["column"].array}
    return pd.DataFrame(table, terms.index)
