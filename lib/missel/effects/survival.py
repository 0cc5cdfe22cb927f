"""Survival at given times and its restricted mean under Cox's model (Chen and Tsiatis, 2001)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.effects.cases import Cases
from missel.effects.measure import Linearised, Measure
from missel.families.cox.baseline import Baseline
from missel.likelihood.fit import JointFit
from missel.likelihood.model import Equation

SPACING = 0.01
"""Of the grid of linear predictors on which a survival curve's area is taken."""
REACH = 30.0
AT_ONCE = 2000
"""How many steps of the curves are held together."""


@dataclass(frozen=True)
class Hazard:
    """One cause's, as the cases estimate it."""

    equation: Equation
    cases: Cases

    def predictor(self, values: Floats) -> tuple[Floats, Floats]:
        """Its regressors for these cells, and its linear predictor."""
        x = replace(self.cases.design, formulas={}).matrix(values)[:, self.equation.predictors]
        return x, (x @ self.equation.flat).clip(-REACH, REACH)

    @cached_property
    def _observed(self) -> tuple[Floats, Floats]:
        """The cases' own regressors, and their hazards relative to the baseline."""
        x, eta = self.predictor(self.cases.values)
        return x, np.exp(eta)

    @cached_property
    def baseline(self) -> Baseline:
        """It is the fit's, but for the noise of the draws."""
        assert self.equation.baseline is not None
        mean = self.cases.by_row(self._observed[1]) / self.cases.copies
        return self.equation.baseline.given(np.log(mean), self.cases.design.weights)

    def jumps_in(self, stratum: float, until: float) -> tuple[Bools, Floats]:
        """Which of the jumps, and their times."""
        sets = self.baseline.risk_sets
        own = ((sets.strata == stratum) & (sets.times <= until))[sets.ties]
        return own, sets.times[sets.ties][own]

    def linearised(self, x: Floats, slopes: Floats, in_jumps: Floats) -> tuple[Floats, Floats]:
        """Some totals' gradient in the coefficients, and each case's influence through the
        baseline, from their slopes in the cases' linear predictors and in the log jumps."""
        baseline, sets, cases = self.baseline, self.baseline.risk_sets, self.cases
        # A jump is its events over its risk set, so a case moves it by being in either.
        per_event = in_jumps / sets.events(cases.design.weights)[:, None]
        observed, risks = self._observed
        failing = np.column_stack([sets.at_event(own) for own in per_event.T])[cases.rows]
        at_risk = sets.expose(per_event * baseline.jumps[:, None])[cases.rows] * risks[:, None]
        failing, at_risk = (own * cases.weights[:, None] for own in (failing, at_risk))
        gradient = x.T @ slopes - observed.T @ at_risk
        gradient[0] = 0.0  # The baseline absorbs the intercept.
        return gradient, failing - at_risk


@dataclass(frozen=True)
class Survival(Measure):
    """Both are sums over a case's curve: of its height at each time, and of its areas till then."""

    fit: JointFit
    cases: Cases
    times: Floats

    @property
    def quantities(self) -> pd.DataFrame:
        rows = [("survival", time, 0, 1) for time in self.times]
        rows += [("restricted mean", time, 0, time) for time in self.times]
        return pd.DataFrame(rows, columns=["measure", "time", "low", "high"])

    @cached_property
    def _hazard(self) -> Hazard:
        return Hazard(self.fit.model.outcome, self.cases)

    def linearised(self, values: Floats, shares: Floats) -> Linearised:
        hazard, strata = self._hazard, self.fit.design.follow_up.stratum[self.cases.rows]
        (x, eta), size = hazard.predictor(values), 2 * len(self.times)
        predictions, slopes = np.zeros((2, len(x), size))
        in_jumps = np.zeros((len(hazard.baseline.jumps), size))
        for stratum in np.unique(strata):
            own, (jumps, times) = strata == stratum, hazard.jumps_in(stratum, self.times.max())
            predictions[own], slopes[own], in_jumps[jumps] = self._in_stratum(
                eta[own], shares[own], times, hazard.baseline.jumps[jumps]
            )
        return Linearised(predictions, *hazard.linearised(x, slopes * shares[:, None], in_jumps))

    def _in_stratum(
        self, eta: Floats, shares: Floats, times: Floats, jumps: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The cases' predictions, their slopes in `eta`, and their total's in the log jumps."""
        edges, hazards = np.concatenate([[0], times, [np.inf]]), np.append(0.0, jumps.cumsum())
        at = (edges[:-1, None] <= self.times) & (self.times < edges[1:, None])
        widths = np.diff(np.minimum(edges[:, None], self.times), axis=0)
        counts = np.hstack([at, widths])  # What each step of a curve counts in each quantity.
        # The curves are those of a grid, between whose points each case is shared.
        below, part = np.divmod(eta / SPACING, 1.0)
        grid, places = np.unique([below, below + 1], return_inverse=True)
        places, parts = places.reshape(2, -1), np.array([1 - part, part])
        masses = np.bincount(places.ravel(), (parts * shares).ravel())
        risks, in_hazards = np.exp(SPACING * grid), np.empty(len(hazards))
        on_grid = np.zeros((2, len(grid), counts.shape[1]))
        for steps in (slice(k, k + AT_ONCE) for k in range(0, len(hazards), AT_ONCE)):
            curves = np.exp(-np.outer(risks, hazards[steps]))
            on_grid[0] += curves @ counts[steps]
            on_grid[1] -= risks[:, None] * (curves @ (counts[steps] * hazards[steps, None]))
            in_hazards[steps] = -(masses * risks) @ curves
        predictions, slopes = ((own[places] * parts[:, :, None]).sum(axis=0) for own in on_grid)
        later = (in_hazards[:, None] * counts)[::-1].cumsum(axis=0)[::-1]
        return predictions, slopes, jumps[:, None] * later[1:]
