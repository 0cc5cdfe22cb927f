"""A survey's strata and clusters, and the variance of a total under them (Binder, 1983)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Survey:
    """A sampling design, one entry a row. Clusters are numbered across strata."""

    strata: Ints
    clusters: Ints

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, strata=self.strata[rows], clusters=self.clusters[rows])


def survey_covariance(contributions: Floats, survey: Survey) -> Floats:
    """The covariance of a total, for clusters drawn with replacement within strata."""
    _, leaders, cluster = np.unique(survey.clusters, return_index=True, return_inverse=True)
    totals = np.zeros((len(leaders), contributions.shape[1]))
    np.add.at(totals, cluster, contributions)
    _, stratum, counts = np.unique(survey.strata[leaders], return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), contributions.shape[1]))
    np.add.at(sums, stratum, totals)
    # A cluster left alone in its stratum by missing rows is compared with the grand mean of zero.
    centred = totals - (sums / counts[:, None] * (counts > 1)[:, None])[stratum]
    return (centred.T * (counts / np.maximum(counts - 1, 1))[stratum]) @ centred


def survey_df(survey: Survey) -> int:
    """The degrees of freedom of a design-based variance."""
    return max(len(np.unique(survey.clusters)) - len(np.unique(survey.strata)), 1)
