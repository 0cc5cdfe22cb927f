"""The variance of each feature's effects under weights, clusters and groups.

A unit's score is corrected for its leverage, and the degrees of freedom are Satterthwaite's, after
Bell and McCaffrey (2002). Both take one number a unit, and are theirs where the design is balanced.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.survey import Survey, survey_df
from missel.ranking.linear import Regressions, sum_of_squares, totals

LEAST_LEFT = 1e-6


def sandwich(fit: Regressions, residuals: Floats, survey: Survey) -> tuple[Floats, Floats]:
    """The covariance of `fit.effects`, and its degrees of freedom."""
    units, directions = np.unique(survey.clusters, return_inverse=True)[1], fit.directions
    scores = totals(directions * residuals[:, None], units)
    sizes = totals((directions**2).sum(axis=1), units)
    absorbed = sum(
        (totals(fit.basis * own[:, None], units) ** 2).sum(axis=1)
        for own in directions.swapaxes(0, 1)
    )
    left = np.maximum(1 - absorbed / np.maximum(sizes, 1e-300), LEAST_LEFT)
    share_left = (sizes * left).sum(axis=1) / np.maximum(fit.rank, 1)
    if survey.replicates is not None:
        deviations = (directions * residuals[:, None]) @ survey.replicates
        deviations = np.sqrt(survey.scales) * (deviations - deviations.mean(axis=2, keepdims=True))
    else:
        deviations = _within_strata(scores / np.sqrt(left)[:, None], units, survey)
    # Weights make the scores more unequal than the leverages say.
    df = np.minimum(*(_effective_units(directions * own, units) for own in (1, fit.roots[:, None])))
    df = np.minimum(df * share_left, survey_df(survey))
    return deviations @ deviations.swapaxes(1, 2), df


def _within_strata(scores: Floats, units: Ints, survey: Survey) -> Floats:
    """Deviations whose sum of products is `survey_covariance`. With one stratum, the correction for
    leverage has allowed for the mean."""
    leaders = np.unique(units, return_index=True)[1]
    _, firsts, strata, present = np.unique(
        survey.strata[leaders], return_index=True, return_inverse=True, return_counts=True
    )
    if len(present) == 1:
        return scores
    counts = present if survey.sampled is None else survey.sampled[leaders[firsts]]
    means = totals(scores, strata) / counts * (counts > 1)
    factors = np.sqrt(counts / np.maximum(counts - 1, 1) * (1 - 1 / counts.sum()))
    absent = means * factors * np.sqrt(counts - present)
    return np.concatenate([(scores - means[..., strata]) * factors[strata], absent], axis=2)


def _effective_units(directions: Floats, units: Ints) -> Floats:
    """The degrees of freedom of the Wishart that varies as a sum of the units' squares does."""
    values, vectors = np.linalg.eigh(directions @ directions.swapaxes(1, 2))
    present = values > 1e-10 * values[:, -1:]
    own = (vectors / np.sqrt(np.where(present, values, np.inf))[:, None]).swapaxes(
        1, 2
    ) @ directions
    spread = sum_of_squares(totals((own**2).sum(axis=1), units)) + sum(
        sum_of_squares(totals(own * one[:, None], units)).sum(axis=1) for one in own.swapaxes(0, 1)
    )
    rank = present.sum(axis=1)
    return np.asarray(rank * (rank + 1) / np.maximum(spread, 1e-300))


def exchangeable_variance(fit: Regressions, residuals: Floats, survey: Survey) -> Floats:
    """That of the effects in their own direction, if the errors have one variance, and one
    correlation within a unit. Both are estimated by moments."""
    units, seen = np.unique(survey.clusters, return_inverse=True)[1], np.sign(fit.roots)
    errors = residuals / np.where(seen, fit.roots, 1.0)
    loadings = fit.fitted * fit.roots / np.sqrt(sum_of_squares(fit.effects) + 1e-300)[:, None]
    squares, counts = sum_of_squares(errors), totals(seen, units)
    pairs = np.maximum((counts * (counts - 1)).sum(axis=1), 1)
    covariance = (sum_of_squares(totals(errors, units)) - squares) / pairs
    variance, alone = squares / np.maximum(seen.sum(axis=1), 1), sum_of_squares(loadings)
    together = sum_of_squares(totals(loadings, units))
    return np.maximum(variance * alone + np.minimum(covariance, variance) * (together - alone), 0.0)
