"""Draws of the holes in matched sets, from a model of the predictors given who is a case.

The sample was drawn by its outcome, and a set's rows resemble each other, so no model of
independent rows holds. Each incomplete column has a regression on the outcome, the row's other
columns and their means in the set, with a random intercept for the set (Seaman and Keogh, 2015).
A column is normal on the scale of its scores, and a factor has a probit for each level in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.special import ndtr, ndtri

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.covariates.auxiliary import auxiliary_columns
from missel.likelihood.covariates.flexible import Copula, find_margins, scores_within
from missel.likelihood.covariates.margins import FEWEST_CELLS, Margin
from missel.likelihood.covariates.structure import default_order, incomplete_columns

PRIOR_SD = 2.5
"""Of a coefficient, per standard deviation."""
CASES_A_SHIFT = 10
RATIOS = np.exp(np.arange(-6, 10, 0.1))
"""The values that the variance between sets may take, as a multiple of that within them."""
LOG_PRIOR = np.log(RATIOS / (1 + RATIOS) ** 2)
"""Theirs, for an intraclass correlation that is uniform."""


@dataclass(frozen=True)
class Law:
    """A draw of one regression: each row's mean, and the variances within and between sets."""

    means: Floats
    deviation: float = 1.0
    ratio: float = 0.5


@dataclass(frozen=True)
class State:
    """Where the chain stands, with the rows in the sampler's order."""

    cells: Floats
    """Levels, and scores where a column has a margin."""
    laws: dict[int, tuple[Law, ...]]


class Sampler:
    def __init__(self, design: Design, distributions: str) -> None:
        sets, ranks = design.exposure.sets, np.argsort(canonical_rows(design))
        assert sets is not None
        leaders = np.full(sets.max() + 1, len(ranks))
        np.minimum.at(leaders, sets, ranks)
        self._order = np.lexsort((ranks, leaders[sets]))
        self._sets = np.unique(leaders[sets][self._order], return_inverse=True)[1]
        self._first = np.flatnonzero(np.diff(self._sets, prepend=-1))
        self._whole, self._design = design, _with_auxiliary(design).take_rows(self._order)
        own = self._design
        self._holed = default_order(own, incomplete_columns(own))
        self._continuous = [j for j in self._holed if not own.columns[j].discrete]
        self._margins = _margins(own, self._continuous, distributions)
        self._limits = np.empty((len(own.y), len(self._continuous), 2))
        for rows, copula in self._margins:
            self._limits[rows] = copula.intervals(own, rows)
        self._sizes = np.maximum(self._totals(own.has_outcome.astype(float)), 1)
        self._shares = (self._totals(np.nan_to_num(own.y)) / self._sizes)[self._sets]
        self._y = np.where(own.has_outcome, own.y, self._shares)

    def _totals(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, self._first)

    def start(self) -> State:
        design, cells = self._design, self._design.values.copy()
        cells[:, self._continuous] = np.nan_to_num(scores_within(self._limits))
        laws = {j: (Law(np.zeros(len(cells))),) * design.columns[j].width for j in self._holed}
        return State(cells, laws)

    def run(self, state: State, rng: np.random.Generator) -> Iterator[State]:
        """The state after each sweep over the incomplete columns."""
        design, laws, cells = self._design, state.laws, state.cells
        x = replace(design, formulas={}).matrix(np.where(design.modelled, cells, np.nan))
        while True:
            cells, laws = cells.copy(), dict(laws)
            for j in self._holed:
                update = self._levels if design.columns[j].discrete else self._scores
                cells[:, j], laws[j] = update(j, self._predictors(j, x), laws[j], rng)
                x[:, design.span(j)] = design.columns[j].encode(cells[:, j])
            yield State(cells, laws)

    def values(self, state: State) -> Floats:
        """The design's cells, completed, in its own order of rows."""
        cells, known = state.cells.copy(), self._design.values
        for rows, copula in self._margins:
            for j, margin in copula.margins.items():
                cells[rows, j] = np.interp(cells[rows, j], margin.scores, margin.values)
        for j, limits in self._design.censored.items():
            cells[:, j] = cells[:, j].clip(*limits.T)
        cells = np.where(np.isnan(known), cells, known)[np.argsort(self._order)]
        return self._whole.with_computed(cells[:, : len(self._whole.columns)])

    def _predictors(self, j: int, x: Floats) -> Floats:
        """A column's effect varies with its partners in a product, and so does the cases' shift. If
        it is not normal, that shift varies with every other column."""
        design = self._design
        others = np.delete(x, np.r_[0, design.span(j)], axis=1)
        means = self._totals(others * design.has_outcome[:, None]) / self._sizes[:, None]
        partners = {*chain(*(own for own in self._whole.parents.values() if j in own))} - {j}
        margin = self._margins[0][1].margins.get(j)
        if margin and margin.estimated and CASES_A_SHIFT * x.shape[1] <= self._y.sum():
            partners = {*range(len(design.columns))} - {j}
        shifts = self._y[:, None] * x[:, design.regressors_of(np.array(sorted(partners)))]
        return np.column_stack([x[:, 0], self._shares, shifts, others, means[self._sets]])

    def _scores(
        self, j: int, x: Floats, laws: tuple[Law, ...], rng: np.random.Generator
    ) -> tuple[Floats, tuple[Law, ...]]:
        low, high = self._limits[:, self._continuous.index(j)].T
        known = (np.isfinite(low) | np.isfinite(high)) & self._design.has_outcome
        law = self._law(x, _within(laws[0], low, high, rng), known, laws[0], rng, scaled=True)
        return _within(law, low, high, rng), (law,)

    def _levels(
        self, j: int, x: Floats, laws: tuple[Law, ...], rng: np.random.Generator
    ) -> tuple[Floats, tuple[Law, ...]]:
        """Each level is told from the rarer ones, the commonest first."""
        column, seen = self._design.columns[j], self._design.values[:, j]
        *levels, last = sorted(
            range(column.width + 1), key=lambda v: (-column.shares[v], column.levels[v])
        )
        cells, known, drawn = seen.copy(), ~np.isnan(seen) & self._design.has_outcome, []
        for level, law in zip(levels, laws, strict=True):
            low, high = np.where(seen == level, 0, -np.inf), np.where(seen == level, np.inf, 0)
            drawn.append(self._law(x, _within(law, low, high, rng), known, law, rng, scaled=False))
            cells[np.isnan(cells) & (drawn[-1].means > rng.standard_normal(len(x)))] = level
            known = known & (seen != level)
        return np.nan_to_num(cells, nan=last), tuple(drawn)

    def _law(
        self, x: Floats, z: Floats, known: Bools, last: Law, rng: np.random.Generator, scaled: bool
    ) -> Law:
        """Draw the coefficients, the variances and the intercepts, from the `known` rows of `z`.
        The first two have the intercepts integrated out, which makes the chain mix."""
        sizes, both = self._totals(known.astype(float)), np.column_stack([x, z]) * known[:, None]
        pull = (1 - (1 + sizes * last.ratio) ** -0.5) / np.maximum(sizes, 1)
        both -= (self._totals(both) * pull[:, None])[self._sets] * known[:, None]
        white, target = both[:, :-1] / last.deviation, both[:, -1] / last.deviation
        right = (target + rng.standard_normal(len(x))) @ white
        right += rng.standard_normal(len(right)) / PRIOR_SD
        fitted = x @ np.linalg.solve(white.T @ white + np.eye(len(right)) / PRIOR_SD**2, right)

        residuals = (z - fitted) * known
        totals, counts = self._totals(residuals), np.bincount(sizes.astype(np.int64))
        present = np.flatnonzero(counts)
        spreads = 1 + np.outer(RATIOS, present)
        between = np.bincount(sizes.astype(np.int64), totals**2)[present]
        squares = residuals @ residuals - RATIOS * (between / spreads).sum(axis=1) + 1e-6
        misfit = sizes.sum() * np.log(squares) if scaled else squares
        log_chances = LOG_PRIOR - (np.log(spreads) @ counts[present] + misfit) / 2
        passed = np.exp(log_chances - log_chances.max()).cumsum()
        k = int(passed.searchsorted(rng.random() * passed[-1]))
        deviation = np.sqrt(squares[k] / rng.chisquare(max(sizes.sum(), 1))) if scaled else 1.0

        variances = RATIOS[k] / (1 + sizes * RATIOS[k])
        noise = deviation * np.sqrt(variances) * rng.standard_normal(len(sizes))
        return Law(fitted + (variances * totals + noise)[self._sets], deviation, RATIOS[k])


def _margins(design: Design, columns: list[int], distributions: str) -> list[tuple[Ints, Copula]]:
    """The controls' rows and the cases', each with their own. An odds ratio tilts a skewed
    column, which changes its shape."""
    pooled, found = find_margins(design, columns, distributions), []
    for rows in (np.flatnonzero(design.y != 1), np.flatnonzero(design.y == 1)):
        part = design.take_rows(rows)
        counts = np.count_nonzero(~np.isnan(part.values), axis=0)
        few = [j for j in pooled if counts[j] < FEWEST_CELLS]
        own = find_margins(part, [j for j in pooled if j not in few], "flexible")
        margins = {j: own.get(j) or pooled.get(j) or Margin.identity() for j in columns}
        found.append((rows, Copula(margins, 0)))
    return found


def _within(law: Law, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """A draw for each row between its limits, from whichever tail keeps the precision."""
    draws, rows = low.copy(), np.flatnonzero(low < high)
    a, b = ((limit[rows] - law.means[rows]) / law.deviation for limit in (low, high))
    signs = np.where(a > 0, -1.0, 1.0)
    start, end = ndtr(signs * a), ndtr(signs * b)
    scores = signs * ndtri((start + rng.random(len(rows)) * (end - start)).clip(1e-300, 1 - 1e-16))
    draws[rows] = law.means[rows] + law.deviation * scores.clip(a, b)
    return draws


def _with_auxiliary(design: Design) -> Design:
    """The design's columns and then its auxiliary ones, without derived terms."""
    own, count = auxiliary_columns(design), len(design.columns)
    return replace(
        design,
        columns=design.columns + own.columns,
        values=np.hstack([design.values, own.values]),
        censored=design.censored | {count + j: limits for j, limits in own.censored.items()},
        derived=(),
        keep=(),
    )
