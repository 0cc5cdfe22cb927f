"""The fitted groups' intercepts, and what they add to the prediction for a new row."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.grouping import donors
from missel.messages import own_name
from missel.readers.cells import match_labels, read_cells
from missel.readers.frames import column_places

if TYPE_CHECKING:
    from missel.likelihood.groups.estep import GroupedPosterior


@dataclass(frozen=True)
class Intercepts:
    """On the inside scale. A posterior is a row of means and a row of variances, by group."""

    column: str
    labels: tuple[str, ...]
    variance: float
    """Of the intercepts of all groups, new ones included."""
    own: Floats
    """The posterior of the random intercepts."""
    totals: Floats
    """That of the intercepts plus the effects of the group-level terms."""
    group_level: tuple[int, ...]
    """The columns and products that are constant within groups."""

    @classmethod
    def of(cls, design: Design, post: "GroupedPosterior") -> Self:
        grouping, between = post.nest.grouping, np.flatnonzero(design.group_level)
        known = np.setdiff1d(design.terms_of(between)[1:], post.nest.top.terms)
        effects = (
            design.matrix(design.values[grouping.leaders])[:, known] @ post.model.slopes[known]
        )
        totals = np.array([post.totals[0] + effects, post.totals[1]])
        return cls(
            grouping.name, grouping.labels, post.model.deviation**2,
            np.array(post.intercepts), totals, tuple(between.tolist()),
        )  # fmt: skip

    def locate(self, rows: pd.DataFrame, values: Floats) -> Ints:
        """Each new row's fitted group, or -1. The holes of group-level columns in `values` are
        filled from the new rows of the same group."""
        places = column_places(rows)
        if (name := own_name(places, self.column)) not in places or not len(rows):
            return np.full(len(rows), -1)
        cells = read_cells(rows.iloc[:, places[name]], as_labels=True)
        for j in (j for j in self.group_level if j < values.shape[1]):
            if (sources := donors(cells.codes, values[:, j], np.isnan(values[:, j]))) is not None:
                values[:, j] = values[sources, j]
        return np.append(match_labels(cells.labels, self.labels), -1)[cells.codes]

    def moments(self, groups: Ints, lacking: Bools | bool) -> tuple[Floats, Floats]:
        """What each row's predictor gains in mean and in variance. A known group's row that is
        `lacking` a group-level cell gets the total, in place of all group-level terms."""
        mean, variance = np.where(lacking, self.totals[:, groups], self.own[:, groups])
        return np.where(groups < 0, 0.0, mean), np.where(groups < 0, self.variance, variance)

    def to_record(self) -> dict[str, Any]:
        """Plain values for `model.json`."""
        return {
            "column": self.column,
            "labels": list(self.labels),
            "variance": self.variance,
            "own": self.own.tolist(),
            "totals": self.totals.tolist(),
            "group_level": list(self.group_level),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        return cls(
            record["column"], tuple(record["labels"]), record["variance"],
            np.array(record["own"]), np.array(record["totals"]), tuple(record["group_level"]),
        )  # fmt: skip
