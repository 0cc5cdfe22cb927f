"""Which random effects each group has: an intercept, perhaps with slopes, or one for each visit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from missel.arrays import Floats
from missel.tables.column import Column


@dataclass(frozen=True)
class Structure:
    """The columns that make a row's `z`, by which its linear predictor gains `z'b`."""

    slopes: tuple[Column, ...] = ()
    visits: Column | None = None
    outer: Literal["random", "clusters", "kept"] | None = None
    """For nested groups: the outer ones have a random intercept, or are the clusters of a sandwich,
    or are a predictor."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.slopes if self.visits is None else (self.visits,)

    @property
    def is_intercept(self) -> bool:
        """Whether one random intercept is all that is integrated."""
        return not self.columns and self.outer != "random"

    @property
    def names(self) -> list[str]:
        if self.visits is not None:
            return list(self.visits.levels)
        return ["intercept", *(term for column in self.slopes for term in column.terms)]

    @property
    def constant(self) -> Floats:
        """The effects that add one to every row of a group."""
        size = len(self.names)
        return np.eye(size)[0] if self.visits is None else np.ones(size)

    def regressors(self, cells: Floats) -> Floats:
        """`z`, from the cells of the `columns`. A hole gets the mean."""
        if self.visits is not None:
            return np.where(np.isnan(cells), self.visits.shares, cells == range(len(self.names)))
        slopes = (column.encode(own) for column, own in zip(self.slopes, cells.T, strict=True))
        return np.column_stack([np.ones(len(cells)), *slopes])

    def variances(self, cells: Floats, covariance: Floats) -> Floats:
        """Of `z'b`, averaged over what a row's holes may be."""
        z, own = self.regressors(cells), covariance.diagonal()
        if self.visits is not None:
            return z @ own
        holes = np.isnan(cells).repeat(np.array([c.width for c in self.slopes], int), axis=1)
        return np.asarray((z @ covariance * z).sum(axis=1) + holes @ own[1:])

    def cells_among(self, columns: tuple[Column, ...], values: Floats) -> Floats:
        """From those of a design. A visit counts as unknown, as no mean depends on its effect."""
        places = {column.name: j for j, column in enumerate(columns)}
        own = values[:, [places[column.name] for column in self.slopes]]
        return own if self.visits is None else np.full((len(own), 1), np.nan)

    @property
    def to_user_units(self) -> Floats:
        """The matrix from inside effects to those on the user's columns."""
        matrix, first = np.eye(len(self.names)), 1
        for column in self.slopes:
            own = slice(first, first := first + column.width)
            matrix[0, own] = column.from_user_terms[0, 1:]
            matrix[own, own] = column.from_user_terms[1:, 1:]
        return matrix


INTERCEPT = Structure()
