"""The Design: a table as numbers on the inside scale, and the way back to the user's units."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.clustering import Clustering
from missel.design.formulas import Formula, computed_cells
from missel.design.grouping import Grouping
from missel.design.survey import Survey
from missel.design.terms import Spline, Term
from missel.families import Family, family_of
from missel.families.cox.follow_up import FollowUp
from missel.families.exposure import NO_EXPOSURE, Exposure
from missel.messages import Note
from missel.runtime import parallel_map
from missel.tables.column import Column

REACH = 4.0
"""In interquartile ranges: 5.4 standard deviations of a normal column."""


@dataclass(frozen=True)
class Design:
    """The rows and columns of one analysis.

    Selection works on *terms*: first each column, and then each of the `derived` ones. A term has
    one *regressor* or several. A coefficient vector holds the intercept and then every term's.
    """

    columns: tuple[Column, ...]
    values: Floats
    """One row a case and one column a Column, with NaN for a missing cell."""
    outcome: Column | None
    family: str
    y: Floats
    """Standardised if Gaussian, 0 or 1 if binomial, else counts. NaN where missing or absent."""
    weights: Floats
    """Positive, with mean one in the rows that have an outcome."""
    rows: Ints
    """Each row's position in the user's table."""
    n_rows: int
    """How many rows the user's table has."""
    n_choices: int
    """How many terms could be selected before screening, the forced ones apart."""
    keep: tuple[int, ...] = ()
    derived: tuple[Term, ...] = ()
    survey: Survey | None = None
    folds: Ints | None = None
    notes: tuple[Note, ...] = field(default=())
    exposure: Exposure = NO_EXPOSURE
    """What the family needs of each row beside `y`, such as an offset or its follow-up."""
    censored: dict[int, Floats] = field(default_factory=dict)
    """By column, each row's lower and upper limit on the inside scale. A censored cell is NaN in
    `values` and has a finite limit. Any other has -inf and inf."""
    auxiliary: "Design | None" = None
    """The columns that only inform the holes: a design of the same rows, without an outcome."""
    grouping: Grouping | None = None
    row_labels: pd.DataFrame | None = None
    """The user's table without its columns, by which a message names a row."""
    clustering: Clustering | None = None
    joined: Ints | None = None
    """By row of the user's table, the one among `rows` that stands for it, if intervals of
    follow-up were joined."""
    formulas: dict[str, Formula] = field(default_factory=dict)
    """By name, the derived columns whose sources have holes, each after any that it is made of."""
    logged: tuple[str, ...] = ()
    """The censored columns that are known to be logarithms."""
    by_logarithm: tuple[str, ...] = ()
    """The auxiliary columns that are sources of a logarithm."""

    @cached_property
    def places(self) -> dict[str, int]:
        return {column.name: j for j, column in enumerate(self.columns)}

    @cached_property
    def computed(self) -> dict[int, Formula]:
        """The columns that have no distribution of their own, since their sources are here too."""
        return {
            self.places[name]: formula
            for name, formula in self.formulas.items()
            if self.places.keys() >= {name, *formula.sources}
        }

    @property
    def sources(self) -> list[int]:
        """The columns from which others are computed."""
        return sorted({self.places[n] for own in self.computed.values() for n in own.sources})

    def floor(self, j: int) -> float:
        """The user's zero on the inside scale, where a column's tail ends if no cell is lower. A
        censored column has none if it is a logarithm, or has a limit that low."""
        column = self.columns[j]
        zero = -column.centre / column.scale
        passes = j in self.censored and (self.censored[j][:, 1] <= zero + 1e-9).any()
        return -np.inf if passes or column.name in self.logged else zero

    @property
    def lognormal(self) -> list[int]:
        """The sources that are modelled by their logarithms."""
        names = {name for own in self.computed.values() for name in own.lognormal}
        return sorted(
            map(self.places.__getitem__, names | (self.places.keys() & self.by_logarithm))
        )

    @property
    def discrete(self) -> Bools:
        return np.array([column.discrete for column in self.columns], dtype=bool)

    @property
    def modelled(self) -> Bools:
        """By column: whether it is not computed."""
        modelled = np.ones(len(self.columns), bool)
        modelled[list(self.computed)] = False
        return modelled

    def with_computed(self, values: Floats) -> Floats:
        """These cells, with those of the computed columns wherever their sources have values."""
        values = values.copy() if self.computed else values
        for j, formula in self.computed.items():
            values[:, j] = computed_cells(
                self.columns[j], formula, lambda name: values[:, self.places[name]]
            )
        return values

    @property
    def pieces(self) -> Ints:
        """How many of the user's rows each row stands for."""
        if self.joined is None:
            return np.ones(len(self.rows), np.int64)
        return np.bincount(self.joined, minlength=self.n_rows)[self.rows]

    def count_rows(self, among: Bools | slice = slice(None)) -> int:
        """How many of the user's rows these stand for."""
        return int(self.pieces[among].sum())

    @property
    def shared_holes(self) -> Ints:
        """The columns with a hole that several rows share."""
        if self.clustering is None:
            return np.zeros(0, np.int64)
        codes, constant = self.clustering.grouping.codes, set(self.clustering.constant)
        own = np.flatnonzero([column.name in constant for column in self.columns])
        return own[np.isnan(self.values[:, own][np.bincount(codes)[codes] > 1]).any(axis=0)]

    @property
    def has_random_intercept(self) -> bool:
        return self.grouping is not None and self.distribution.random_intercept

    @cached_property
    def group_level(self) -> Bools:
        """By term: whether it is constant within each group."""
        assert self.grouping is not None
        return self.constant_within(self.grouping)

    def constant_within(self, grouping: Grouping) -> Bools:
        constant = grouping.is_constant(self.values)
        for j, limits in self.censored.items():
            constant[j] &= grouping.is_constant(limits).all()
        return np.array(
            [*constant, *(constant[list(term.parents)].all() for term in self.derived)], bool
        )

    @property
    def n_informative_groups(self) -> int:
        """How many groups have an outcome."""
        assert self.grouping is not None
        return int(np.count_nonzero(self.grouping.total(~np.isnan(self.y))))

    @property
    def units(self) -> Ints:
        """Each row's independent unit: its outermost group, its set, its cluster, or itself."""
        if self.grouping is not None:
            return self.grouping.units.codes
        if self.exposure.sets is not None:
            return self.exposure.sets
        return np.arange(len(self.y)) if self.survey is None else self.survey.clusters

    @property
    def distribution(self) -> Family:
        return family_of(self.family)

    @property
    def names(self) -> list[str]:
        """The terms' names."""
        return [column.name for column in self.columns] + [term.name for term in self.derived]

    @property
    def parents(self) -> dict[int, tuple[int, ...]]:
        """Each derived term's columns, by its position among all terms."""
        return dict(enumerate((term.parents for term in self.derived), len(self.columns)))

    @property
    def searched(self) -> dict[str, int]:
        """The terms that a search found, each with the number that it tried."""
        return {term.name: term.searched for term in self.derived if term.searched}

    @cached_property
    def needs(self) -> dict[int, tuple[int, ...]]:
        """What a model must hold beside each derived term: its columns, and a triple's pairs."""
        parents = self.parents
        pairs = {g: set(own) for g, own in parents.items() if len(set(own)) == 2}
        return {
            g: (*own, *(k for k, pair in pairs.items() if pair < set(own)))
            for g, own in parents.items()
        }

    @property
    def required(self) -> list[int]:
        """The columns that cannot be left out: those in `keep`, and the derived terms' parents."""
        kept = (j for j in self.keep if j < len(self.columns))
        return sorted({*kept, *(j for term in self.derived for j in term.parents)})

    @property
    def has_bends(self) -> bool:
        """Whether the outcome sees a column through a function that a grid integrates badly."""
        return bool(self.computed) or any(isinstance(term, Spline) for term in self.derived)

    def derived_in(self, terms: Iterable[int]) -> dict[int, Term]:
        """Those of some terms that are no columns."""
        return {
            int(g): self.derived[g - len(self.columns)] for g in terms if g >= len(self.columns)
        }

    def span(self, term: int) -> slice:
        """The positions of a term's regressors."""
        return slice(self._edges[term], self._edges[term + 1])

    @cached_property
    def starts(self) -> Ints:
        """Term `g` has the coefficients `starts[g]:starts[g + 1]`. The intercept is number 0."""
        widths = [column.width if column.levels else 1 for column in self.columns]
        widths += [term.width for term in self.derived]
        return np.cumsum([1, *widths], dtype=np.int64)

    @property
    def n_terms(self) -> int:
        return len(self.columns) + len(self.derived)

    @property
    def has_outcome(self) -> Bools:
        return ~np.isnan(self.y)

    @property
    def n_observed(self) -> int:
        """How many rows have an outcome."""
        return int(np.count_nonzero(self.has_outcome))

    @cached_property
    def observed_weights(self) -> Floats:
        """By column, the total weight of the rows that have it."""
        return np.asarray(np.einsum("i,ij->j", self.weights, ~np.isnan(self.values)))

    @cached_property
    def hole_counts(self) -> Ints:
        """By column, censored cells included."""
        return np.asarray(np.count_nonzero(np.isnan(self.values), axis=0))

    @property
    def follow_up(self) -> FollowUp:
        """The exposure of a survival outcome."""
        assert isinstance(self.exposure, FollowUp)
        return self.exposure

    @cached_property
    def bulk(self) -> tuple[Floats, Floats]:
        """Each column's median, and how far from it a cell may lie and be one of the bulk."""
        centres, reaches = np.zeros(len(self.columns)), np.full(len(self.columns), np.inf)
        continuous = np.flatnonzero(~self.discrete).tolist()
        ordered = parallel_map(lambda j: _at_quartiles(self.values[:, j]), continuous)
        for j, cells in zip(continuous, ordered, strict=True):
            if len(cells) and cells[len(cells) // 4] == cells[-1 - len(cells) // 4]:
                cells = np.unique(cells)
            if len(cells) > 3:
                centres[j] = (cells[len(cells) // 2] + cells[-1 - len(cells) // 2]) / 2
                reaches[j] = REACH * (cells[-1 - len(cells) // 4] - cells[len(cells) // 4])
        return centres, reaches

    @property
    def complete(self) -> Bools:
        """The rows with no missing cell, the outcome included."""
        complete = np.asarray(~np.isnan(self.values).any(axis=1))
        return complete if self.outcome is None else complete & ~np.isnan(self.y)

    @property
    def missing(self) -> Bools:
        """The cells of which nothing is known. A censored one is not among them."""
        missing = np.isnan(self.values)
        for j, limits in self.censored.items():
            missing[:, j] &= np.isinf(limits).all(axis=1)
        return missing

    def regressors_of(self, terms: Ints) -> Ints:
        """The positions of the intercept and of these terms' coefficients."""
        edges = self._edges
        spans = (range(edges[g], edges[g + 1]) for g in np.asarray(terms, np.int64).tolist())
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
        """The terms of the outcome's coefficients. With one predictor, those of the regressors."""
        return self if self.width == 1 else Layout(self)

    def n_coefficients(self, terms: Ints) -> int:
        """How many the outcome's model estimates for these terms, with its intercept if any."""
        return self.width * len(self.regressors_of(terms)) - self.distribution.has_baseline

    def matrix(self, values: Floats | None = None) -> Floats:
        """The intercept and all regressors, of these cells or its own, with holes at their mean."""
        values = self.values if values is None else self.with_computed(values)
        starts = self.starts
        matrix = np.empty((len(values), starts[-1]))
        matrix[:, 0] = 1.0
        discrete = self.discrete
        edges = np.flatnonzero(np.diff(discrete, prepend=True, append=True)).reshape(-1, 2)
        for first, end in edges.tolist():  # A run of continuous columns.
            regressors = matrix[:, starts[first] : starts[end]]
            regressors[:] = values[:, first:end]
            np.copyto(regressors, 0.0, where=np.isnan(regressors))
        for j in np.flatnonzero(discrete):
            matrix[:, starts[j] : starts[j + 1]] = self.columns[j].encode(values[:, j])
        for g, term in enumerate(self.derived, len(self.columns)):
            matrix[:, self.span(g)] = term.evaluate(
                *(matrix[:, self.span(j)] for j in term.parents)
            )
        return matrix

    def take_rows(self, rows: Ints | Bools) -> Self:
        """The design on some rows, repeats allowed. The columns keep their scale and levels."""
        return replace(
            self,
            values=self.values[rows],
            y=self.y[rows],
            weights=scaled_weights(self.weights[rows], self.y[rows]),
            rows=self.rows[rows],
            survey=self.survey and self.survey.take(rows),
            exposure=self.exposure.take(rows),
            censored={j: limits[rows] for j, limits in self.censored.items()},
            auxiliary=None if self.auxiliary is None else self.auxiliary.take_rows(rows),
            folds=None if self.folds is None else self.folds[rows],
            grouping=self.grouping and self.grouping.take(rows),
            clustering=self.clustering and self.clustering.take(rows),
        )

    def take_columns(self, columns: Ints) -> Self:
        """The design on some columns, with the derived terms whose parents are among them."""
        present = set(map(int, columns))
        derived = [g for g, parents in self.parents.items() if present.issuperset(parents)]
        return self.take_terms(np.array([*columns, *derived], np.int64))

    def take_terms(self, terms: Ints) -> Self:
        """The design of a model that holds these terms alone."""
        columns, derived = terms[terms < len(self.columns)], self.derived_in(terms)
        place = {old: new for new, old in enumerate([*columns.tolist(), *derived])}
        return replace(
            self,
            columns=tuple(self.columns[j] for j in columns),
            values=self.values[:, columns],
            censored={place[j]: limits for j, limits in self.censored.items() if j in place},
            keep=tuple(place[g] for g in self.keep if g in place),
            derived=tuple(term.moved(place) for term in derived.values()),
        )

    def keeping(self, names: Iterable[str]) -> Self:
        """The design whose every model holds these terms too."""
        wanted = set(names)
        keep = sorted({*self.keep, *(g for g, name in enumerate(self.names) if name in wanted)})
        added = len(keep) - len(self.keep)
        return replace(self, keep=tuple(keep), n_choices=self.n_choices - added)

    def noting(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Layout:
    """The coefficients of an outcome with several linear predictors, in the design's terms.

    Each regressor has a run of coefficients, one for each predictor, so a term enters all or none.
    """

    design: Design

    @cached_property
    def starts(self) -> Ints:
        return self.design.starts * self.design.width

    @property
    def keep(self) -> tuple[int, ...]:
        return self.design.keep

    @property
    def needs(self) -> dict[int, tuple[int, ...]]:
        return self.design.needs

    @property
    def n_terms(self) -> int:
        return self.design.n_terms

    @property
    def n_observed(self) -> int:
        return self.design.n_observed

    def regressors_of(self, terms: Ints) -> Ints:
        width = self.design.width
        return (width * self.design.regressors_of(terms)[:, None] + np.arange(width)).ravel()


def _at_quartiles(cells: Floats) -> Floats:
    """The observed cells, in order at least at their quartiles, as counted from either end."""
    n = len(cells := cells[~np.isnan(cells)])
    cells.partition([n // 4, n // 2, -1 - n // 2, -1 - n // 4] if n else np.zeros(0, np.int64))
    return cells


def scaled_weights(weights: Floats, y: Floats) -> Floats:
    """With a mean of one in the rows that have an outcome, which are those that criteria count."""
    counted = weights if np.isnan(y).all() else weights[~np.isnan(y)]
    return weights / counted.mean() if len(counted) else weights
