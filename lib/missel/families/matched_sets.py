"""Matched sets, and the likelihood of who their cases are given how many (Breslow and Day, 1980).

It takes the place of a baseline hazard. Each row gets the offset at which its Poisson kernel has
the row's conditional chance of being a case as its mean, and so the conditional score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.families.cox.baseline import TINY, Baseline
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.risk_sets import RiskSets
from missel.families.exposure import Exposure
from missel.solvers.compiled import kernel

STEP = 1e-5
"""Of the central difference that gives the cases' covariance in sets with several."""


@dataclass(frozen=True)
class MatchedSets(Exposure):
    name: str
    """The column that names them."""
    codes: Ints

    @property
    def sets(self) -> Ints:
        return self.codes

    def take(self, rows: Ints | Bools) -> Self:
        """A set that is taken twice, as in a resample, is two sets."""
        codes = self.codes[rows]
        if rows.dtype.kind != "b" and np.bincount(rows).max(initial=0) > 1:
            repeats = pd.Series(rows).groupby(rows).cumcount().to_numpy()
            codes = codes + repeats * (self.codes.max() + 1)
        return replace(self, codes=codes)

    @property
    def at_risk(self) -> FollowUp:
        """As a survival outcome's, whose risk sets are these."""
        return FollowUp.of(np.ones(len(self.codes))).within(self.codes)

    def counts(self, y: Floats) -> tuple[Floats, Floats]:
        """Each set's cases and controls, by its code."""
        cases, controls = (np.bincount(self.codes, y == k).astype(float) for k in (1, 0))
        return cases, controls

    def informative(self, y: Floats) -> Bools:
        """The rows that have an outcome, in sets with both a case and a control."""
        cases, controls = self.counts(y)
        return np.asarray((cases * controls > 0)[self.codes] & ~np.isnan(y))


@dataclass(frozen=True, kw_only=True)
class SetIntercepts(Baseline):
    """Arrays by row have a column for each copy, if the linear predictors are of completed copies
    of the table."""

    members: Ints
    first: Ints
    """Informative set `s` has the rows `members[first[s]:first[s + 1]]`."""
    eta: Floats

    @classmethod
    def of(cls, y: Floats, sets: MatchedSets) -> Self:
        members = np.flatnonzero(sets.informative(y))
        members = members[np.argsort(sets.codes[members], kind="stable")]
        first = np.flatnonzero(np.diff(sets.codes[members], prepend=-1, append=-1))
        zeros, risk_sets = np.zeros(len(y)), RiskSets.of(y, sets.at_risk)
        first = first if len(first) else np.zeros(1, np.int64)
        return cls(risk_sets, zeros[:0], zeros, zeros, members=members, first=first, eta=zeros)

    def given(self, linear_predictor: Floats, weights: Floats) -> Self:
        """The rows of a set have one weight, which so has no bearing on its chances."""
        eta = linear_predictor.reshape(len(weights), -1)
        y, (chances, log_totals) = self.status[:, None], self._chances(eta)
        means, shares = y + 0 * eta, y * eta  # Where the outcomes are all alike, they are certain.
        means[self.members], sizes = chances, np.diff(self.first)
        shares[self.members] = (log_totals / sizes[:, None]).repeat(sizes, axis=0)
        offsets = np.log(np.maximum(means, TINY)) - eta
        constants, shape = means - y * offsets - shares, linear_predictor.shape
        return replace(
            self, offsets=offsets.reshape(shape), constants=constants.reshape(shape), eta=eta
        )

    def _chances(self, eta: Floats) -> tuple[Floats, Floats]:
        cases = self.totals(self.status[self.members]).astype(np.int64)
        return _conditional(self.first, cases, np.ascontiguousarray(eta[self.members]))

    def totals(self, by_member: Floats) -> Floats:
        return np.add.reduceat(by_member, self.first[:-1]) if len(by_member) else by_member

    def _spread(self, by_member: Floats) -> Floats:
        """Each member's total in its set."""
        return self.totals(by_member).repeat(np.diff(self.first), axis=0)

    def absorbed(self, x: Floats) -> Bools:
        """The regressors that never vary within a set, as the intercept does not."""
        leaders = self.members[self.first[:-1]].repeat(np.diff(self.first))
        return np.asarray(np.abs(x[self.members] - x[leaders]).max((0, 1), initial=0.0) < 1e-9)

    def scores(self, x: Floats, weights: Floats) -> Floats:
        """By set, copy and regressor. `x` is by row, copy and regressor."""
        residuals = self.status[self.members, None] - self._chances(self.eta)[0]
        return self.totals(x[self.members] * (residuals * weights[self.members, None])[:, :, None])

    def information(self, x: Floats, weights: Floats, eta: Floats) -> Floats:
        """The conditional likelihood's, as a mean over the copies: the covariance of the cases'
        total of `x`. One that is `absorbed` has none, and gets 1, which holds it where it is."""
        own, chances = x[self.members], self._chances(eta)[0][:, :, None]
        if self.status[self.members].sum() < len(self.first):  # One case a set: a multinomial.
            moves = chances * (own - self._spread(chances * own))
        else:
            steps = STEP * np.moveaxis(x, 2, 0)
            ends = [self._chances(eta + step)[0] - self._chances(eta - step)[0] for step in steps]
            moves = np.stack(ends, axis=2) / (2 * STEP)
        total = np.tensordot(own * weights[self.members, None, None], moves, ((0, 1), (0, 1)))
        held = self.absorbed(x)
        total[held] = total[:, held] = 0.0
        total[held, held] = x.shape[1]
        return np.asarray(total + total.T) / (2 * x.shape[1])

    def lost_information(
        self, cross: Floats, slopes: Floats, weights: Floats, intercepts: Sequence[int] = (0,)
    ) -> Floats:
        """With copies it is rough, since it takes each row at its mean."""
        x = cross / np.maximum(cross[:, :1], TINY)
        kept = self.information(x[:, None], weights, self.eta.mean(axis=1, keepdims=True))
        return np.asarray(x.T @ cross - kept)

    def nuisance_scores(
        self, cross: Floats, slopes: Floats, weights: Floats, intercepts: Sequence[int] = (0,)
    ) -> Floats:
        scores, totals = np.zeros(cross.shape), self._spread(cross[self.members])
        scores[self.members] = slopes[self.members, None] * totals / totals[:, :1]
        return scores


@kernel
def _conditional(first: Ints, cases: Ints, eta: Floats) -> tuple[Floats, Floats]:
    """Each row's chance of being among the cases, and each set's log denominator."""
    chances, log_totals = np.empty(eta.shape), np.empty((len(cases), eta.shape[1]))
    for s in range(len(cases)):
        start, stop = first[s], first[s + 1]
        for copy in range(eta.shape[1]):
            own, out = eta[start:stop, copy], chances[start:stop, copy]
            if cases[s] > 1:
                log_totals[s, copy] = _of_several(own, cases[s], out)
                continue
            top, total = own.max(), 0.0
            for i in range(len(own)):
                out[i] = np.exp(own[i] - top)
            for i in range(len(own)):
                total += out[i]
            for i in range(len(own)):
                out[i] /= total
            log_totals[s, copy] = top + np.log(total)
    return chances, log_totals


@kernel
def _of_several(eta: Floats, cases: int, chances: Floats) -> float:
    """The recursion of Gail, Lubin and Rubinstein (1981), on the chances of independent outcomes
    whose intercept makes this many cases likely. Nothing then overflows."""
    n, low, high = len(eta), -eta.max() - 20, -eta.min() + 20
    while high - low > 0.1:
        middle, expected = (low + high) / 2, 0.0
        for i in range(n):
            expected += 1 / (1 + np.exp(-eta[i] - middle))
        low, high = (low, middle) if expected > cases else (middle, high)
    p, q = 1 / (1 + np.exp(-eta - low)), 1 / (1 + np.exp(eta + low))
    before, after = np.zeros((n + 1, cases + 1)), np.zeros(cases + 1)
    before[0, 0] = after[0] = 1.0
    for i in range(n):
        before[i + 1, 0] = before[i, 0] * q[i]
        for k in range(1, cases + 1):
            before[i + 1, k] = before[i, k] * q[i] + before[i, k - 1] * p[i]
    log_total = np.log(before[n, cases]) - cases * low
    for i in range(n - 1, -1, -1):
        others = 0.0
        for k in range(cases):
            others += before[i, k] * after[cases - 1 - k]
        chances[i] = p[i] * others / before[n, cases]
        for k in range(cases, 0, -1):
            after[k] = after[k] * q[i] + after[k - 1] * p[i]
        after[0] *= q[i]
        log_total += np.logaddexp(0.0, eta[i] + low)
    return float(log_total)
