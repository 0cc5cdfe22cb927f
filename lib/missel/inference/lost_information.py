"""What the holes cost each coefficient, and what the incomplete rows win back."""

from math import ceil

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.survey import survey_covariance
from missel.design.units import effects_of
from missel.estimates import Estimates, variances
from missel.inference.completed import MOST_COPIES, ROWS
from missel.inference.imputations import with_shared_holes_drawn
from missel.likelihood.errors.projection import ProjectedRows
from missel.likelihood.fit import JointFit


def information_table(
    estimates: Estimates, complete_case: pd.DataFrame | None, fit: JointFit, seed: int
) -> pd.DataFrame:
    """By term: the fraction of missing information (Orchard and Woodbury, 1972), and the complete
    cases' variance over the fit's. The first is without a sandwich, which would be too noisy,
    unless rows are clustered."""
    assert estimates.complete_covariance is not None
    assert estimates.model_covariance is not None
    effects = estimates.units.effects()
    with_tails = estimates.model_covariance + fit.objective.tail_covariance(fit.model)
    ideal, modelled, reported = (
        variances(effects.matrix, own)
        for own in (estimates.complete_covariance, with_tails, estimates.covariance)
    )
    real = modelled if fit.robust or fit.design.survey else reported
    clustering = fit.design.clustering
    if isinstance(fit.objective, ProjectedRows) and (fit.robust or fit.design.survey):
        # The line's errors are known to be unlike the model's, and the holes' share of them too.
        whole = fit.objective.complete_sandwich(fit.model, fit.bread)
        share = 1.0  # What rows without an outcome would leave of it.
        if not fit.design.has_outcome.all():
            share = float(np.mean(ideal / variances(effects.matrix, fit.bread.assumed)))
        ideal, real = share * variances(effects.matrix, whole), reported
    elif fit.design.survey and clustering and clustering.grouping.count < len(fit.design.y):
        ideal, real = _clustered_variances(fit, effects.matrix, ideal, seed), reported
    gain = np.full(len(real), np.nan)
    if complete_case is not None:
        gain = effects_of(complete_case)["std_error"].to_numpy() ** 2 / reported
    table = {"fraction_missing": np.maximum(1 - ideal / real, 0.0), "precision_gain": gain}
    return pd.DataFrame(table | {"column": effects.rows["column"].array}, effects.rows.index)


def _clustered_variances(fit: JointFit, contrasts: Floats, ideal: Floats, seed: int) -> Floats:
    """The sandwich's had no cell been missing, where `ideal` are those of independent rows.

    A hole that rows share is drawn. A row's own hole adds to the row's own part of the sandwich
    alone. Drawing it too would thin out what the rows of a cluster have in common.
    """
    design, model, rng, found = fit.design, fit.model, np.random.default_rng(seed), []
    assert design.survey is not None
    assert design.clustering is not None
    assert fit.estimates.model_covariance is not None
    factor = np.trace(fit.estimates.model_covariance) / np.trace(fit.bread.covariance)
    shared = len(design.shared_holes) > 0
    for _ in range(
        min(ceil(ROWS / design.clustering.grouping.count), MOST_COPIES) if shared else 1
    ):
        objective, bread = fit.objective, fit.bread
        if shared:
            objective = with_shared_holes_drawn(objective, model, rng)
            bread = objective.bread(model)
        influences = objective.influences(model, bread) @ contrasts.T
        whole = survey_covariance(influences, design.survey).diagonal()
        own = np.minimum((influences**2).sum(axis=0), whole)
        kept = np.minimum(ideal / variances(contrasts, factor * bread.covariance), 1.0)
        found.append(whole - own * (1 - kept))
    return np.asarray(np.mean(found, axis=0))
