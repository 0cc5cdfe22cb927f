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
from missel.likelihood.errors.mixture import MixtureRows
from missel.likelihood.fit import JointFit
from missel.likelihood.information.sandwich import MOST_LEVERAGE, sandwich
from missel.likelihood.rows import Rows
from missel.messages import Note, quote_names

UNKNOWN_LOSS = "unknown loss"
"""The kind of the note on a fraction that is not given."""
MOST_DOUBT = 0.2
"""A fraction's standard deviation over the tables that this one could have been."""
TAIL_DOUBT = 0.5
"""The least of it, as a share of the fraction, where either of two tails may explain an outlier."""


def information_table(
    estimates: Estimates, complete_case: pd.DataFrame | None, fit: JointFit, seed: int
) -> pd.DataFrame:
    """By term: the fraction of missing information (Orchard and Woodbury, 1972), and the complete
    cases' variance over the fit's. The first is without a sandwich, which would be too noisy,
    unless rows are clustered or the outcome is known not to follow its model."""
    assert estimates.complete_covariance is not None
    assert estimates.model_covariance is not None
    design, effects = fit.design, estimates.units.effects()
    with_tails = estimates.model_covariance + fit.objective.tail_covariance(fit.model)
    ideal, modelled, reported = (
        variances(effects.matrix, own)
        for own in (estimates.complete_covariance, with_tails, estimates.covariance)
    )
    sandwiched, clustering = fit.robust or design.survey is not None, design.clustering
    kept = ideal / (modelled if sandwiched else reported)
    if sandwiched and not (fit.objective.is_likelihood or len(design.shared_holes)):
        kept, deviation = _complete_sandwich(fit, effects.matrix, reported)
        if not design.has_outcome.all():  # What those rows would leave of it.
            kept *= np.mean(ideal / variances(effects.matrix, fit.bread.assumed))
        if not design.distribution.needs_sandwich:
            # Errors in the model of the holes inflate that sandwich, and not what the holes add.
            kept = np.minimum(kept, 1 - (modelled - ideal) / np.maximum(modelled, reported))
            if _has_two_tails(fit):
                deviation = np.maximum(deviation, TAIL_DOUBT * (1 - kept))
        kept[deviation > MOST_DOUBT] = np.nan
    elif design.survey and clustering and clustering.grouping.count < len(design.y):
        kept = _clustered_variances(fit, effects.matrix, ideal, seed) / reported
    gain = np.full(len(kept), np.nan)
    if complete_case is not None:
        gain = effects_of(complete_case)["std_error"].to_numpy() ** 2 / reported
    table = {"fraction_missing": np.maximum(1 - kept, 0.0), "precision_gain": gain}
    return pd.DataFrame(table | {"column": effects.rows["column"].array}, effects.rows.index)


def on_unknown_loss(information: pd.DataFrame | None) -> list[Note]:
    if information is None:
        return []
    names = tuple(information["column"][information["fraction_missing"].isna()].unique())
    message = (
        f"No fraction of missing information is given for {quote_names(names)}. The robust "
        "standard error of complete data would depend on the values that a few rows lack."
    )
    return [Note("approximated", names, message, kind=UNKNOWN_LOSS)] * bool(names)


def _has_two_tails(fit: JointFit) -> bool:
    """The errors' and a selected column's. The posterior is too sure of which made an outlier."""
    return isinstance(fit.objective, MixtureRows) and any(
        margin.estimated and j in fit.estimates.support and np.isnan(fit.design.values[:, j]).any()
        for j, margin in fit.model.margins.items()
    )


def _complete_sandwich(fit: JointFit, contrasts: Floats, reported: Floats) -> tuple[Floats, Floats]:
    """The sandwich's mean and standard deviation over the tables that this one could have been, as
    shares of the `reported` variances. The objective's completions must fill every hole.

    No row counts for more than the whole, which already means that nothing was lost.
    """
    assert isinstance(fit.objective, Rows)
    survey, predictors = fit.design.survey, fit.model.outcome.predictors
    influences = np.zeros((len(fit.design.y), len(contrasts)))
    mean, variance = np.zeros((2, len(contrasts)))
    for post in fit.objective.posteriors(fit.model):
        chunk, x, chances = post.chunk, post.filled[:, predictors], post.probabilities[:, None]
        pulls = x @ fit.bread.assumed * chunk.repeat(chunk.weights)[:, None]
        leverages = (-post.g[2] * (pulls * x).sum(axis=1)).clip(0, MOST_LEVERAGE * (survey is None))
        moves = pulls @ contrasts.T * (post.g[1] / (1 - leverages))[:, None] / np.sqrt(reported)
        moves = moves.clip(-1, 1)
        first, second, fourth = (chunk.total(chances * moves**k) for k in (1, 2, 4))
        influences[chunk.rows] = first
        mean += (second - first**2).sum(axis=0)
        variance += (fourth - second**2).sum(axis=0)
    return mean + sandwich(influences, survey).diagonal(), np.sqrt(variance.clip(0))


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
