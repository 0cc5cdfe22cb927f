"""The baseline hazard, as a nuisance that is profiled out (Murphy and van der Vaart, 2000).

Given its jumps, a row's likelihood is a Poisson kernel in its status, whose offset is the log of
its cumulative baseline hazard. Without holes, the profile likelihood is Cox's partial likelihood.

Competing causes each have a baseline. A hole ties a row's hazards together, so those are maximised
as one, `stacked`, which has each row once for each cause.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Floats
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.risk_sets import RiskSets

TINY = 1e-130
"""The cumulative hazard of a row that leaves before any event. Its square is still a number."""
LARGEST_PREDICTOR = 200.0
CERTAIN = 100.0
"""A row with a larger linear predictor is as sure to fail first as one with this."""
AT_ONCE = 64
"""How many parameters are worked on together, which bounds the temporary arrays."""
LAST_STEP = 1e-6
"""A Newton step that gains less than this leaves an error that is lost in rounding."""

Integrals = Callable[["Baseline"], tuple[Floats, Floats, Floats]]
"""Each row's log-likelihood under a baseline, its slope in the offset, and minus its curvature. The
last has a column for each cause."""


@dataclass(frozen=True)
class Baseline:
    """The baseline hazard of one design. Arrays have an entry a row, in the design's order."""

    risk_sets: RiskSets
    jumps: Floats
    """One entry an event."""
    offsets: Floats
    """The log of each row's cumulative baseline hazard."""
    constants: Floats
    """What turns a row's Poisson kernel into its share of the profile likelihood."""
    excess: Floats | float = 0.0
    """What is taken from a linear predictor beyond `CERTAIN`, so that it cannot overflow."""

    @property
    def shifts(self) -> Floats:
        """What is added to each row's linear predictor."""
        return self.offsets - self.excess

    def capping(self, linear_predictor: Floats) -> Self:
        return replace(self, excess=np.maximum(linear_predictor - CERTAIN, 0.0))

    @classmethod
    def unfitted(cls, status: Floats, follow_up: FollowUp) -> Self:
        zeros = np.zeros(len(status))
        return cls(RiskSets.of(status, follow_up), np.zeros(0), zeros, zeros)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        arrays = ((b.jumps, b.offsets, b.constants, b.excess + 0 * b.offsets) for b in parts)
        sets = RiskSets.stacked([own.risk_sets for own in parts])
        return cls(sets, *map(np.concatenate, zip(*arrays, strict=True)))

    def unstacked(self, parts: Sequence[Self]) -> list[Self]:
        """Those that it was stacked from, with its jumps."""
        jumps = np.split(self.jumps, np.cumsum([len(own.jumps) for own in parts[:-1]], dtype=int))
        offsets, constants = (own.reshape(len(parts), -1) for own in (self.offsets, self.constants))
        return [
            replace(own, jumps=jumps[k], offsets=offsets[k], constants=constants[k])
            for k, own in enumerate(parts)
        ]

    @property
    def status(self) -> Floats:
        return (self.risk_sets.failed_in >= 0).astype(float)

    def given(self, linear_predictor: Floats, weights: Floats) -> Self:
        """The maximum when every linear predictor is known: Breslow's estimate, or Efron's."""
        sets, events = self.risk_sets, self.risk_sets.events(weights)
        risks = np.exp(linear_predictor.clip(-LARGEST_PREDICTOR, CERTAIN))
        jumps = events / np.maximum(sets.at_risk(weights * risks), TINY)
        return self.capping(linear_predictor)._at(jumps, events)

    def maximised(self, integrals: Integrals, weights: Floats) -> Self:
        """The maximum when holes leave them uncertain, by Newton's method in the log jumps."""
        sets, events, status = self.risk_sets, self.risk_sets.events(weights), self.status
        current, reached, safe = self._at(self.jumps, events), -np.inf, None
        for _ in range(100):
            values, slopes, curvatures = integrals(current)
            value = float(weights @ values)
            if safe is not None and not value >= reached - 1e-9 * abs(reached):
                current, safe = self._at(safe, events), None  # EM's step, which cannot descend.
                continue
            fitted, hazards = weights * (status - slopes), np.exp(current.offsets)
            expected = np.maximum(current.jumps * sets.at_risk(fitted / hazards), TINY)
            right = expected * np.log(events / expected)
            variances = _variances(fitted, weights[:, None] * curvatures)
            step = current._solve(expected, variances, right, 1e-5)
            reached, safe = value, current.jumps * events / expected
            jumps = current.jumps * np.exp(step.clip(-5, 5)) if step.any() else safe
            current = self._at(jumps, events)
            if not right @ (right / expected) > LAST_STEP:
                break
        return current

    def _at(self, jumps: Floats, events: Floats) -> Self:
        sets = self.risk_sets
        offsets = np.log(np.maximum(sets.expose(jumps), TINY))
        constants = sets.at_event(np.log(jumps / events) + 1) - self.status * offsets
        return replace(self, jumps=jumps, offsets=offsets, constants=constants)

    def _solve(self, expected: Floats, variances: Floats, right: Floats, error: float) -> Floats:
        """Divide by the information on the log jumps. `variances` are as `_variances` gives."""
        jumps, count = self.jumps, variances.shape[1]
        others = np.tile(self.offsets.reshape(count, -1).T, (count, 1))
        by_row = variances * np.exp(-self.offsets[:, None] - others)
        return self.risk_sets.solve(expected / jumps**2, by_row, right / jumps, error) / jumps

    def moves(self, direction: Floats) -> Floats:
        """How far each row's offset moves with the log jumps."""
        return self.risk_sets.expose(self.jumps * direction) * np.exp(-self.offsets)

    def centred(self, x: Floats, curvatures: Floats) -> Floats:
        """Each row's regressors less their mean in the risk sets to which it is exposed."""
        risks = curvatures * np.exp(-self.offsets)
        totals = np.maximum(self.risk_sets.at_risk(risks), TINY)
        means = (self.moves(self.risk_sets.at_risk(risks * own) / totals) for own in x.T)
        return x - np.column_stack(list(means))

    def least_favourable(self, cross: Floats, variances: Floats, weights: Floats) -> Floats:
        """The direction in the log jumps that best stands in for another parameter.

        `cross` is each row's weighted information between its offset and that parameter.
        """
        right = self.jumps * self.risk_sets.at_risk(cross * np.exp(-self.offsets))
        return self._solve(self.risk_sets.events(weights), variances, right, 1e-6)

    def lost_information(
        self, cross: Floats, slopes: Floats, weights: Floats, intercepts: Sequence[int] = (0,)
    ) -> Floats:
        """What estimating the jumps takes from the information on some parameters.

        `cross` has a column for each, and among them each cause's intercept. The jumps absorb that,
        so it is given back an information of its own, which holds it and affects no other.
        """
        places = list(intercepts)
        variances = _variances(weights * (self.status - slopes), cross[:, places])
        lost = np.empty((cross.shape[1],) * 2)
        for first in range(0, len(lost), AT_ONCE):
            columns = cross[:, first : first + AT_ONCE].T
            moved = [self.moves(self.least_favourable(c, variances, weights)) for c in columns]
            lost[first : first + AT_ONCE] = np.array(moved) @ cross
        lost[places, places] -= (weights * self.status).reshape(len(places), -1).sum(axis=1) + 1
        return (lost + lost.T) / 2

    def nuisance_scores(
        self, cross: Floats, slopes: Floats, weights: Floats, intercepts: Sequence[int] = (0,)
    ) -> Floats:
        """Each row's score along the least favourable direction of each column of `cross`, which
        is as for `lost_information`. A row's efficient score is its own less this."""
        fitted, scores = self.status - slopes, np.empty(cross.shape)
        variances = _variances(weights * fitted, cross[:, list(intercepts)])
        for k, column in enumerate(cross.T):
            direction = self.least_favourable(column, variances, weights)
            scores[:, k] = self.risk_sets.at_event(direction) - fitted * self.moves(direction)
        return np.asarray(scores.reshape(len(intercepts), -1, cross.shape[1]).sum(axis=0))


def _variances(fitted: Floats, curvatures: Floats) -> Floats:
    """The weighted covariances of each row's cumulative hazard with that of each cause. Only holes
    make them uncertain."""
    count = curvatures.shape[1]
    return fitted[:, None] * np.eye(count).repeat(len(fitted) // count, axis=0) - curvatures
