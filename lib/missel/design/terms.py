"""Terms that are computed from columns: interactions, squares and the curved parts of splines."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.splines import curved_regressors, orthogonaliser, spline_labels
from missel.tables.column import Column
from missel.tables.names import product_name, spline_name

Rows = Mapping[tuple[int, ...], Ints]
"""Rows of a table, by the columns that they are a product of: none for the intercept's."""


@dataclass(frozen=True)
class Term(ABC):
    """Regressors that enter a model together, and only beside the columns that they come from."""

    parents: tuple[int, ...]
    """The positions of those columns in the design."""
    columns: tuple[Column, ...]
    """The columns themselves."""
    searched: int = field(default=0, kw_only=True)
    """If a search found it, among how many terms."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """Its rows in a table of coefficients, one for each regressor."""

    @abstractmethod
    def evaluate(self, *parents: Floats) -> Floats:
        """Its regressors from those of each parent, all on the inside scale and one row a case."""

    @abstractmethod
    def in_user_units(self, own: Ints, lower: Rows) -> tuple[Ints, Floats]:
        """The rows of a table to which its inside coefficients contribute, and the matrix by which
        they do. `own` are its rows, and `lower` has those of the terms that it contains."""

    @property
    def width(self) -> int:
        return len(self.labels)

    def moved(self, places: Mapping[int, int]) -> Self:
        """In a design whose columns have these new positions."""
        return replace(self, parents=tuple(places[j] for j in self.parents))


@dataclass(frozen=True)
class Product(Term):
    """An interaction of two or three columns, or a column's square."""

    @property
    def name(self) -> str:
        return product_name(*(column.name for column in self.columns))

    @property
    def labels(self) -> list[str]:
        return [product_name(*own) for own in product(*(column.terms for column in self.columns))]

    def evaluate(self, *parents: Floats) -> Floats:
        left = parents[0]
        for right in parents[1:]:
            width = left.shape[1] * right.shape[1]
            left = (left[:, :, None] * right[:, None, :]).reshape(len(left), width)
        return left

    def in_user_units(self, own: Ints, lower: Rows) -> tuple[Ints, Floats]:
        return self.expanded(own, lower, [column.from_user_terms[:, 1:] for column in self.columns])

    def expanded(self, own: Ints, lower: Rows, factors: Sequence[Floats]) -> tuple[Ints, Floats]:
        """As `in_user_units`, if each parent's regressors are a constant and other terms times
        its matrix among the `factors`."""
        widths = np.array([column.width for column in self.columns])
        rows, lower = np.empty(widths + 1, np.int64), {**lower, self.parents: own}
        for held in product((False, True), repeat=len(widths)):
            parents = [j for j, is_held in zip(self.parents, held, strict=True) if is_held]
            listed = next(key for key in lower if sorted(key) == sorted(parents))
            part = lower[listed].reshape([widths[self.parents.index(j)] for j in listed])
            if list(listed) != parents:
                part = part.transpose([listed.index(j) for j in parents])
            rows[tuple(slice(1, None) if is_held else 0 for is_held in held)] = part
        return rows.ravel(), reduce(lambda a, b: np.asarray(np.kron(a, b)), factors)


@dataclass(frozen=True)
class Spline(Term):
    """What a restricted cubic spline adds to its column's straight line."""

    knots: tuple[float, ...]

    @property
    def name(self) -> str:
        return spline_name(self.columns[0].name)

    @property
    def labels(self) -> list[str]:
        return spline_labels(self.columns[0])[1:]

    def evaluate(self, *parents: Floats) -> Floats:
        return curved_regressors(parents[0][:, 0], self.knots)

    def in_user_units(self, own: Ints, lower: Rows) -> tuple[Ints, Floats]:
        (column,), matrix = self.columns, orthogonaliser(self.knots)
        parts = column.from_user_terms @ matrix[:2], matrix[2:] / column.scale
        return np.concatenate([lower[()], lower[self.parents], own]), np.vstack(parts)


def term_of(columns: Sequence[Column], parents: Sequence[int]) -> Term:
    """The spline of one column, which has knots, or the product of several."""
    own = tuple(columns[j] for j in parents)
    if len(own) == 1:
        return Spline(tuple(parents), own, own[0].knots)
    return Product(tuple(parents), own)
