"""A continuous column's own distribution, as a monotone map to and from normal scores.

This is the margin of a Gaussian copula (Hoff, 2007). A value that many rows share stands for an
interval of scores.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import boxcox, inv_boxcox, log_ndtr, ndtr, ndtri, softmax

from missel.arrays import Bools, Floats, Ints

REACH = 6.0
"""The map is constant beyond this score."""
PILE = 0.02
"""A value with a larger share of the cells stands for an interval of scores."""
LOST_VARIANCE = 0.03
"""Piles are taken at their mean scores, unless that loses more of the scores' variance."""
KNOT_SPACING = 0.08
LOG_KNOTS, TABLE_SIZE = 256, 2048
FEWEST_CELLS, BINS = 20, 1000
FEWEST_PAST = 15
POWERS, POWER_PRIOR = np.linspace(0, 1, 11), np.array([5.0, *[1] * 9, 5])
"""Half of the prior is on a lognormal or a normal column."""
SAME = 1e-9
"""Two values that are nearer differ by rounding, as a reading and an equal limit can."""
NEGLIGIBLE = 0.012
"""A departure from normality that is too small to matter, whatever the number of rows."""
LEAST_DEVIATION, INFORMED_DEVIATION = 0.12, 0.22
"""Of a tail's stretch, even if the power is known: no real column follows one exactly. Where the
outcome informs it the prior is wider, so that it leaves little bias."""
_STORED = ("lowest", "highest", "intervals", "estimated")


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _mean_scores(counts: Floats) -> tuple[Floats, Floats]:
    """The edges of the intervals of scores that have these shares, and the mean within each."""
    shares = counts / counts.sum()
    edges = ndtri(np.concatenate([[0.0], shares.cumsum()[:-1].clip(max=1 - 1e-12), [1.0]]))
    return edges, -np.diff(_density(edges)) / shares


def are_piles(counts: Ints) -> Bools:
    """Which of a column's distinct values, given how many cells have each."""
    return (counts > PILE * counts.sum()) & (counts > 2)


def normal_scores(values: Floats) -> Floats:
    """Each cell's mean score within the interval that its rank gives it. NaN stays NaN."""
    seen, scores = ~np.isnan(values), np.full(len(values), np.nan)
    _, which, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    if len(counts):
        scores[seen] = _mean_scores(counts.astype(float))[1][which]
    return scores


def departs_from_normal(values: Floats) -> bool:
    """Whether the observed cells are too far from normal for chance, and far enough to matter.

    The measure is one less the squared correlation of a normal quantile plot (Shapiro and Francia,
    1972). Its bound is the level of 1 in 2,000 in Royston's (1993) approximation.
    """
    cells = values[~np.isnan(values)]
    if len(cells) > 20 * BINS and _binned_departure(cells) < NEGLIGIBLE / 2:
        return False
    cells = np.sort(cells)
    if len(cells) < FEWEST_CELLS or cells[0] == cells[-1]:
        return False
    lower = ndtri((np.arange(len(cells) // 2) + 0.625) / (len(cells) + 0.25))
    quantiles = np.concatenate([lower, np.zeros(len(cells) % 2), -lower[::-1]])
    cells -= cells.mean()
    departure = 1 - (cells @ quantiles) ** 2 / (cells @ cells) / (quantiles @ quantiles)
    u = np.log(len(cells))
    mean, deviation = -1.2725 + 1.0521 * (np.log(u) - u), 1.0308 - 0.26758 * (np.log(u) + 2 / u)
    return bool(departure > max(np.exp(mean + 3.3 * deviation), NEGLIGIBLE))


def _binned_departure(cells: Floats) -> float:
    """It needs no sort, and can only overstate, since it ignores the order within a bin."""
    cells = cells - cells.mean()
    bins = ((cells - cells.min()) * (BINS / (np.ptp(cells) + 1e-100))).astype(np.int64)
    counts, sums = np.bincount(bins), np.bincount(bins, cells)
    product = sums[counts > 0] @ _mean_scores(counts[counts > 0].astype(float))[1]
    return float(1 - product**2 / (cells @ cells + 1e-100) / len(cells))


@dataclass(frozen=True)
class Tail:
    """The part of a margin that lies past a limit, where nothing was observed."""

    side: int
    edge: float
    """The score at which it begins."""
    doubt: float
    """The standard deviation that the choice of power gives `stretch`."""
    stretch: float = 0.0
    """The log of the factor by which a score's distance from the edge counts for more."""
    informed: bool = False
    """Whether the outcome has had a say in it."""

    @property
    def deviation(self) -> float:
        """The prior's, of `stretch`."""
        return float(np.hypot(self.doubt, INFORMED_DEVIATION if self.informed else LEAST_DEVIATION))


@dataclass(frozen=True)
class Margin:
    """A piecewise linear map from a score to a cell on the inside scale. It is flat on a pile."""

    scores: Floats
    values: Floats
    lowest: float
    highest: float
    """The range of what was observed. The map goes beyond it."""
    intervals: bool = False
    """Whether the score of a cell on a pile is integrated over its interval."""
    estimated: bool = True
    tails: tuple[Tail, ...] = ()

    @classmethod
    def identity(cls) -> Self:
        """The margin of a normal column."""
        ends = np.array([-100.0, 100.0])
        return cls(ends, ends, -100.0, 100.0, estimated=False)

    @classmethod
    def lognormal(cls, cells: Floats, zero: float) -> Self:
        """The margin whose scores are the standardised logarithms."""
        logs = np.log(cells[~np.isnan(cells)] - zero)
        reach = max(REACH, np.abs(logs - logs.mean()).max() / logs.std() + 1)
        scores = np.linspace(-reach, reach, LOG_KNOTS)
        values = zero + np.exp(logs.mean() + logs.std() * scores)
        return cls(
            scores, values, float(np.nanmin(cells)), float(np.nanmax(cells)), estimated=False
        )

    @classmethod
    def estimate(
        cls, cells: Floats, limits: Floats | None, zero: float, logarithmic: bool = False
    ) -> Self:
        """From the observed cells, and any censored ones' limits. `zero` is the user's 0, and a
        `logarithmic` column never reaches it."""
        zero = zero if np.nanmin(cells) >= zero else -np.inf
        if limits is not None:
            cells, limits = _without_strays(cells, limits)
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        piled = are_piles(counts)
        below, masses, above = _with_censored(values, counts.astype(float), limits)
        ends = np.array([below, above])
        edges, means = _mean_scores(np.concatenate([ends[:1], masses, ends[1:]]) + 1e-12)
        edges, means = edges[1:-1].clip(-REACH, REACH), means[1:-1].clip(-REACH, REACH)
        shares = masses / (masses.sum() + ends.sum())
        inner = edges * _density(edges)
        lost = (shares * (1 - means**2) - np.diff(inner))[piled].sum()
        cell = np.round(means / KNOT_SPACING)
        kept = piled | np.append(True, np.diff(cell) > 0)
        kept[-1] = True
        low, high = np.where(piled, edges[:-1], means), np.where(piled, edges[1:], means)
        both = np.column_stack([kept, piled]).ravel()
        scores, knots = np.column_stack([low, high]).ravel()[both], values.repeat(2)[both]
        chances = _power_chances(means, values - zero, masses, ends, logarithmic)
        power = float(chances @ POWERS)
        tails = tuple(
            Tail(side, float(scores[k]), _doubt(means, values, zero, side, chances))
            for k, side in ((0, -1), (-1, 1))
            if ends[k] > 0
        )
        lower, upper = (
            _tail(means, values, zero, side, power, ends[k] > 0) for k, side in enumerate((-1, 1))
        )
        lower, upper = lower[:, lower[0] < scores[0]][:, ::-1], upper[:, upper[0] > scores[-1]]
        scores, knots = np.hstack([lower, [scores, knots], upper])
        lowest = knots[0] if below else values[0]
        highest = knots[-1] if above else values[-1]
        intervals = bool(lost > LOST_VARIANCE)
        return cls(scores, knots, float(lowest), float(highest), intervals, tails=tails)

    def stretched(self, side: int, step: float) -> Self:
        """With this step added to the `stretch` of one tail."""
        (tail,), beyond = (own for own in self.tails if own.side == side), np.exp(-step)
        distances = self.scores - tail.edge
        scores = np.where(side * distances > 0, tail.edge + beyond * distances, self.scores)
        moved = replace(tail, stretch=tail.stretch + step)
        return replace(
            self, scores=scores, tails=tuple(moved if own is tail else own for own in self.tails)
        )

    def to_record(self) -> dict[str, Any]:
        """Plain values for `model.json`."""
        knots = {"scores": self.scores.tolist(), "values": self.values.tolist()}
        return knots | {key: getattr(self, key) for key in _STORED}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        knots = np.array(record["scores"]), np.array(record["values"])
        return cls(*knots, *(record[key] for key in _STORED))

    def within_range(self) -> Self:
        """The map that stops at the observed range."""
        inside = (self.values >= self.lowest) & (self.values <= self.highest)
        return replace(self, scores=self.scores[inside], values=self.values[inside])

    @cached_property
    def table(self) -> Floats:
        """The first and the last score, and then the values at evenly spaced ones between."""
        grid = np.linspace(self.scores[0], self.scores[-1], TABLE_SIZE)
        return np.append(grid[[0, -1]], np.interp(grid, self.scores, self.values))

    def to_intervals(self, low: Floats, high: Floats) -> Floats:
        """The scores of the cells between two values, as a lower and an upper limit. Both limits
        are the same for one value that is not a pile. A pile at a limit is not within it."""
        limits = []
        for cells, side in ((low, -1), (high, 1)):
            cells = cells.clip(self.values[0], self.values[-1])
            sides = np.where(low < high, -side, side)
            knot = self.values.searchsorted(cells + SAME * sides) - (sides > 0)
            knot = knot.clip(0, len(self.values) - 1)
            on_knot = np.abs(self.values[knot] - cells) <= SAME
            limits.append(
                np.where(on_knot, self.scores[knot], np.interp(cells, self.values, self.scores))
            )
        lower, upper = limits
        wide = (lower < upper) | (low < high)
        lower[wide & (lower <= self.scores[0]) | np.isneginf(low)] = -np.inf
        upper[wide & (upper >= self.scores[-1]) | np.isposinf(high)] = np.inf
        return np.column_stack([lower, upper])


def mean_scores(intervals: Floats) -> Floats:
    """The mean of a standard normal within each interval."""
    low, high = intervals.T
    mass = ndtr(high) - ndtr(low)
    narrow = ~(mass > 1e-9)
    inside = np.where(np.isfinite(low), low, high)
    return np.where(narrow, inside, (_density(low) - _density(high)) / np.where(narrow, 1.0, mass))


def _without_strays(cells: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Censor whatever lies past a limit, if it is too little to show the distribution there.

    A laboratory may report the odd value under its limit. Turnbull's estimate would give that one
    the mass of every censored cell.
    """
    for place, side in ((1, -1), (0, 1)):
        outward, bounds = side * cells, side * limits[:, place]
        for limit, count in zip(
            *np.unique(bounds[np.isfinite(bounds)], return_counts=True), strict=True
        ):
            past = (outward > limit + SAME) | (bounds > limit + SAME)
            few = past.sum() < max(FEWEST_PAST, count / 2)
            if few and len(np.unique(cells[outward <= limit + SAME])) > 1:
                cells, limits = np.where(past, np.nan, cells), limits.copy()
                limits[past, place] = side * limit
                break
    return cells, limits


def _with_censored(
    values: Floats, counts: Floats, limits: Floats | None
) -> tuple[float, Floats, float]:
    """The expected counts below, at and above the observed values, by the self-consistency of
    Turnbull (1976)."""
    if limits is None or not np.isfinite(limits).any():
        return 0.0, counts, 0.0
    limits, sizes = np.unique(limits[np.isfinite(limits).any(axis=1)], axis=0, return_counts=True)
    places = np.concatenate([[-1e300], values, [1e300]])
    first, last = places.searchsorted(limits[:, 0] + SAME), places.searchsorted(limits[:, 1] - SAME)
    first, last = first.clip(max=len(places) - 1), np.maximum(last, first + 1).clip(max=len(places))
    seen = np.pad(counts, 1)
    masses = seen + np.pad(np.zeros(len(counts)), 1, constant_values=1.0)
    # Mass goes beyond the observed values only for a limit that has none of them inside it.
    masses[0] *= (last <= 1).any()
    masses[-1] *= (first >= len(places) - 1).any()
    for _ in range(200):
        totals = np.append(0.0, masses.cumsum())
        rates = sizes / np.maximum(totals[last] - totals[first], 1e-12)
        change = np.bincount(first, rates, len(totals)) - np.bincount(last, rates, len(totals))
        masses = seen + masses * change.cumsum()[:-1].clip(0)
    return float(masses[0]), masses[1:-1], float(masses[-1])


def _power_chances(
    scores: Floats, values: Floats, masses: Floats, ends: Floats, logarithmic: bool
) -> Floats:
    """Of the scale on which a positive column is normal: 0 for its logarithm, or 1.

    Beyond a limit much hangs on it, so there it is the posterior over the powers between.
    """
    if not 0 < values[0] < np.inf or len(values) < 3:
        return 1.0 * (POWERS == 1)
    if logarithmic:
        return 1.0 * (POWERS == 0)
    if not ends.any():
        fits = [np.corrcoef(scores, own)[0, 1] for own in (np.log(values), values)]
        return 1.0 * (POWERS == 1) if fits[0] <= fits[1] else 1.0 * (POWERS == 0)
    scaled = boxcox(values[:, None], POWERS)
    slopes, centres = np.polyfit(scores, scaled, 1, w=np.sqrt(masses))
    z = (scaled - centres) / slopes
    fits = masses @ ((POWERS - 1) * np.log(values)[:, None] - np.log(slopes) - z**2 / 2)
    fits += ends @ log_ndtr([1.5 * z[0] - 0.5 * z[1], 0.5 * z[-2] - 1.5 * z[-1]])
    return np.asarray(softmax(fits + np.log(POWER_PRIOR)))


def _doubt(scores: Floats, values: Floats, zero: float, side: int, chances: Floats) -> float:
    """How the powers differ on the score of a value one step out."""
    edge = scores[-1 if side > 0 else 0]

    def tail(power: float) -> Floats:
        own = _tail(scores, values, zero, side, power, censored=True)
        return side * (np.c_[[edge, values[-1 if side > 0 else 0]], own] - [[edge], [0]])

    usual, likely = tail(float(chances @ POWERS)), chances > 1e-3
    reached = [np.interp(1.0, *tail(power)) for power in POWERS[likely]]
    stretches = np.log(np.interp(reached, usual[1], usual[0]).clip(0.2, 5))
    return float(np.sqrt(chances[likely] @ stretches**2))


def _tail(
    scores: Floats, values: Floats, zero: float, side: int, power: float, censored: bool
) -> Floats:
    """Scores and values outwards from the last observed one.

    They continue the outer part of the quantile plot, on the scale of Box and Cox's `power`. They
    go far, since a missing value may: an outcome that no value could explain would otherwise be
    blamed on the slopes.
    """
    scaled = values if power == 1 else boxcox(values - zero, power)
    end = -1 if side > 0 else 0
    inner = scores[end] - side * min(1.5, (scores[-1] - scores[0]) / 2)
    slope = (scaled[end] - np.interp(inner, scores, scaled)) / (scores[end] - inner or 1.0)
    beyond = np.linspace(scores[end], side * REACH, 13)[1:]
    reached = scaled[end] + slope * (beyond - scores[end])
    if power < 1:
        reached = zero + np.nan_to_num(inv_boxcox(reached, power))
    room = (values[-1] - values[0]) * (50 if censored else 5)
    reached = reached.clip(max(values[0] - room, zero), values[-1] + room)
    moving = np.abs(np.diff(reached, prepend=values[end])) > 1e-8
    return np.array([beyond, reached])[:, moving]
