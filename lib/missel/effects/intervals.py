"""Intervals for standardised means, and for their differences and ratios."""

from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from missel.arrays import Floats
from missel.design.survey import Survey
from missel.design.units import wald_table
from missel.estimates import variances
from missel.likelihood.fit import JointFit
from missel.likelihood.information.sandwich import sandwich

NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]


class Averages(NamedTuple):
    """Some quantities along the last axis, with what their errors are linear in."""

    values: Floats
    gradient: Floats
    """By entry of the estimates."""
    influences: Floats
    """By row."""


class Errors:
    """Standard errors and intervals of smooth functions of the means."""

    def __init__(self, fit: JointFit) -> None:
        design, self._estimates = fit.design, fit.estimates
        self._of_estimates = fit.objective.influences(fit.model, fit.bread)
        self._survey, self._between = design.survey, inf
        if design.has_random_intercept:
            units = design.units
            self._of_estimates = (self._of_estimates / np.bincount(units)[:, None])[units]
            self._survey, self._between = Survey(0 * units, units), max(units.max(), 1)

    def table(self, means: Averages) -> tuple[pd.DataFrame, Floats]:
        """Wald's, with the half-widths of its intervals.

        The estimates keep the covariance that the fit reports. The sandwich gives the rest, and its
        correlation with them.
        """
        contrasts, through = means.gradient.T, self._of_estimates @ means.gradient
        own = variances(contrasts, self._estimates.covariance)
        robust = self._variances(through)
        scales = np.sqrt(np.divide(own, robust, out=np.zeros(len(own)), where=robust > 0))
        errors = np.sqrt(self._variances(means.influences + scales * through))
        df, factors = self._estimates.freedom.of(contrasts)
        # What the sampling of groups adds rests on their number (Satterthwaite, 1946).
        if self._between < inf:
            share = np.divide(own, errors**2, out=np.ones(len(own)), where=errors > 0).clip(max=1)
            df = np.minimum(df, 1 / (share**2 / df + (1 - share) ** 2 / self._between + 1e-12))
        rows, widened = pd.DataFrame({"column": [""] * len(own)}), errors * np.sqrt(factors)
        table = wald_table(rows, means.values, widened, df).assign(std_error=errors)
        return table[NUMBERS], stdtrit(df, 0.975) * widened

    def _variances(self, influences: Floats) -> Floats:
        return sandwich(influences, self._survey).diagonal()


def compared(
    means: list[Averages], levels: list[str], quantities: pd.DataFrame, errors: Errors
) -> pd.DataFrame:
    """A mean's interval is taken on a scale that keeps it possible, and a ratio's by logarithms."""
    low, high = (quantities[end].to_numpy(float) for end in ("low", "high"))
    parts = []
    for level, own in zip(levels, means, strict=True):
        table, half = errors.table(own)
        with np.errstate(all="ignore"):
            share = own.values / high
            for limit, sign in (("ci_low", -1), ("ci_high", 1)):
                bounded = high * expit(logit(share) + sign * half / (own.values * (1 - share)))
                positive = own.values * np.exp(sign * half / own.values)
                found = np.select([high < np.inf, low == 0], [bounded, positive], table[limit])
                table[limit] = np.where(half > 1e-12 * np.abs(own.values), found, own.values)
        parts.append(table.assign(p_value=np.nan, statistic="mean", level=level))
    for level, own in zip(levels[1:], means[1:], strict=True):
        gap = Averages(*map(np.subtract, own, means[0]))
        parts.append(errors.table(gap)[0].assign(statistic="difference", level=level))
    for level, own in zip(levels[1:], means[1:], strict=True):
        table = errors.table(Averages(*map(np.subtract, _logged(own), _logged(means[0]))))[0]
        with np.errstate(over="ignore"):
            table[["estimate", "ci_low", "ci_high"]] = np.exp(
                table[["estimate", "ci_low", "ci_high"]]
            )
        table["std_error"] *= table["estimate"]
        table[(own.values <= 0) | (means[0].values <= 0)] = np.nan
        parts.append(table.assign(statistic="ratio", level=level))
    table = quantities.drop(columns=["low", "high"]).join(pd.concat(parts))
    return table.sort_index(kind="stable")


def _logged(means: Averages) -> Averages:
    values = np.where(means.values > 0, means.values, 1.0)
    return Averages(np.log(values), means.gradient / values, means.influences / values)
