"""Under competing events: the cumulative incidence at given times, and the time lost to the event
till then, which is the area under it (Andersen, 2013)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.effects.cases import Cases
from missel.effects.measure import Linearised, Measure
from missel.effects.survival import Hazard
from missel.likelihood.fit import JointFit

MOST_STEPS = 200
"""The jumps at more times are joined into so many steps."""
AT_ONCE = 500
"""How many cases are held together."""


@dataclass(frozen=True)
class Incidence(Measure):
    """Both are sums of a case's chances of the event in each step, as `families.cox.incidence` has
    them. They vary with every cause's coefficients and baseline."""

    fit: JointFit
    cases: Cases
    times: Floats

    @property
    def quantities(self) -> pd.DataFrame:
        rows = [("risk", time, 0, 1) for time in self.times]
        rows += [("time lost", time, 0, time) for time in self.times]
        return pd.DataFrame(rows, columns=["measure", "time", "low", "high"])

    @cached_property
    def _hazards(self) -> list[Hazard]:
        return [Hazard(equation, self.cases) for equation in self.fit.model.hazards]

    @cached_property
    def _of_rivals(self) -> Floats:
        """Each row's influence on their coefficients."""
        fit, columns = self.fit, self.fit.bread.of_rivals
        assert columns is not None
        return fit.objective.influences(fit.model, replace(fit.bread, sensitivity=columns))

    def linearised(self, values: Floats, shares: Floats) -> Linearised:
        hazards, size = self._hazards, 2 * len(self.times)
        xs, etas = zip(*(own.predictor(values) for own in hazards), strict=True)
        risks, strata = np.exp(etas), self.fit.design.follow_up.stratum[self.cases.rows]
        predictions, slopes = np.zeros((len(values), size)), np.zeros((*risks.shape, size))
        in_jumps = [np.zeros((len(own.baseline.jumps), size)) for own in hazards]
        for stratum in np.unique(strata[~np.isnan(strata)]):
            places, steps, rises, counts = self._steps(stratum)
            cases, in_rises = np.flatnonzero(strata == stratum), np.zeros((*rises.shape, size))
            for own in np.split(cases, range(AT_ONCE, len(cases), AT_ONCE)):
                predictions[own], in_hazards = _incidence(
                    risks[:, own, None] * rises[:, None], counts
                )
                in_hazards *= (risks[:, own] * shares[own])[:, :, None, None]
                slopes[:, own] = np.einsum("kijq,kj->kiq", in_hazards, rises)
                in_rises += in_hazards.sum(axis=1)
            for k, at in enumerate(places):
                in_jumps[k][at] = in_rises[k, steps[k]] * hazards[k].baseline.jumps[at, None]
        parts = zip(hazards, xs, slopes, in_jumps, strict=True)
        (gradient, *others), by_case = zip(*starmap(Hazard.linearised, parts), strict=True)
        return Linearised(predictions, gradient, sum(by_case), self._of_rivals @ np.vstack(others))

    def _steps(self, stratum: float) -> tuple[list[Bools], list[Ints], Floats, Floats]:
        """By cause: its jumps, the step of each, and its rise in each step. Last, what the event
        counts in each quantity if it comes in a step."""
        found = [own.jumps_in(stratum, self.times.max()) for own in self._hazards]
        clock = np.unique(np.concatenate([times for _, times in found]))
        ends = np.union1d(clock[:: len(clock) // MOST_STEPS + 1], self.times)
        steps = [ends.searchsorted(times) for _, times in found]
        jumps = [own.baseline.jumps[at] for own, (at, _) in zip(self._hazards, found, strict=True)]
        rises = np.array(
            [np.bincount(*own, len(ends)) for own in zip(steps, jumps, strict=True)], float
        )
        when = np.bincount(steps[0], jumps[0] * found[0][1], len(ends)) / (rises[0] + 1e-300)
        reached = ends[:, None] <= self.times
        counts = np.hstack([reached, reached * (self.times - when[:, None])])
        return [at for at, _ in found], steps, rises, counts


def _incidence(hazards: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """From the hazards by cause, case and step: each case's quantities, and their slopes."""
    total = np.maximum(hazards.sum(axis=0), 1e-8)
    free, leaving = np.exp(total - total.cumsum(axis=1)), -np.expm1(-total) / total
    parts = (free * leaving * hazards[0])[:, :, None] * counts
    quantities = parts.sum(axis=1)
    # Any hazard takes from the event's share of its own step, and from all that would come later.
    within = free * hazards[0] * (np.exp(-total) - leaving) / total
    common = within[:, :, None] * counts - (quantities[:, None] - parts.cumsum(axis=1))
    slopes = np.repeat(common[None], len(hazards), axis=0)
    slopes[0] += (free * leaving)[:, :, None] * counts
    return quantities, slopes
