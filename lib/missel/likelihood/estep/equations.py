"""The chain's regressions in the E-step, each computed once for each of its distinct cases.

Completions repeat a regression's predictors many times over: those of one row differ only later in
the chain, and factors take few values. A multinomial case stands for all its levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Bools, Floats, Ints
from missel.families.multinomial import contrasts
from missel.likelihood.model import Equation
from missel.solvers.compiled import kernel


@dataclass(frozen=True)
class Cases:
    """Each regression has a table of densities, with an entry a case, or a level and case."""

    regressors: Floats
    runs: Ints
    """The completions `runs[r]:runs[r + 1]` are alike to every regression."""
    entries: NDArray[np.int32]
    """By run and regression: a position in the tables, laid end to end."""
    ends: list[int]
    """Of the tables, after a zero."""
    members: list[Ints]
    """By regression: a completion for each case."""
    responses: list[Floats]
    predictors: list[Ints]
    rows: Ints
    """Each completion's row of the design."""

    @classmethod
    def of(
        cls, equations: Sequence[Equation], regressors: Floats, responses: Floats, rows: Ints
    ) -> Self:
        used, responses = np.zeros(regressors.shape[1], dtype=bool), responses[: len(equations)]
        keys = responses.copy()
        for k, equation in enumerate(equations):
            used[equation.predictors] = True
            if equation.cause:  # Each row has an offset of its own.
                keys[k] = rows
        runs = _runs(regressors, np.flatnonzero(used), keys)
        leaders, ends, members = runs[:-1], [0], []
        entries = np.empty((len(leaders), len(equations)), np.int32)
        for k, equation in enumerate(equations):
            y, pooled = keys[k, leaders], equation.width > 1
            cases, own = _distinct(regressors, leaders, equation.predictors, 0 * y if pooled else y)
            entries[:, k] = ends[-1] + cases + (len(own) * y.astype(np.int64) if pooled else 0)
            ends.append(ends[-1] + len(own) * (equation.width + pooled))
            members.append(own)
        ys = [y[own] for y, own in zip(responses, members, strict=True)]
        predictors = [equation.predictors for equation in equations]
        return cls(regressors, runs, entries, ends, members, ys, predictors, rows)

    def suits(self, equations: Sequence[Equation]) -> bool:
        return all(
            equation.predictors is own or np.array_equal(equation.predictors, own)
            for equation, own in zip(equations, self.predictors, strict=True)
        )

    @cached_property
    def _kept(self) -> list[Floats] | None:
        """The cases' predictors, unless they would take more memory than the regressors do."""
        pairs = list(zip(self.members, self.predictors, strict=True))
        if sum(len(rows) * len(columns) for rows, columns in pairs) > self.regressors.size:
            return None
        return [_submatrix(self.regressors, *pair) for pair in pairs]

    def fit(self, equations: Sequence[Equation]) -> "Chain":
        pairs = zip(self.members, self.predictors, strict=True)
        xs = self._kept or [_submatrix(self.regressors, *pair) for pair in pairs]
        rows = (self.rows[own] for own in self.members)
        cases = zip(equations, xs, self.responses, rows, strict=True)
        return Chain(self, [CaseFit.of(*one) for one in cases])

    def totals(self, weights: Floats) -> list[Floats]:
        """By regression: the completions' weight on each entry of its table."""
        totals = np.zeros(self.ends[-1])
        _add_weights(self.runs, self.entries, weights, totals)
        return [totals[start:end] for start, end in zip(self.ends, self.ends[1:], strict=False)]


@dataclass(frozen=True)
class CaseFit:
    """A regression on its cases. Methods take the weights of its table's entries."""

    equation: Equation
    x: Floats
    log_densities: Floats
    """The table."""
    slopes: Floats
    """The log density's, one row a linear predictor. A multinomial's lack the level's contrast."""
    curvature: Floats

    @classmethod
    def of(cls, equation: Equation, x: Floats, y: Floats, rows: Ints) -> Self:
        eta = equation.coefficients @ x.T
        if (baseline := equation.baseline) is not None:
            eta += baseline.shifts[rows]
        if equation.width == 1:
            density, slopes, curvature = equation.distribution.derivatives(y, eta, equation.own)
            if baseline is not None:
                density += baseline.constants[rows]
            return cls(equation, x, density.reshape(-1), slopes, curvature)
        basis = contrasts(equation.width)
        logits = basis @ eta
        logits -= logits.max(axis=0)
        chances = np.exp(logits)
        total = chances.sum(axis=0)
        chances /= total
        logits -= np.log(total)
        return cls(equation, x, logits.ravel(), -basis.T @ chances, chances)

    def by_case(self, weights: Floats) -> Floats:
        return weights if len(weights) == len(self.x) else weights.reshape(-1, len(self.x)).sum(0)

    @property
    def variance_slopes(self) -> Floats:
        """A Gaussian log density's derivative in the log variance."""
        return (self.slopes[0] ** 2 * self.equation.dispersion - 1) / 2

    def score(self, weights: Floats) -> Floats:
        slopes = self.slopes * self.by_case(weights)
        if (width := self.equation.width) > 1:
            slopes += contrasts(width).T @ weights.reshape(width + 1, -1)
        score = (slopes @ self.x).ravel()
        if self.equation.has_variance:
            return np.append(score, weights @ self.variance_slopes)
        return score

    def information(self, weights: Floats, observed: bool = False) -> Floats:
        """Fisher's, or minus the Hessian. They differ only where there is a variance."""
        own = self.equation.distribution.information(self.x, self.curvature, self.by_case(weights))
        if self.equation.has_variance:
            own = np.pad(own, (0, 1))
            own[-1, -1] = weights.sum() / 2
            if observed:
                score = self.score(weights)
                own[-1] += score
                own[:-1, -1] += score[:-1]
        return own


@dataclass(frozen=True)
class Chain:
    """All regressions on the cases of a chunk."""

    cases: Cases
    fits: list[CaseFit]

    def add_log_densities(self, by_completion: Floats) -> None:
        tables = np.concatenate([fit.log_densities for fit in self.fits])
        _add_entries(self.cases.runs, self.cases.entries, tables, by_completion)

    def weighted(self, weights: Floats) -> list[tuple[CaseFit, Floats]]:
        """Each regression with the weights of its table, from those of the completions."""
        return list(zip(self.fits, self.cases.totals(weights), strict=True))

    def scores(self, picked: Ints, listed: Bools, scores: Floats, start: int) -> int:
        """Write these completions' scores from a column on, and say where they end. Of the
        coefficients, only those of the `listed` regressors get one."""
        entries = self.cases.entries[self.cases.runs.searchsorted(picked, "right") - 1]
        for k, fit in enumerate(self.fits):
            levels, cases = np.divmod(entries[:, k] - self.cases.ends[k], len(fit.x))
            slopes = fit.slopes.T.take(cases, axis=0)
            if fit.equation.width > 1:
                slopes += contrasts(fit.equation.width).take(levels, axis=0)
            x = fit.x.compress(listed[fit.equation.predictors], axis=1)
            _outer_products(slopes, x, cases, scores, start)
            start += slopes.shape[1] * x.shape[1] + len(fit.equation.own)
            if fit.equation.has_variance:
                scores[:, start - 1] = fit.variance_slopes[cases]
        return start


def distinct_cases(regressors: Floats, columns: Ints) -> tuple[Ints, Ints]:
    """Each row's number among the distinct values of these columns, and a row for each of those."""
    return _distinct(regressors, np.arange(len(regressors)), columns, np.zeros(len(regressors)))


def distinct_rows(regressors: Floats, columns: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """A row for each distinct value of these columns, and the total weight of those like it."""
    cases, members = distinct_cases(regressors, columns)
    return members, np.bincount(cases, weights).astype(float)


@kernel
def _runs(regressors: Floats, columns: Ints, responses: Floats) -> Ints:
    runs, count = np.zeros(len(regressors) + 1, np.int64), 1
    for c in range(1, len(regressors)):
        differs = False
        for k in range(len(responses)):
            differs |= responses[k, c] != responses[k, c - 1]
        for j in columns:
            differs |= regressors[c, j] != regressors[c - 1, j]
        runs[count] = c
        count += differs
    runs[count] = len(regressors)
    return runs[: count + 1].copy()


@kernel
def _distinct(regressors: Floats, rows: Ints, columns: Ints, y: Floats) -> tuple[Ints, Ints]:
    """Each row's case, and each case's first row, through a hash table."""
    size = 4
    while size < 2 * len(rows):
        size *= 2
    slots, count = np.full(size, -1), 0
    cases, firsts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    factors = np.empty(len(columns))
    for a in range(len(columns)):
        factors[a] = np.sqrt(a + np.pi)
    for i, row in enumerate(rows):
        key = y[i]
        for a, j in enumerate(columns):
            key += factors[a] * regressors[row, j]
        slot = (np.float64(key).view(np.int64) * 6364136223846793005 >> 32) & (size - 1)
        while slots[slot] >= 0:
            other = firsts[slots[slot]]
            same = y[i] == y[other]
            for j in columns:
                same = same and regressors[row, j] == regressors[rows[other], j]
            if same:
                break
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            slots[slot], firsts[count], count = count, i, count + 1
        cases[i] = slots[slot]
    for n in range(count):
        firsts[n] = rows[firsts[n]]
    return cases, firsts[:count].copy()


@kernel
def _submatrix(regressors: Floats, rows: Ints, columns: Ints) -> Floats:
    x = np.empty((len(rows), len(columns)))
    for i, row in enumerate(rows):
        for a, j in enumerate(columns):
            x[i, a] = regressors[row, j]
    return x


@kernel
def _add_entries(runs: Ints, entries: NDArray[np.int32], tables: Floats, sums: Floats) -> None:
    for r in range(len(entries)):
        total = 0.0
        for k in range(entries.shape[1]):
            total += tables[entries[r, k]]
        for c in range(runs[r], runs[r + 1]):
            sums[c] += total


@kernel
def _add_weights(runs: Ints, entries: NDArray[np.int32], weights: Floats, totals: Floats) -> None:
    for r in range(len(entries)):
        total = 0.0
        for c in range(runs[r], runs[r + 1]):
            total += weights[c]
        for k in range(entries.shape[1]):
            totals[entries[r, k]] += total


@kernel
def _outer_products(
    slopes: Floats, x: Floats, cases: NDArray[np.int32], products: Floats, start: int
) -> None:
    for n, case in enumerate(cases):
        at = np.uint64(start)
        for k in range(slopes.shape[1]):
            for j in range(x.shape[1]):
                products[n, at] = slopes[n, k] * x[case, j]
                at += np.uint64(1)
