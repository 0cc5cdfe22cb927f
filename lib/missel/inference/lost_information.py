"""What the holes cost each coefficient, and what the incomplete rows win back."""

import numpy as np
import pandas as pd

from missel.design.units import effects_of
from missel.estimates import Estimates, variances


def information_table(
    estimates: Estimates, sandwiched: bool, complete_case: pd.DataFrame | None
) -> pd.DataFrame:
    """By term: the fraction of missing information (Orchard and Woodbury, 1972), and the complete
    cases' variance over the fit's. A sandwich would be too noisy for the first."""
    assert estimates.complete_covariance is not None
    assert estimates.model_covariance is not None
    effects = estimates.units.effects()
    ideal, modelled, reported = (
        variances(effects.matrix, own)
        for own in (estimates.complete_covariance, estimates.model_covariance, estimates.covariance)
    )
    real, gain = modelled if sandwiched else reported, np.full(len(ideal), np.nan)
    if complete_case is not None:
        gain = effects_of(complete_case)["std_error"].to_numpy() ** 2 / reported
    table = {"fraction_missing": np.maximum(1 - ideal / real, 0.0), "precision_gain": gain}
    return pd.DataFrame(table | {"column": effects.rows["column"].array}, effects.rows.index)
