"""Tests and intervals for a normal or t estimate that is reported only if it falls in some region.

All is in units of the standard error. With a gap in the middle and both tails in the region, every
interval is finite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from missel.arrays import Bools, Floats

ALPHA = 0.05
GRID = 12
FAR = 6.0
"""A region's edge so far from the estimate has no bearing on its interval."""


@dataclass(frozen=True)
class Truncated:
    estimate: float
    region: Floats
    """One row a stretch, with its two ends. The first and the last are unbounded."""
    df: float | None

    def tails(self, means: Floats) -> tuple[Floats, Floats]:
        """Under each mean, the chances that a reported estimate is below this one, and above."""
        ends = self.region[:, :, None] - means
        below = self._mass(np.minimum(ends, self.estimate - means))
        above = self._mass(np.maximum(ends, self.estimate - means))
        total = below + above + 1e-300
        return below / total, above / total

    def p_value(self) -> float:
        """Twice the chance of an estimate further out on its own side of zero."""
        return min(2 * float(self.tails(np.zeros(1))[int(self.estimate > 0)][0]), 1.0)

    def reported(self) -> Floats:
        """The `limits`, kept from contradicting the data.

        At the very edge of a lopsided gap they fall to the far side of zero. So the estimate stops
        at zero, and the interval is widened to hold the plain estimate.
        """
        median, low, high = self.limits()
        median = median if median * self.estimate > 0 else 0.0
        return np.array([median, min(low, self.estimate), max(high, self.estimate)])

    def limits(self) -> Floats:
        """The median-unbiased estimate, and the two ends of the equal-tailed interval."""
        reach = float(ndtri(1 - ALPHA / 2) if self.df is None else stdtrit(self.df, 1 - ALPHA / 2))
        edges = self.region[np.isfinite(self.region)] - self.estimate
        if np.abs(edges).min(initial=np.inf) > reach + FAR:
            return self.estimate + np.array([0.0, -reach, reach])
        if edges[np.abs(edges).argmin()] > 0:  # Deep in a gap, the tail that vanishes is `above`.
            return -Truncated(-self.estimate, -self.region[::-1, ::-1], self.df).limits()[[0, 2, 1]]
        chances = np.array([0.5, ALPHA / 2, 1 - ALPHA / 2])
        low = np.full(3, self.estimate + edges.min() - 2 * reach)
        high = np.full(3, self.estimate + max(edges.max(), 0.0) + 2 * reach)
        for _ in range(3):
            means = np.linspace(low, high, GRID)
            excess = self.tails(means.ravel())[1].reshape(GRID, 3) - chances
            first = np.clip((excess < 0).sum(axis=0), 1, GRID - 1), np.arange(3)
            last = first[0] - 1, first[1]
            low, high = means[last], means[first]
        share = excess[last] / np.minimum(excess[last] - excess[first], -1e-300)
        return np.asarray(low + (high - low) * share.clip(0, 1))

    def _mass(self, ends: Floats) -> Floats:
        """The chance of these stretches, each taken from the tail in which it loses no digits."""
        sides = np.where(ends[:, :1] > 0, -ends[:, ::-1], ends)
        below = ndtr(sides) if self.df is None else stdtr(self.df, sides)
        return np.asarray((below[:, 1] - below[:, 0]).sum(axis=0))


def region_between(edges: Floats, inside: Bools) -> Floats:
    """The region made of those stretches between sorted edges that are `inside`, and both tails."""
    ends = np.concatenate([[-np.inf], edges, [np.inf]])
    kept = np.concatenate([[True], inside, [True]])[: len(ends) - 1]
    return ends[np.flatnonzero(np.diff(np.pad(kept, 1)))].reshape(-1, 2)
