"""The observed values as EM reads them: sorted, counted and, if there are many, grouped."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from missel.arrays import Floats
from missel.mixtures.kernels import expect, run_em
from missel.mixtures.model import Model

_GROUPS = 200
_LEAST_SD_IN_STEPS = 0.75
"""On a grid, a normal density this wide sums to one within 3e-5 wherever its mean lies. A narrower
one gains likelihood merely by sitting on a tied value."""


@dataclass(frozen=True)
class Tally:
    """Distinct values in rising order, with how many rows hold each."""

    values: Floats
    counts: Floats
    poisson: bool
    least_variance: float
    scatter: float = 0.0
    """The sum of squares within groups, which `values` no longer show."""

    @classmethod
    def of(cls, y: Floats, poisson: bool) -> Self:
        values, counts = np.unique(y, return_counts=True)
        gaps = np.diff(values)
        gaps = np.sort(gaps[gaps > 1e-14])  # Smaller ones are rounding error in tied values.
        step = gaps[(len(gaps) - 1) // 2] if len(gaps) else 1.0
        least = min((_LEAST_SD_IN_STEPS * step) ** 2, y.var() or np.inf)
        return cls(values.astype(float), counts.astype(float), poisson, float(least))

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def grouped(self) -> Self:
        """At most 600 narrow groups, so that a search costs the same for any number of rows.

        Cuts at even ranks keep the groups narrow where values crowd, and cuts at even distances
        and in the widest gaps keep them so in the tails.
        """
        values = self.values
        if len(values) <= 3 * _GROUPS:
            return self
        cuts = [
            np.arange(_GROUPS) * len(values) // _GROUPS,
            np.searchsorted(values, np.linspace(values[0], values[-1], _GROUPS, endpoint=False)),
            np.argpartition(np.diff(values), -_GROUPS // 4)[-_GROUPS // 4 :] + 1,
        ]
        firsts = np.unique(np.concatenate(cuts))
        counts = np.add.reduceat(self.counts, firsts)
        means = np.add.reduceat(self.counts * values, firsts) / counts
        residuals = values - np.repeat(means, np.diff(firsts, append=len(values)))
        scatter = 0.0 if self.poisson else float(self.counts @ residuals**2)
        return replace(self, values=means, counts=counts, scatter=scatter)

    @cached_property
    def _constant(self) -> float:
        if self.poisson:
            return -float(self.counts @ gammaln(self.values + 1))
        return -self.n * float(np.log(2 * np.pi)) / 2

    def log_likelihood(self, model: Model) -> float:
        sizes, targets = np.empty((2, len(model.means)))
        fit, _ = expect(self.values, self.counts, model.state, self.poisson, sizes, targets)
        return fit + self._constant - self.scatter / (2 * model.variance)

    def spread_start(self, order: int) -> Model:
        """The thesis's start: even weights, even quantiles, and the middle half's variance."""
        y = np.repeat(self.values, self.counts.astype(np.int64))
        means = np.quantile(y, (np.arange(order) + 0.5) / order)
        weights = np.full(order, 1 / order)
        if self.poisson:  # Counts tie, and EM can neither part equal means nor leave zero.
            return Model(means + np.linspace(0.05, 0.3, order), weights, 1.0, True)
        middle = y[len(y) // 4 : len(y) - len(y) // 4]
        return Model(means, weights, max(float(middle.var()), self.least_variance), False)

    def fit(
        self,
        start: Model,
        *,
        balance: float = 0.0,
        level: float = 0.0,
        gain: float = 0.0,
        tolerance: float = 5e-6,
        cycles: int = 500,
        plain_cycles: int = 0,
    ) -> tuple[Model, bool]:
        """Climb the log-likelihood plus `balance * sum(log weights) - gain * sum(scad(gaps))`.

        The second value tells whether EM converged.
        """
        state = start.state
        data = (self.values, self.counts, self.poisson, self.scatter, self.least_variance)
        limits = (tolerance * self.n**0.5, cycles, plain_cycles)
        converged = run_em(*data, balance, level, gain, state, *limits)
        return Model.from_state(state, self.poisson), converged
