"""The fitted groups' random effects, and what they add to the prediction for a new row."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.encode import encode_rows
from missel.design.grouping import donors
from missel.design.random_effects import INTERCEPT, Structure
from missel.likelihood.groups.normal import dot, squares
from missel.messages import own_name
from missel.readers.cells import match_labels, read_cells
from missel.readers.frames import column_places
from missel.tables.column import Column


@dataclass(frozen=True)
class Intercepts:
    """On the inside scale. A posterior has a column for each group: the means of its effects, and
    then the entries of their covariance."""

    column: str
    labels: tuple[str, ...]
    covariance: Floats
    """Of the effects of all groups, new ones included."""
    own: Floats
    """The posterior of the random effects, with any outer group's intercept."""
    totals: Floats
    """That of those plus the effects of the group-level regressors."""
    group_level: tuple[int, ...]
    """The terms that are constant within groups."""
    structure: Structure = INTERCEPT
    outer: "Intercepts | None" = None
    within: tuple[int, ...] | None = None
    """Each group's outer group."""
    cells: dict[int, Floats] = field(default_factory=dict)
    """By group-level column of the model, each group's cell."""

    @property
    def names(self) -> list[str]:
        """The columns that it reads in new rows."""
        own = [self.column, *(column.name for column in self.structure.columns)]
        return own + (self.outer.names if self.outer else [])

    def variances(self, columns: tuple[Column, ...], values: Floats) -> Floats:
        """What the effects of a new group add to the variance of the predictors of these rows."""
        own = self.structure.variances(self.structure.cells_among(columns, values), self.covariance)
        return own + (self.outer.covariance[0, 0] if self.outer else 0.0)

    def _labels_in(self, rows: pd.DataFrame) -> tuple[Ints, tuple[str, ...]]:
        """Each row's position among the labels that the rows have, or -1."""
        places = column_places(rows)
        if (name := own_name(places, self.column)) not in places or not len(rows):
            return np.full(len(rows), -1), ()
        cells = read_cells(rows.iloc[:, places[name]], as_labels=True)
        return cells.codes, cells.labels

    def locate(self, rows: pd.DataFrame, values: Floats) -> Ints:
        """Each new row's fitted group, or -1. The holes of group-level columns in `values` are
        filled from the new rows of the same group, or else from the fitted `cells`."""
        (codes, labels), known = self._labels_in(rows), tuple(dict.fromkeys(self.labels))
        groups = np.append(match_labels(labels, known), -1)[codes]
        if self.outer is not None:
            places, outer = self.outer._labels_in(rows)[0], self.outer.locate(rows, values)
            fitted = pd.MultiIndex.from_arrays([self.within, match_labels(self.labels, known)])
            alone = (places < 0) & (len(known) == len(self.labels))  # The label says it all.
            pairs = pd.MultiIndex.from_arrays([outer, groups])
            groups = np.where(alone, groups, fitted.get_indexer(pairs))
            both = np.unique((places + 1) * len(labels) + codes, return_inverse=True)[1]
            codes = np.where((codes < 0) | ((places < 0) & ~alone), -1, both)
        for j in (j for j in self.group_level if j < values.shape[1] and len(labels)):
            if (sources := donors(codes, values[:, j], np.isnan(values[:, j]))) is not None:
                values[:, j] = values[sources, j]
        for j in (j for j in self.cells if j < values.shape[1]):
            lacking = np.isnan(values[:, j]) & (groups >= 0)
            values[lacking, j] = self.cells[j][groups[lacking]]
        return groups

    def departures(self, groups: Ints, values: Floats) -> tuple[Floats, Floats]:
        """These rows' group-level values and their fitted groups' own, where both are known."""
        fitted = np.full(values.shape, np.nan)
        for j in (j for j in self.cells if j < values.shape[1]):
            fitted[:, j] = self.cells[j][groups]
        both = ~np.isnan(fitted + values)
        return np.where(both, values, np.nan), np.where(both, fitted, np.nan)

    def moments(self, rows: pd.DataFrame, groups: Ints, lacking: Bools | bool) -> Floats:
        """What each row's predictor gains in mean and in variance. A known group's row that is
        `lacking` a group-level cell gets the total, in place of all group-level regressors."""
        cells = encode_rows(rows, self.structure.columns, ())
        z = self.structure.regressors(cells)
        own = np.where(lacking, self.totals[:, groups], self.own[:, groups]).T
        means, covariances = np.split(own, [z.shape[1]], axis=1)
        known = (
            dot(z, means),
            np.maximum(dot(squares(z).reshape(covariances.shape), covariances), 0),
        )
        new = np.array([np.zeros(len(z)), self.structure.variances(cells, self.covariance)])
        if self.outer is not None:
            new += self.outer.moments(rows, self.outer.locate(rows, z), False)
        return np.where(groups < 0, new, known)

    def to_record(self) -> dict[str, Any]:
        """Plain values for `model.json`."""
        return {
            "column": self.column,
            "labels": list(self.labels),
            "variance": self.covariance.tolist(),
            "own": self.own.tolist(),
            "totals": self.totals.tolist(),
            "group_level": list(self.group_level),
            "structure": asdict(self.structure),
            "outer": self.outer and self.outer.to_record(),
            "within": self.within and list(self.within),
            "cells": [
                [j, [None if np.isnan(cell) else cell for cell in own.tolist()]]
                for j, own in self.cells.items()
            ],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Before format 3 there is one intercept, whose variance is a number."""
        structure = INTERCEPT
        if stored := record.get("structure"):
            slopes = tuple(map(Column.from_record, stored["slopes"]))
            visits = stored["visits"] and Column.from_record(stored["visits"])
            structure = Structure(slopes, visits, stored["outer"])
        return cls(
            record["column"], tuple(record["labels"]), np.atleast_2d(record["variance"]),
            np.array(record["own"]), np.array(record["totals"]), tuple(record["group_level"]),
            structure, cls.from_record(record["outer"]) if record.get("outer") else None,
            tuple(record["within"]) if record.get("within") else None,
            {j: np.array(cells, float) for j, cells in record.get("cells", ())},
        )  # fmt: skip
