"""A survey's strata and clusters, and the variance of a total under them (Binder, 1983)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Survey:
    """A sampling design, one entry a row. Clusters are numbered across strata."""

    strata: Ints
    clusters: Ints
    sampled: Ints | None = None
    """How many clusters the row's stratum has in the whole sample. A subpopulation may have no row
    in some of them. None stands for the clusters that have rows."""
    replicates: Floats | None = None
    """By row and replicate, the factor on the row's weight. They replace strata and clusters."""
    scale: float = 1.0
    """What the replicates' squared deviations are multiplied by, on average."""
    unequal_scales: Floats | None = None
    """Each replicate's own, where they differ, as in a stratified jackknife."""

    @property
    def scales(self) -> float | Floats:
        return self.scale if self.unequal_scales is None else self.unequal_scales

    def take(self, rows: Ints | Bools) -> Self:
        sampled = None if self.sampled is None else self.sampled[rows]
        replicates = None if self.replicates is None else self.replicates[rows]
        own = replace(self, sampled=sampled, replicates=replicates)
        return replace(own, strata=self.strata[rows], clusters=self.clusters[rows])


def replicate_covariance(estimates: Floats, survey: Survey) -> Floats:
    """From a row for each replicate. Deviations are from their mean, as by default in R."""
    deviations = estimates - estimates.mean(axis=0)
    return np.asarray(survey.scales * deviations.T @ deviations)


def survey_covariance(contributions: Floats, survey: Survey) -> Floats:
    """The covariance of a total, for clusters drawn with replacement within strata.

    A sampled cluster without rows has a total of zero.
    """
    if survey.replicates is not None:
        return replicate_covariance(survey.replicates.T @ contributions, survey)
    _, leaders, cluster = np.unique(survey.clusters, return_index=True, return_inverse=True)
    totals = np.zeros((len(leaders), contributions.shape[1]))
    np.add.at(totals, cluster, contributions)
    _, firsts, stratum, present = np.unique(
        survey.strata[leaders], return_index=True, return_inverse=True, return_counts=True
    )
    counts = present if survey.sampled is None else survey.sampled[leaders[firsts]]
    sums = np.zeros((len(counts), contributions.shape[1]))
    np.add.at(sums, stratum, totals)
    # A cluster that is alone in its stratum is compared with the grand mean of zero.
    means = sums / counts[:, None] * (counts > 1)[:, None]
    centred, factors = totals - means[stratum], counts / np.maximum(counts - 1, 1)
    absent = (means.T * factors * (counts - present)) @ means
    return (centred.T * factors[stratum]) @ centred + absent


def survey_df(survey: Survey) -> int:
    """The degrees of freedom of a design-based variance."""
    if survey.replicates is not None:  # A subpopulation may not tell all of them apart.
        return max(int(np.linalg.matrix_rank(survey.replicates, rtol=1e-5)) - 1, 1)
    return max(len(np.unique(survey.clusters)) - len(np.unique(survey.strata)), 1)


def weighted_quantiles(cells: Floats, shares: Sequence[float], weights: Floats) -> Floats:
    """The least cell that reaches each share. Rounding does not decide where one is just met."""
    below = np.array(shares) - 1e-12
    return np.asarray(np.quantile(cells, below, weights=weights, method="inverted_cdf"))
