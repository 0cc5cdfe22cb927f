"""The Design: a table as numbers on the inside scale, and the way back to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.grouping import Grouping
from missel.design.splines import curved_terms, spline_name
from missel.design.survey import Survey
from missel.families import Family, family_of
from missel.messages import Note
from missel.tables.column import Column


@dataclass(frozen=True)
class Design:
    """The rows and columns of one analysis.

    Selection works on *groups* of terms: first each column, then each product in `products`. A
    coefficient vector holds the intercept and then every group's terms.
    """

    columns: tuple[Column, ...]
    values: Floats
    """One row a case and one column a Column, with NaN for a missing cell."""
    outcome: Column | None
    family: str
    y: Floats
    """Standardised if Gaussian, 0 or 1 if binomial, else counts. NaN where missing or absent."""
    weights: Floats
    """Positive, with mean one."""
    rows: Ints
    """Each row's position in the user's table."""
    n_rows: int
    """How many rows the user's table has."""
    n_choices: int
    """How many groups could be selected before screening, the forced ones apart."""
    keep: tuple[int, ...] = ()
    products: tuple[tuple[int, int], ...] = ()
    survey: Survey | None = None
    folds: Ints | None = None
    notes: tuple[Note, ...] = field(default=())
    exposure: Floats | None = None
    """What the family needs of a row beside `y`, such as an offset or a time. One row a case."""
    exposure_columns: dict[str, Column] = field(default_factory=dict)
    """The columns behind a survival outcome's `exposure`, by the option that named each."""
    censored: dict[int, Floats] = field(default_factory=dict)
    """By column, each row's lower and upper limit on the inside scale. A censored cell is NaN in
    `values` and has a finite limit. Any other has -inf and inf."""
    auxiliary: "Design | None" = None
    """The columns that only inform the holes: a design of the same rows, without an outcome."""
    grouping: Grouping | None = None

    @property
    def has_random_intercept(self) -> bool:
        return self.grouping is not None and self.distribution.random_intercept

    @cached_property
    def group_level(self) -> Bools:
        """By column and then by product: whether it is constant within each group of rows."""
        assert self.grouping is not None
        constant = self.grouping.is_constant(self.values)
        for j, limits in self.censored.items():
            constant[j] &= self.grouping.is_constant(limits).all()
        return np.array([*constant, *(constant[list(pair)].all() for pair in self.products)], bool)

    @property
    def n_informative_groups(self) -> int:
        """How many groups of rows have an outcome."""
        assert self.grouping is not None
        return int(np.count_nonzero(self.grouping.total(~np.isnan(self.y))))

    @property
    def distribution(self) -> Family:
        return family_of(self.family)

    @property
    def names(self) -> list[str]:
        """The groups' names."""
        names = [column.name for column in self.columns]
        return names + [
            spline_name(names[a]) if self.is_spline((a, b)) else product_name(names[a], names[b])
            for a, b in self.products
        ]

    @cached_property
    def starts(self) -> Ints:
        """Group `g` has the coefficients `starts[g]:starts[g + 1]`. The intercept is number 0."""
        widths = [column.width if column.levels else 1 for column in self.columns]
        widths += [product_width(self.columns, pair) for pair in self.products]
        return np.cumsum([1, *widths], dtype=np.int64)

    @property
    def n_groups(self) -> int:
        return len(self.columns) + len(self.products)

    @property
    def n_observed(self) -> int:
        """How many rows have an outcome."""
        return int(np.count_nonzero(~np.isnan(self.y)))

    @property
    def complete(self) -> Bools:
        """The rows with no missing cell, the outcome included."""
        complete = np.count_nonzero(np.isnan(self.values), axis=1) == 0
        return complete if self.outcome is None else complete & ~np.isnan(self.y)

    @property
    def missing(self) -> Bools:
        """The cells of which nothing is known. A censored one is not among them."""
        missing = np.isnan(self.values)
        for j, limits in self.censored.items():
            missing[:, j] &= np.isinf(limits).all(axis=1)
        return missing

    def terms_of(self, groups: Ints) -> Ints:
        """The positions of the intercept and of these groups' coefficients."""
        edges = self._edges
        spans = (range(edges[g], edges[g + 1]) for g in np.asarray(groups, np.int64).tolist())
        return np.array([0, *chain.from_iterable(spans)])

    @cached_property
    def _edges(self) -> list[int]:
        return self.starts.tolist()

    @property
    def width(self) -> int:
        """How many linear predictors the outcome has."""
        return 1 if self.outcome is None else self.distribution.n_predictors(self.outcome)

    @cached_property
    def layout(self) -> "Design | Layout":
        """The groups of the outcome's coefficients. With one predictor, those of the terms."""
        return self if self.width == 1 else Layout(self)

    def n_coefficients(self, groups: Ints) -> int:
        """How many the outcome's model estimates for these groups, with its intercept if any."""
        return self.width * len(self.terms_of(groups)) - self.distribution.has_baseline

    def matrix(self, values: Floats | None = None) -> Floats:
        """The intercept and all terms, for these cells or the design's own, holes at their mean."""
        values = self.values if values is None else values
        starts = self.starts
        matrix = np.empty((len(values), starts[-1]))
        matrix[:, 0] = 1.0
        discrete = np.array([column.discrete for column in self.columns], dtype=bool)
        edges = np.flatnonzero(np.diff(discrete, prepend=True, append=True)).reshape(-1, 2)
        for first, end in edges.tolist():  # A run of continuous columns.
            terms = matrix[:, starts[first] : starts[end]]
            terms[:] = values[:, first:end]
            np.copyto(terms, 0.0, where=np.isnan(terms))
        for j in np.flatnonzero(discrete):
            matrix[:, starts[j] : starts[j + 1]] = self.columns[j].encode(values[:, j])
        for g, (a, b) in enumerate(self.products, len(self.columns)):
            left, right = (matrix[:, starts[j] : starts[j + 1]] for j in (a, b))
            matrix[:, starts[g] : starts[g + 1]] = self.product_terms((a, b), left, right)
        return matrix

    def is_spline(self, pair: tuple[int, int]) -> bool:
        return pair[0] == pair[1] and bool(self.columns[pair[0]].knots)

    def product_terms(self, pair: tuple[int, int], left: Floats, right: Floats) -> Floats:
        """A product's terms, from those of its two columns."""
        if self.is_spline(pair):
            return curved_terms(left[:, 0], self.columns[pair[0]].knots)
        product = left[:, :, None] * right[:, None, :]
        return product.reshape(len(left), left.shape[1] * right.shape[1])

    def take_rows(self, rows: Ints | Bools) -> Self:
        """The design on some rows, repeats allowed. The columns keep their scale and levels."""
        weights = self.weights[rows]
        return replace(
            self,
            values=self.values[rows],
            y=self.y[rows],
            weights=weights / weights.mean() if len(weights) else weights,
            rows=self.rows[rows],
            survey=self.survey and self.survey.take(rows),
            exposure=None if self.exposure is None else self.exposure[rows],
            censored={j: limits[rows] for j, limits in self.censored.items()},
            auxiliary=None if self.auxiliary is None else self.auxiliary.take_rows(rows),
            folds=None if self.folds is None else self.folds[rows],
            grouping=self.grouping and self.grouping.take(rows),
        )

    def take_columns(self, columns: Ints) -> Self:
        """The design on some columns, with the products whose factors are among them."""
        place = {int(old): new for new, old in enumerate(columns)}
        return replace(
            self,
            columns=tuple(self.columns[j] for j in columns),
            values=self.values[:, columns],
            censored={place[j]: limits for j, limits in self.censored.items() if j in place},
            keep=tuple(place[j] for j in self.keep if j in place),
            products=tuple(
                (place[a], place[b]) for a, b in self.products if a in place and b in place
            ),
        )

    def take_groups(self, groups: Ints) -> Self:
        """The design of a model that holds these groups alone."""
        first = len(self.columns)
        products = tuple(self.products[g - first] for g in groups if g >= first)
        return replace(self, products=products).take_columns(groups[groups < first])

    def noting(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Layout:
    """The coefficients of an outcome with several linear predictors, in the design's groups.

    Each term has a run of coefficients, one for each predictor, so a group enters all or none.
    """

    design: Design

    @cached_property
    def starts(self) -> Ints:
        return self.design.starts * self.design.width

    @property
    def keep(self) -> tuple[int, ...]:
        return self.design.keep

    @property
    def products(self) -> tuple[tuple[int, int], ...]:
        return self.design.products

    @property
    def n_groups(self) -> int:
        return self.design.n_groups

    @property
    def n_observed(self) -> int:
        return self.design.n_observed

    def terms_of(self, groups: Ints) -> Ints:
        width = self.design.width
        return (width * self.design.terms_of(groups)[:, None] + np.arange(width)).ravel()


def product_name(left: str, right: str) -> str:
    return f"{left}^2" if left == right else f"{left}:{right}"


def product_width(columns: Sequence[Column], pair: tuple[int, int]) -> int:
    left, right = (columns[j] for j in pair)
    return len(left.knots) - 2 if left is right and left.knots else left.width * right.width
