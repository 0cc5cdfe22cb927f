"""Survival to a horizon, as a binary outcome whose weights allow for censoring.

A row stands for its share of the Kaplan-Meier estimate. Without delayed entry, that is the inverse
of the chance of being still uncensored (Graf and others, 1999).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import kaplan_meier
from missel.families.cox.risk_sets import RiskSets


@dataclass(frozen=True)
class Horizon:
    """What became of some rows by a time. One that was censored before it is none of these."""

    failed: Bools
    ended: Bools
    """By the event or by a competing one."""
    survived: Bools
    sets: RiskSets
    """Of those that ended."""

    @classmethod
    def of(cls, status: Floats, follow_up: FollowUp, time: float) -> Self:
        ended = (follow_up.any_event(status) == 1) & (follow_up.time <= time)
        survived = (follow_up.entry < time) & (follow_up.time >= time) & ~ended
        sets = RiskSets.of(1.0 * ended, follow_up.within())
        return cls(ended & (status == 1), ended, survived, sets)

    def shares(self, weights: Floats) -> Floats:
        """They add up to one, and those of the rows that failed to the cumulative incidence."""
        survival, ties = np.append(1.0, kaplan_meier(self.sets, weights)), self.sets.failed_in
        shares, tied = np.zeros(len(weights)), np.bincount(ties + 1, weights)[1:]
        shares[self.ended] = (-np.diff(survival) / tied)[ties[self.ended]]
        if self.survived.any():
            shares[self.survived] = survival[-1] / weights[self.survived].sum()
        return shares * weights
