"""What a stored model knows of its own errors, which is what an interval for a prediction needs."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.estimates import Estimates
from missel.families.cox.baseline import TINY
from missel.families.cox.curves import CumulativeHazard
from missel.likelihood.estep.exact import Posterior, posterior
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.likelihood.profile import over_rows

MOST_RUNS, FEWEST_IN_RUN = 25, 5


@dataclass(frozen=True)
class HazardErrors:
    """Of a baseline hazard, whose steps they follow (Tsiatis, 1981)."""

    variances: Floats
    """Each step's, were the coefficients known."""
    runs: Ints
    """Neighbouring steps share their slopes, so that no risk set of one patient is stored."""
    slopes: Floats
    """By run and coefficient: the slope of its log hazard."""

    @classmethod
    def of(cls, fit: JointFit, model: JointModel) -> Self:
        """Of the baseline of a model of the fit's rows."""
        baseline = model.outcome.baseline
        assert baseline is not None

        def hazards(post: Posterior) -> Floats:
            """Each row's cumulative hazard times its regressors, given all that was observed."""
            expected = np.nan_to_num(post.chunk.responses[0]) - post.g[1]
            regressors = post.expected_regressors().take(model.outcome.predictors, axis=1)
            return post.chunk.total(regressors * (post.weights * expected)[:, None])

        by_row = over_rows(fit.design, (posterior(chunk, model) for chunk in fit.chunks), hazards)
        sets, jumps = baseline.risk_sets, baseline.jumps
        totals, runs = sets.at_risk(by_row * np.exp(-baseline.offsets)[:, None]), _runs(sets.strata)
        means, own = totals / np.maximum(totals[:, :1], TINY), runs[sets.ties]
        slopes = [-np.bincount(own, jumps * mean) / np.bincount(own, jumps) for mean in means.T]
        return cls(np.bincount(sets.ties, jumps**2).astype(float), runs, np.column_stack(slopes))

    def following(self, hazard: CumulativeHazard, change: Floats) -> CumulativeHazard:
        """The hazard that suits the coefficients after a small change."""
        return replace(hazard, steps=hazard.steps * np.exp(self.slopes @ change)[self.runs])

    def raised(self, hazard: CumulativeHazard, share: float) -> CumulativeHazard:
        """With its total up to each time higher by a share of that total's standard error."""
        parts = np.split(self.variances, np.flatnonzero(np.diff(hazard.strata)) + 1)
        rises = np.concatenate([np.diff(np.sqrt(own.cumsum()), prepend=0.0) for own in parts])
        return replace(hazard, steps=hazard.steps + share * rises)


def _runs(strata: Ints) -> Ints:
    sizes = np.bincount(strata)
    counts = (sizes // FEWEST_IN_RUN).clip(1, MOST_RUNS) * (sizes > 0)
    places = np.arange(len(strata)) - (sizes.cumsum() - sizes)[strata]
    return np.asarray((counts.cumsum() - counts)[strata] + places * counts[strata] // sizes[strata])


@dataclass(frozen=True)
class Uncertainty:
    covariance: Floats
    """Of the outcome's tabulated parameters, on the inside scale."""
    df: float
    inflation: float
    """What undoes the bias of a residual variance that is a mean of the fitted rows' squares."""
    hazard: HazardErrors | None = None

    @classmethod
    def of(cls, fit: JointFit, model: JointModel, estimates: Estimates) -> Self | None:
        """Of a model of the fit's rows, whose outcome has these estimates."""
        if not np.isfinite(covariance := estimates.covariance).all():
            return None
        n, hazard = fit.design.n_observed, None
        if fit.design.distribution.has_baseline:  # It has no intercept.
            slopes = np.arange(len(covariance)) >= model.outcome.width
            covariance = covariance * np.outer(slopes, slopes)
        if fit.design.distribution.timed:
            hazard = HazardErrors.of(fit, model)
        return cls(covariance, estimates.freedom.df, n / max(n - len(covariance), 1), hazard)

    def to_record(self) -> dict[str, Any]:
        return {
            "covariance": self.covariance.tolist(),
            "df": None if self.df == inf else self.df,
            "inflation": self.inflation,
            "hazard": self.hazard and {k: own.tolist() for k, own in vars(self.hazard).items()},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        stored = record["hazard"]
        hazard = stored and HazardErrors(**{k: np.array(own) for k, own in stored.items()})
        return cls(np.array(record["covariance"]), record["df"] or inf, record["inflation"], hazard)
