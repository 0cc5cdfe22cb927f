"""The completions' scores, and their variance within each row.

A coefficient's score is its regressor times the score of its regression's intercept. So where a
row's completions share a regressor, only the intercept's is listed, and sums over them are taken
before the regressor comes in.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.estep.outcome import CompletedRows
from missel.likelihood.information.block import block_scores
from missel.likelihood.model import JointModel
from missel.likelihood.score import block_places
from missel.solvers.compiled import kernel
from missel.solvers.linear import as_run, cross_products

FEWEST_SHARED = 16
"""With fewer shared regressors, it is quicker to list every score."""


@dataclass(frozen=True)
class Scores:
    """Parameter `p` has the scores `listed[:, columns[p]] * by_row[owners, regressors[p]]`."""

    listed: Floats
    owners: Ints
    """Ascending."""
    by_row: Floats
    columns: Ints
    regressors: Ints
    """Zero, which is the constant regressor, for a parameter that is listed."""

    @classmethod
    def empty(cls, post: Posterior, picked: Ints, whole: bool) -> Self:
        """Room for these completions' scores: in all parameters, or in the outcome's."""
        chunk, (regressors, intercepts) = post.chunk, _coefficients(post.model, whole)
        regressors = regressors * ~listed_regressors(post)[regressors]
        own = np.cumsum(regressors == 0) - 1
        by_row = chunk.regressors[chunk.first[:-1]] if regressors.any() else chunk.regressors[:0]
        columns = np.where(regressors > 0, own[intercepts], own)
        return cls(
            np.empty((len(picked), own[-1] + 1)), chunk.owners[picked], by_row, columns, regressors
        )

    def row_totals(self, weights: Floats) -> Floats:
        """The weighted sums of all scores, for each row that has an entry."""
        totals = self._rows.total(self.listed * weights[:, None])
        if self.regressors.any():
            totals = totals.take(self.columns, axis=1)
            totals *= self._shared.take(self.regressors, axis=1)
        return totals

    def products(self, other: "Scores") -> Floats:
        """The cross-products with other scores of the same entries."""
        same = other is self
        among = cross_products(self.listed) if same else self.listed.T @ other.listed
        if not (self.regressors.any() or other.regressors.any()):
            return among
        result = np.empty((len(self.regressors), len(other.regressors)))
        left, right = np.flatnonzero(self.regressors == 0), np.flatnonzero(other.regressors == 0)
        result[left[:, None], right] = among
        for k, (column, places, x) in enumerate(self._factors):
            sums = self._rows.total(other.listed * self.listed[:, column, None])
            result[places[:, None], right] = part = x.T @ sums
            if same:
                result[right[:, None], places] = part.T
            for partner, theirs, z in other._factors[k if same else 0 :]:
                rows = np.flatnonzero(sums[:, partner])
                part = (x[rows] * sums[rows, partner, None]).T @ z[rows]
                result[places[:, None], theirs] = part
                if same:
                    result[theirs[:, None], places] = part.T
        for column, places, z in () if same else other._factors:
            sums = self._rows.total(self.listed * other.listed[:, column, None])
            result[left[:, None], places] = sums.T @ z
        return result

    @cached_property
    def _rows(self) -> CompletedRows:
        rows = CompletedRows()
        rows.first = np.flatnonzero(np.diff(self.owners, prepend=-1, append=-1))
        return rows

    @cached_property
    def _shared(self) -> Floats:
        return self.by_row[self.owners[self._rows.first[:-1]]]

    @cached_property
    def _factors(self) -> list[tuple[int, Ints, Floats]]:
        """Each listed score that stands for others, with their parameters and regressors."""
        factors, known = [], dict[bytes, Floats]()
        for column in np.unique(self.columns[self.regressors > 0]).tolist():
            places = np.flatnonzero((self.columns == column) & (self.regressors > 0))
            if (key := self.regressors[places].tobytes()) not in known:
                known[key] = self._shared.take(self.regressors[places], axis=1)
            factors.append((column, places, known[key]))
        return factors


def listed_regressors(post: Posterior) -> Bools:
    """The regressors whose coefficients have their scores listed."""
    listed, shared = np.ones(post.model.n_regressors, bool), post.chunk.matrix.shared_in_rows
    if len(shared) >= FEWEST_SHARED and post.model.outcome.width == 1:
        listed[shared[shared > 0]] = False
        listed[post.model.block.responses] = True
    return listed


def _coefficients(model: JointModel, whole: bool) -> tuple[Ints, Ints]:
    """By parameter: the regressor that it multiplies, or else 0, and its intercept's place."""
    regressors, intercepts, start = [], [], 0
    for equation in model.regressions if whole else (model.outcome,):
        count, own = len(equation.predictors), np.zeros(len(equation.own), np.int64)
        regressors += [np.tile(equation.predictors, equation.width), own]
        intercepts += [start + count * np.arange(equation.width).repeat(count), own]
        start += equation.size
    if whole:
        k, q = model.block.coefficients.shape
        own = np.zeros(q * (q + 1) // 2, np.int64)
        regressors += [model.block.predictors.repeat(q), own]
        intercepts += [start + np.tile(np.arange(q), k), own]
    return np.concatenate(regressors), np.concatenate(intercepts)


def completion_scores(post: Posterior, picked: Ints, whole: bool) -> Scores:
    """The scores of some completions, leaving out the `C` that all of a row's have in common."""
    model, listed, scores = post.model, listed_regressors(post), Scores.empty(post, picked, whole)
    values, end = scores.listed, scores.columns[: model.outcome.size].max() + 1
    if model.outcome.width > 1:
        values[:, :end] = vector.completion_scores(post, picked)
    else:
        regressors, g = model.outcome.predictors, post.g.take(picked, axis=1)
        regressors = regressors[listed[regressors]]
        means = post.filled.take(regressors, axis=1).take(picked, axis=0)
        np.multiply(means, g[1, :, None], out=values[:, : len(regressors)])
        values[:, len(regressors) : end] = g[5:].T
        if len(post.covariances):
            places = block_places(model, regressors)
            loadings = post.row_loadings[:, as_run(places[places >= 0])][scores.owners]
            loadings *= (g[2] + g[1] ** 2)[:, None]
            values[:, as_run(np.flatnonzero(places >= 0))] += loadings
    if whole:
        if post.chain:
            end = post.chain.scores(picked, listed, values, int(end))
        block_scores(post, picked, listed, values, int(end))
    return scores


def score_variance(post: Posterior, whole: bool) -> Floats:
    """The weighted sum over rows of the variance of the score across their completions."""
    chunk = post.chunk
    picked = np.flatnonzero((np.diff(chunk.first) > 1)[chunk.owners] & (post.probabilities > 1e-12))
    later = np.diff(chunk.owners[picked], prepend=-1) == 0
    if not later.any() or chunk.fixed is not None:
        return np.zeros(())
    scores = completion_scores(post, picked, whole)
    count = _contrast(scores.listed, scores.owners, post.weights[picked])
    contrasts = replace(scores, listed=scores.listed[:count], owners=scores.owners[later])
    return contrasts.products(contrasts)


@kernel
def _contrast(scores: Floats, owners: Ints, weights: Floats) -> int:
    """Overwrite the first scores with each row's weighted Helmert contrasts, and count them. They
    are one fewer than its completions, and their cross-products are its variance."""
    mean, total, count = np.empty(scores.shape[1]), 0.0, 0
    for c in range(len(scores)):
        if c == 0 or owners[c] != owners[c - 1]:
            total = weights[c]
            for j in range(len(mean)):
                mean[j] = scores[c, j]
            continue
        share = weights[c] / (total + weights[c] + 1e-300)
        scale, total = np.sqrt(share * total), total + weights[c]
        for j in range(len(mean)):
            gap = scores[c, j] - mean[j]
            mean[j] += share * gap
            scores[count, j] = scale * gap
        count += 1
    return count
