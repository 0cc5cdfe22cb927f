"""Who is at risk at each event, as a linear map that costs one pass over the rows.

The baseline hazard has one jump for each event. Efron's (1977) rule cuts a time with `k` events
into `k` jumps, and exposes the rows that fail then by `1 - a / k` to jump `a = 0 .. k - 1`. With
`A` the rows' exposures to the jumps, `expose` multiplies by `A` and `at_risk` by its transpose.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.families.cox.follow_up import FollowUp
from missel.solvers.compiled import kernel

Layout = tuple[Ints, Ints, Ints, Ints, Ints, Floats]


@dataclass(frozen=True)
class RiskSets:
    """A *tie* is the events of one time and stratum. Ties and jumps are in the order of both."""

    start: Ints
    stop: Ints
    """A row is exposed to the jumps whose slots lie in `start + 1 .. stop`."""
    failed_in: Ints
    """Each row's tie, or -1 if it has no event."""
    slots: Ints
    """Each jump's place in a running sum, which skips a place before each stratum."""
    ties: Ints
    """Each jump's tie."""
    fractions: Floats
    """Each jump's `a / k`."""
    times: Floats
    strata: Ints
    """Of each tie."""

    @classmethod
    def of(cls, status: Floats, follow_up: FollowUp) -> Self:
        """A row whose status is missing is never at risk."""
        seen, failed = ~np.isnan(status), status == 1
        time, entry, stratum = np.where(
            seen, [follow_up.time, follow_up.entry, follow_up.stratum], 0.0
        )
        clock, strata = np.unique(time[failed]), stratum.astype(np.int64)
        enters, leaves = (
            strata * (len(clock) + 1) + clock.searchsorted(t, side="right") for t in (entry, time)
        )
        keys, tie_of, counts = np.unique(leaves[failed], return_inverse=True, return_counts=True)
        ties, before = np.arange(len(keys)).repeat(counts), np.append(0, counts.cumsum())
        start, stop = (before[keys.searchsorted(k, side="right")] for k in (enters, leaves))
        exposed, failed_in = start < stop, np.full(len(status), -1)
        failed_in[failed] = tie_of
        of_tie, ticks = np.divmod(keys, len(clock) + 1)
        jumps = np.arange(len(ties))
        return cls(
            exposed * (start + strata),
            exposed * (stop + strata),
            failed_in,
            jumps + of_tie[ties] + 1,
            ties,
            (jumps - before[ties]) / counts[ties],
            clock[ticks - 1],
            of_tie,
        )

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Those of several causes, with the rows, the ties and the jumps of one after another's."""
        fields, slots, ties = [], 0, 0
        for own in parts:
            failed_in = np.where(own.failed_in < 0, -1, own.failed_in + ties)
            shifted = own.start + slots, own.stop + slots, failed_in, own.slots + slots
            fields.append((*shifted, own.ties + ties, own.fractions, own.times, own.strata))
            slots, ties = slots + own.slots.max(initial=0) + 1, ties + len(own.times)
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    @property
    def _layout(self) -> Layout:
        return self.start, self.stop, self.failed_in, self.slots, self.ties, self.fractions

    def expose(self, by_jump: Floats) -> Floats:
        """Each row's sum over the jumps to which it is exposed, for a vector or each column."""
        if by_jump.ndim > 1:
            return np.column_stack([self.expose(column) for column in by_jump.T])
        return _expose(self._layout, np.ascontiguousarray(by_jump))

    def at_risk(self, by_row: Floats) -> Floats:
        """Each jump's sum over the rows that are exposed to it, for a vector or each column."""
        if by_row.ndim > 1:
            return np.column_stack([self.at_risk(column) for column in by_row.T])
        return _at_risk(self._layout, np.ascontiguousarray(by_row))

    def events(self, weights: Floats) -> Floats:
        """The weight of each jump's event: the mean of its tie's."""
        totals = np.bincount(self.failed_in + 1, weights, len(self.times) + 1)[1:]
        return (totals / np.bincount(self.ties))[self.ties]

    def at_event(self, by_jump: Floats) -> Floats:
        """For a row with an event, the mean over its tie's jumps. Zero for any other."""
        means = np.bincount(self.ties, by_jump) / np.bincount(self.ties)
        return np.append(means, 0.0)[self.failed_in]

    def solve(self, diagonal: Floats, by_row: Floats, right: Floats, tolerance: float) -> Floats:
        """Solve `(diag(diagonal) - A' V A) x = right`, to a relative error. `V` is `diag(by_row)`.
        For `stacked` causes `by_row` has a column each, which ties a row to its copy there."""
        by_row = np.ascontiguousarray(by_row.reshape(len(by_row), -1).T)
        return _solve(self._layout, diagonal, by_row, np.ascontiguousarray(right), tolerance)


@kernel
def _expose(layout: Layout, by_jump: Floats) -> Floats:
    start, stop, failed_in, slots, ties, fractions = layout
    running, spared = np.zeros(slots[-1] + 1 if len(slots) else 1), np.zeros(len(slots))
    for j in range(len(slots)):
        running[slots[j]] = running[slots[j] - 1] + by_jump[j]
        spared[ties[j]] += fractions[j] * by_jump[j]
    result = np.empty(len(start))
    for i in range(len(start)):
        result[i] = running[stop[i]] - running[start[i]]
        if failed_in[i] >= 0:
            result[i] -= spared[failed_in[i]]
    return result


@kernel
def _at_risk(layout: Layout, by_row: Floats) -> Floats:
    start, stop, failed_in, slots, ties, fractions = layout
    changes, failing = np.zeros(slots[-1] + 1 if len(slots) else 1), np.zeros(len(slots))
    for i in range(len(start)):
        if start[i] < stop[i]:
            changes[stop[i]] += by_row[i]
            changes[start[i]] -= by_row[i]
        if failed_in[i] >= 0:
            failing[failed_in[i]] += by_row[i]
    result, running, later = np.empty(len(slots)), 0.0, -1
    for j in range(len(slots) - 1, -1, -1):
        running = changes[slots[j]] + (running if later == slots[j] + 1 else 0.0)
        result[j], later = running - fractions[j] * failing[ties[j]], slots[j]
    return result


@kernel
def _tied(by_row: Floats, vector: Floats) -> Floats:
    result, n = np.zeros(len(vector)), len(vector) // len(by_row)
    for other in range(len(by_row)):
        for first in range(0, len(vector), n):
            for i in range(n):
                result[first + i] += by_row[other, first + i] * vector[other * n + i]
    return result


@kernel
def _solve(
    layout: Layout, diagonal: Floats, by_row: Floats, right: Floats, tolerance: float
) -> Floats:
    """Conjugate gradients, preconditioned by the diagonal. They take about ten steps."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = residual / diagonal
    size = (residual * direction).sum()
    enough = tolerance**2 * size
    for _ in range(200):
        if not size > enough:
            break
        image = diagonal * direction - _at_risk(layout, _tied(by_row, _expose(layout, direction)))
        curvature = (direction * image).sum()
        if not curvature > 0:
            break
        solution += size / curvature * direction
        residual -= size / curvature * image
        size, last = (residual * residual / diagonal).sum(), size
        direction = residual / diagonal + size / last * direction
    return solution
