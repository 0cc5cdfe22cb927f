"""Which continuous columns are modelled through their normal scores: a Gaussian copula.

The outcome stays linear in the user's own columns. Each column that has a margin adds its score to
the model's regressors, and the covariate model is that of the scores.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.margins import Margin, departs_from_normal, mean_scores
from missel.runtime import parallel_map

ROWS_A_PREDICTOR = 10
"""With fewer, a column's residuals say little of its shape."""
FAR = 5.0
"""In standard deviations."""


@dataclass(frozen=True)
class Copula:
    """The margins by column. Their scores follow the design's regressors, in this order."""

    margins: dict[int, Margin]
    first_regressor: int
    draws_all: bool = False
    """Whether the holes of normal columns are drawn too, since the outcome has no integral."""

    @cached_property
    def tables(self) -> Floats:
        """One row a margin, and a last one for a column that is its own score."""
        return np.array([m.table for m in (*self.margins.values(), Margin.identity())])

    @cached_property
    def places(self) -> dict[int, int]:
        return {j: k for k, j in enumerate(self.margins)}

    def regressors_of(self, columns: Iterable[int]) -> Ints:
        """The positions of the scores of those columns that have one."""
        places = [self.places[j] for j in columns if j in self.places]
        return self.first_regressor + np.array(places, dtype=np.int64)

    def standing_for(self, design: Design, columns: Sequence[int]) -> Ints:
        """The intercept and these columns' regressors as predictors: the score, if there is one."""
        plain = np.array([j for j in columns if j not in self.margins], dtype=np.int64)
        return np.append(design.regressors_of(plain), self.regressors_of(columns))

    def intervals(self, design: Design, rows: Ints) -> Floats:
        """The lower and upper limit of each score, by row and margin. A missing cell has none."""
        intervals = np.empty((len(rows), len(self.margins), 2))
        for k, (j, margin) in enumerate(self.margins.items()):
            cells = design.values[rows, j]
            missing = np.isnan(cells)
            limits = design.censored[j][rows].T if j in design.censored else (-np.inf, np.inf)
            low, high = (np.where(missing, limit, cells) for limit in limits)
            intervals[:, k] = margin.to_intervals(low, high)
            if not margin.intervals:
                intervals[~missing, k] = mean_scores(intervals[~missing, k])[:, None]
        return intervals


def scores_within(intervals: Floats) -> Floats:
    """The mean score in each interval, and NaN for one without limits."""
    scores = mean_scores(intervals.reshape(-1, 2)).reshape(intervals.shape[:2])
    return np.where(np.isinf(intervals).all(axis=2), np.nan, scores)


def choose_copula(design: Design, distributions: str) -> Copula | None:
    """The copula of a fit, or None if all its columns are taken as they are."""
    missing = np.isnan(design.values)
    continuous = np.flatnonzero(design.modelled & ~design.discrete).tolist()
    incomplete = [j for j in continuous if missing[:, j].any()]
    margins = find_margins(design, incomplete, distributions)
    # A column that is normal only given the complete ones is linear in them, not in their scores.
    linear = (j not in margins and departs_from_normal(design.values[:, j]) for j in incomplete)
    if missing.any() and (complete := sorted({*continuous} - {*incomplete})) and not any(linear):
        margins |= find_margins(design, complete, distributions)
    margins |= find_margins(design, design.lognormal, distributions)
    curved = design.has_bends and bool(incomplete)
    return Copula(margins, int(design.starts[-1])) if margins or curved else None


def find_margins(design: Design, columns: Sequence[int], distributions: str) -> dict[int, Margin]:
    """The margins of those continuous columns that need one."""
    margins, bounded, lognormal = dict[int, Margin](), bounded_sources(design), design.lognormal
    tested = columns if distributions == "auto" else []
    far = dict(zip(tested, parallel_map(partial(_is_far_from_normal, design), tested), strict=True))
    for j in columns:
        column, cells, limits = design.columns[j], design.values[:, j], design.censored.get(j)
        varies = np.nanmax(cells, initial=-np.inf) > np.nanmin(cells, initial=np.inf)
        if j in lognormal:
            margins[j] = Margin.lognormal(cells, -column.centre / column.scale)
        elif (distributions == "normal" and j not in bounded) or not varies:
            margins |= {} if limits is None else {j: Margin.identity()}
        elif distributions == "flexible" or limits is not None or j in bounded or far[j]:
            margin = Margin.estimate(cells, limits, design.floor(j), logarithmic=j in bounded)
            # A complete column is conditioned on, at its mean scores.
            margins[j] = margin if np.isnan(cells).any() else replace(margin, intervals=False)
    return margins


def bounded_sources(design: Design) -> set[int]:
    """The incomplete columns whose normal completions could leave a formula undefined."""
    return {
        j
        for formula in design.computed.values()
        for name, least in formula.bounds.items()
        if (column := design.columns[j := design.places[name]]).centre - least < FAR * column.scale
        and np.isnan(design.values[:, j]).any()
    }


def _is_far_from_normal(design: Design, j: int) -> bool:
    """A column with holes may owe its shape to a complete one, such as a group, and then the
    normal regression on that is right."""
    cells = design.values[:, j]
    seen = ~np.isnan(cells)
    if not departs_from_normal(cells):
        return False
    complete = np.flatnonzero(~np.isnan(design.values).any(axis=0))
    if seen.all() or seen.sum() < ROWS_A_PREDICTOR * len(design.regressors_of(complete)):
        return True
    given = design.take_terms(complete).matrix()[seen]
    slopes = np.linalg.solve(given.T @ given + 1e-6 * np.eye(given.shape[1]), cells[seen] @ given)
    return departs_from_normal(cells[seen] - given @ slopes)
