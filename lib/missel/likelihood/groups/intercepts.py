"""The fitted groups' intercepts, and what they add to the prediction for a new row."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.grouping import donors
from missel.messages import own_name
from missel.readers.cells import match_labels, read_cells
from missel.readers.frames import column_places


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
    """That of the intercepts plus the effects of the group-level regressors."""
    group_level: tuple[int, ...]
    """The terms that are constant within groups."""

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
        `lacking` a group-level cell gets the total, in place of all group-level regressors."""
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
