"""Estimates: what a fit says of an outcome's coefficients. Every table and test is made from it."""

from dataclasses import dataclass, replace
from math import inf, nan
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtrit

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.terms import Product
from missel.design.units import Units, wald_table


def variances(contrasts: Floats, covariance: Floats) -> Floats:
    """That of each row's combination of the estimates."""
    return np.asarray((contrasts @ covariance * contrasts).sum(axis=1))


@dataclass(frozen=True)
class DegreesOfFreedom:
    """Those of every contrast. Infinitely many stand for the normal distribution."""

    df: float = inf

    def of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """For each row: its degrees of freedom, and what multiplies its variance in an interval."""
        return np.full(len(contrasts), self.df), np.ones(len(contrasts))

    def jointly(self, contrasts: Floats) -> tuple[float, float]:
        """The same for a test of all the rows together."""
        df, factors = self.of(contrasts)
        return float(df.min()), float(factors.max())


@dataclass(frozen=True, kw_only=True)
class Satterthwaite(DegreesOfFreedom):
    """A contrast's variance has a part from between groups, which rests on `df` degrees of freedom
    however many rows they have, and a part from within them (Satterthwaite, 1946)."""

    within: float
    between: Floats
    whole: Floats
    """The covariance that is due to the groups' means, and the whole one."""
    inflations: tuple[float, float]
    """What undoes the bias of maximum likelihood in either part."""

    def of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        part, whole = (variances(contrasts, own) for own in (self.between, self.whole))
        return self._at(np.divide(part, whole, out=np.ones(len(part)), where=whole > 0).clip(0, 1))

    def jointly(self, contrasts: Floats) -> tuple[float, float]:
        """By the mean share from between groups, which no choice of reference level changes."""
        part, whole = (contrasts @ own @ contrasts.T for own in (self.between, self.whole))
        share = (np.linalg.pinv(whole) @ part).diagonal().mean(keepdims=True)
        (df,), (factor,) = self._at(share.clip(0, 1))
        return df, factor

    def _at(self, share: Floats) -> tuple[Floats, Floats]:
        df = 1 / (share**2 / self.df + (1 - share) ** 2 / self.within + 1e-9)
        return df, share * self.inflations[0] + (1 - share) * self.inflations[1]


@dataclass(frozen=True, kw_only=True)
class BarnardRubin(DegreesOfFreedom):
    """Of estimates that are pooled over imputations, if a complete table has `df` (1999)."""

    imputations: int
    between: Floats
    total: Floats

    def shares(self, contrasts: Floats) -> Floats:
        """Of each row's variance, that from the missing cells."""
        return variances(contrasts, self.between) / variances(contrasts, self.total)

    def of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        share = self.shares(contrasts)
        observed = (self.df + 1) / (self.df + 3) * self.df * (1 - share)
        return 1 / (share**2 / (self.imputations - 1) + 1 / observed), np.ones(len(share))


@dataclass(frozen=True, kw_only=True)
class ByCoefficient(DegreesOfFreedom):
    """A method's own, for each estimate. A contrast has the fewest among those that it takes.
    NaN marks an estimate that the data do not identify."""

    each: Floats
    arbitrary: bool = False
    """Whether such an estimate's value is so too, and is then not shown."""

    def of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        df = np.where(contrasts != 0, self.each, self.df).min(axis=1, initial=self.df)
        return df, np.ones(len(contrasts))


@dataclass(frozen=True)
class Estimates:
    """The coefficients on the inside scale, and then any own parameters that a user sees."""

    support: Ints
    """The design's terms that the coefficients belong to."""
    values: Floats
    covariance: Floats
    freedom: DegreesOfFreedom
    units: Units
    log_likelihood: float | None = None
    """Of the observed data, in the user's units. None unless the values maximise it."""
    model_covariance: Floats | None = None
    """For a fit of the joint model, the covariance if the outcome's variance is as modelled."""
    complete_covariance: Floats | None = None
    """The same had no cell been missing, once `inference.completed` has worked it out."""
    bias: Floats | float = 0.0
    """The values', if it is known. The intervals allow for it."""
    clustered: bool = False
    """Whether the covariance is a sandwich of groups or of a survey's clusters."""
    centres: Floats | None = None
    """By regressor of the design: its mean under the fit, where holes move that of an interacting
    column from the mean of its observed cells, which is zero."""
    centring: Floats | None = None
    """The matrix from the values to those of regressors that are zero at their `centres`."""

    @classmethod
    def of(
        cls,
        design: Design,
        support: Ints,
        values: Floats,
        covariance: Floats,
        freedom: DegreesOfFreedom,
    ) -> Self:
        return cls(support, values, covariance, freedom, Units.of(design, support, values))

    def centred_at(self, design: Design, centres: Floats) -> Self:
        """So that a main effect is that at these means of the columns that it interacts with."""
        regressors = design.regressors_of(self.support)
        matrix, lower = np.eye(len(regressors)), dict[tuple[int, ...], Ints]({(): regressors[:1]})
        derived = design.derived_in(self.support)
        for g in self.support.tolist():
            own = regressors.searchsorted(np.arange(*design.starts[g : g + 2]))
            if isinstance(term := derived.get(g), Product):
                means = (centres[design.span(j)] for j in term.parents)
                factors = [np.vstack([mean, np.eye(len(mean))]) for mean in means]
                matrix[:, own] = 0.0
                np.add.at(matrix[:, own[0] : own[-1] + 1], *term.expanded(own, lower, factors))
            lower.setdefault(term.parents if term else (g,), own)
        centring, size = np.eye(len(self.values)), design.width * len(matrix)
        centring[:size, :size] = np.kron(matrix, np.eye(design.width))
        return replace(self, centres=centres, centring=centring)

    @property
    def axes(self) -> Floats:
        """A row for each estimate, which for a main effect gives the average one."""
        return np.eye(len(self.values)) if self.centring is None else self.centring

    def table(self, units: Units | None = None) -> pd.DataFrame:
        """The coefficients or any other combinations, with 95% intervals and p-values."""
        units = units or self.units
        rows, matrix, shift = units.rows, units.matrix, units.shift
        own, (df, factor) = variances(matrix, self.covariance), self.freedom.of(matrix)
        # A sandwich has no variance for a level without residuals, and rounding gives that a sign.
        rounding = 1e-14 * variances(np.abs(matrix), np.abs(self.covariance))
        errors = np.sqrt(np.where(np.abs(own) < rounding, rounding, own))
        errors[np.isnan(df)] = np.nan
        if isinstance(self.freedom, ByCoefficient) and self.freedom.arbitrary:
            shift = np.where(np.isnan(df), np.nan, shift)
        centres = matrix @ (self.values - self.bias) + shift
        table = wald_table(rows, centres, errors * np.sqrt(factor), df)
        if np.ndim(self.bias) or (factor != 1).any():
            return table.assign(estimate=matrix @ self.values + shift, std_error=errors)
        return table

    def simultaneous_table(self, units: Units, counts: Floats) -> pd.DataFrame:
        """With Bonferroni's intervals and p-values, if each row is one of so many."""
        table, df = self.table(units), self.freedom.of(units.matrix)[0]
        ratio = stdtrit(df, 1 - 0.025 / counts) / stdtrit(df, 0.975)
        more = (table["ci_high"] - table["ci_low"]) / 2 * np.where(counts > 1, ratio - 1, 0.0)
        return table.assign(
            ci_low=table["ci_low"] - more,
            ci_high=table["ci_high"] + more,
            p_value=np.minimum(table["p_value"] * counts, 1.0),
        )

    def table_after_search(self, design: Design, units: Units | None = None) -> pd.DataFrame:
        """The rows of a term that a search found allow for all the terms that it tried."""
        units, searched = units or self.units, design.searched
        if not searched:
            return self.table(units)
        counts = np.array([searched.get(name, 1.0) for name in units.rows["column"]])
        return self.simultaneous_table(units, counts)

    def covariance_table(self) -> pd.DataFrame:
        """In the user's units."""
        matrix, index = self.units.matrix, self.units.rows.index
        covariance = matrix @ self.covariance @ matrix.T
        covariance[np.isnan(self.freedom.of(matrix)[0])] = np.nan
        return pd.DataFrame((covariance + covariance.T) / 2, index, index)

    def effects(self, design: Design, shown: Ints) -> Units:
        """The effects of some of the terms, with any derived ones that are left out centred.

        Each slope is then an average one, and not that at which another column is zero.
        """
        return self.without_others(design, shown).effects()

    def without_others(self, design: Design, shown: Ints) -> Units:
        """As `effects`, with the intercept and the own parameters."""
        held, wanted = (design.layout.regressors_of(own) for own in (self.support, shown))
        places = np.append(held.searchsorted(wanted), np.arange(len(held), len(self.values)))
        units = Units.of(design, shown, self.values[places])
        matrix = np.zeros((len(units.matrix), len(self.values)))
        matrix[:, places] = units.matrix
        return replace(units, matrix=matrix if self.centring is None else matrix @ self.centring)

    def average_effects(self, design: Design, shown: Ints) -> Units:
        """Those of the columns among these terms, then of their pairs and their triples."""
        derived = design.derived_in(shown)
        orders = np.array([len(derived[g].parents) if g in derived else 0 for g in shown.tolist()])
        parts = [self.effects(design, shown[orders == 0])]
        for order in np.unique(orders[orders > 1]):
            units = self.effects(design, shown[orders <= order])
            names = [derived[g].name for g in shown[orders == order].tolist()]
            parts.append(units.take(units.rows["column"].isin(names).to_numpy()))
        return Units(
            pd.concat([part.rows for part in parts]),
            np.vstack([part.matrix for part in parts]),
            np.concatenate([part.shift for part in parts]),
        )

    def span(self, design: Design, term: int) -> slice:
        """The positions of a term's coefficients."""
        widths = np.diff(design.layout.starts)
        first = design.width + int(widths[self.support[self.support < term]].sum())
        return slice(first, first + int(widths[term]))

    def wald_test(self, span: slice | Ints, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The chi-square and the p-value of the test that some coefficients are zero. `values` may
        hold other estimates with this covariance, along its last axis."""
        values, contrasts = self.values if values is None else values, self.axes[span]
        if self.centring is None:
            return self._wald(contrasts, values[..., span])
        return self._wald(contrasts, values @ contrasts.T[: values.shape[-1]])

    def joint_test(self, contrasts: Floats, size: float = 1.0) -> tuple[float, int, float]:
        """The chi-square, df and p-value of the test that all these combinations are zero. They may
        depend on each other, up to the rounding of numbers of this `size`."""
        _, lengths, directions = np.linalg.svd(contrasts, full_matrices=False)
        if (rank := int((lengths > 1e-10 * size).sum())) < len(contrasts):
            contrasts = directions[:rank]
        if not rank or not np.isfinite(self.covariance).all():
            return nan, rank, nan
        statistic, p = self._wald(contrasts, contrasts @ (self.values - self.bias))
        return float(statistic), rank, float(p)

    def _wald(self, contrasts: Floats, own: Floats) -> tuple[Floats, Floats]:
        (df, factor), width = self.freedom.jointly(contrasts), len(contrasts)
        used = np.flatnonzero(contrasts.any(axis=0))
        covariance = contrasts[:, used] @ self.covariance[used[:, None], used] @ contrasts.T[used]
        statistic = (own @ np.linalg.pinv(factor * covariance) * own).sum(axis=-1)
        if df == inf:
            return statistic, chdtrc(width, statistic)
        # Each entry of a sandwich has its own error, as in Hotelling's test.
        left = df - (width - 1) * self.clustered
        if left <= 0:
            return statistic, np.ones_like(statistic)
        return statistic, fdtrc(width, left, statistic * left / (df * width))
