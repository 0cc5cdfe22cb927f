"""A fit's random effects in the user's units: their covariance, and each group's own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.estimates import variances
from missel.likelihood.fit import JointFit
from missel.likelihood.groups.intercepts import Intercepts
from missel.messages import Note, quote_names

NO_CORRELATION = 1e-4
"""A variance below this share of the whole is at its boundary."""


@dataclass(frozen=True)
class RandomEffects:
    grouping: Grouping
    fitted: Intercepts
    scale: float
    residual: float
    """The variance within groups, on the inside scale."""
    is_estimated: bool
    """Whether that is a parameter, and no convention for a latent scale."""
    shared: float
    """The mean variance of the rows' `z'b`, on the inside scale."""

    @classmethod
    def of(cls, design: Design, fit: JointFit, fitted: Intercepts) -> Self:
        assert design.outcome is not None
        assert design.grouping is not None
        family, z = design.distribution, design.grouping.regressors[design.has_outcome]
        scale = design.outcome.scale if family.least_squares else 1.0
        residual = family.latent_variance(design.y, fit.model.outcome.own)
        shared = float(variances(z, fitted.covariance).mean())
        return cls(design.grouping, fitted, scale, residual, family.least_squares, shared)

    @property
    def _negligible(self) -> float:
        return NO_CORRELATION * (self.shared + self.residual)

    @property
    def covariance(self) -> Floats:
        """An intercept is that at which every slope's column is zero. Visits have their errors."""
        structure, inside = self.grouping.structure, self.fitted.covariance
        if structure.visits is not None:
            return (inside + self.residual * np.eye(len(inside))) * self.scale**2
        present = inside.diagonal() >= self._negligible
        matrix = structure.to_user_units * present * self.scale
        return np.asarray(matrix @ inside @ matrix.T)

    @property
    def variance(self) -> float:
        """The intercept's."""
        return np.nan if self.grouping.structure.visits else float(self.covariance[0, 0])

    @property
    def outer(self) -> float:
        inside = float(self.fitted.outer.covariance[0, 0]) if self.fitted.outer else 0.0
        return inside * (inside >= self._negligible) * self.scale**2

    @property
    def correlation(self) -> float:
        """The groups' share of the variance (Johnson, 2014), or the visits' mean correlation."""
        outer = self.outer / self.scale**2
        if self.grouping.structure.visits is not None:
            correlations = _correlations(self.covariance + self.outer)
            return float(correlations[np.triu_indices(len(correlations), 1)].mean())
        shared = self.shared * (self.shared >= self._negligible) + outer
        return shared / (shared + self.residual)

    def sentence(self, counted: str) -> str:
        structure = self.grouping.structure
        if structure.visits is not None:
            return (
                f"The {counted} have an unstructured covariance over the {len(structure.names)} "
                f"visits of {structure.visits.name!r}, estimated by REML, with a mean correlation "
                f"of {self.correlation:.2f}."
            )
        if structure.slopes:
            deviations = ", ".join(f"{own:.3g}" for own in np.sqrt(self.covariance.diagonal()))
            return (
                f"The {counted} have a random intercept and a correlated slope in "
                f"{quote_names(structure.names[1:])}, with standard deviations of {deviations}. "
                "Effects are those within an average group."
            )
        if self.variance:
            return (
                f"The {counted} have a random intercept, with a variance of {self.variance:.3g} "
                f"and an intraclass correlation of {self.correlation:.2f}. Effects are those "
                "for a given group."
            )
        rest = ", so the model's estimates are those of independent rows" * (not self.outer)
        return f"The variance between the {counted} is estimated as zero{rest}."

    def notes(self) -> list[Note]:
        slopes = tuple(column.name for column in self.grouping.structure.slopes)
        if not slopes or np.linalg.eigvalsh(self.fitted.covariance)[0] >= self._negligible:
            return []
        message = (
            "The covariance of the random effects is singular: a variance is estimated as zero, or "
            "a correlation as 1 or -1. The estimates stand, but the data do not show all of those "
            "effects, and fewer columns under 'random_slopes' may do as well."
        )
        return [Note("approximated", slopes, message)]

    def tables(self, sizes: Ints) -> dict[str, pd.DataFrame]:
        """`sizes` counts each group's rows."""
        tables = {"group_covariance": self._pairs()}
        if self.grouping.structure.visits is None:
            tables["group_intercepts"] = self._by_group(sizes)
        return tables

    def _pairs(self) -> pd.DataFrame:
        """One row for each variance and covariance, as lme4 lists them."""
        grouping, names = self.grouping, self.grouping.structure.names
        covariance, correlations = self.covariance, _correlations(self.covariance)
        rows = [
            (grouping.name, names[a], names[b], covariance[a, b], correlations[a, b])
            for a, b in zip(*np.triu_indices(len(names)), strict=True)
        ]
        if grouping.structure.outer == "random":
            rows.append((grouping.units.name, "intercept", "intercept", self.outer, 1.0))
        if self.is_estimated and grouping.structure.visits is None:
            rows.append(("", "residual", "residual", self.residual * self.scale**2, 1.0))
        return pd.DataFrame(rows, columns=["level", "first", "second", "covariance", "correlation"])

    def _by_group(self, sizes: Ints) -> pd.DataFrame:
        """A nested group's intercept includes its outer group's."""
        grouping, matrix = self.grouping, self.grouping.structure.to_user_units * self.scale
        means, covariances = np.split(self.fitted.own, [len(matrix)])
        means, variance = matrix @ means, np.outer(matrix[0], matrix[0]).ravel() @ covariances
        table = {
            "group": pd.array(grouping.labels, dtype="str"),
            "rows": sizes,
            "intercept": means[0],
            "std_error": np.sqrt(variance.clip(0)),
        }
        names = grouping.structure.names[1:]
        table |= {f"slope of {name}": own for name, own in zip(names, means[1:], strict=True)}
        if (outer := grouping.outer) is not None:
            within = np.array(outer.labels)[outer.codes[grouping.leaders]]
            table = {"outer_group": pd.array(within, dtype="str")} | table
        return pd.DataFrame(table)


def _correlations(covariance: Floats) -> Floats:
    """NaN beside a variance of zero."""
    scales = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
    return np.asarray((covariance / np.outer(scales, scales)).clip(-1, 1))
