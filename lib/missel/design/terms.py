"""Terms that are computed from columns: interactions, squares and the curved parts of splines."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.splines import curved_regressors, orthogonaliser, spline_labels
from missel.tables.column import Column
from missel.tables.names import product_name, spline_name


@dataclass(frozen=True)
class Term(ABC):
    """Regressors that enter a model together, and only beside the columns that they come from."""

    parents: tuple[int, ...]
    """The positions of those columns in the design."""
    columns: tuple[Column, ...]
    """The columns themselves."""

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
    def in_user_units(self, own: Ints, *parents: Ints) -> tuple[Ints, Floats]:
        """The rows of a table to which its inside coefficients contribute, and the matrix by which
        they do. `own` are its rows, and a parent's are the intercept's and then that column's."""

    @property
    def width(self) -> int:
        return len(self.labels)

    def moved(self, places: Mapping[int, int]) -> Self:
        """In a design whose columns have these new positions."""
        return replace(self, parents=tuple(places[j] for j in self.parents))


@dataclass(frozen=True)
class Product(Term):
    """An interaction of two columns, or a column's square."""

    @property
    def name(self) -> str:
        return product_name(*(column.name for column in self.columns))

    @property
    def labels(self) -> list[str]:
        left, right = self.columns
        return [product_name(one, other) for one in left.terms for other in right.terms]

    def evaluate(self, *parents: Floats) -> Floats:
        left, right = parents
        product = left[:, :, None] * right[:, None, :]
        return product.reshape(len(left), left.shape[1] * right.shape[1])

    def in_user_units(self, own: Ints, *parents: Ints) -> tuple[Ints, Floats]:
        left, right = self.columns
        rows = np.empty((left.width + 1, right.width + 1), np.int64)
        rows[:, 0], rows[0, :] = parents
        rows[1:, 1:] = own.reshape(left.width, right.width)
        return rows.ravel(), np.asarray(
            np.kron(left.from_user_terms[:, 1:], right.from_user_terms[:, 1:])
        )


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

    def in_user_units(self, own: Ints, *parents: Ints) -> tuple[Ints, Floats]:
        (column,), matrix = self.columns, orthogonaliser(self.knots)
        parts = column.from_user_terms @ matrix[:2], matrix[2:] / column.scale
        return np.append(parents[0], own), np.vstack(parts)


def term_of(columns: Sequence[Column], parents: Sequence[int]) -> Term:
    """The spline of one column, which has knots, or the product of two."""
    own = tuple(columns[j] for j in parents)
    if len(own) == 1:
        return Spline(tuple(parents), own, own[0].knots)
    return Product(tuple(parents), own)
