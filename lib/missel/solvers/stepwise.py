"""Search a wide regression's supports by adding, dropping and swapping terms.

One matrix product predicts the effect of every move from the quadratic approximation at the current
fit. Only the most promising moves are refitted.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.solvers.compiled import kernel
from missel.solvers.sparse import Regressors, SparseFit, Support, WideModel, largest

TRIALS = 3
"""How many of the best predicted moves are refitted."""


@dataclass(frozen=True)
class Moves:
    """The predicted fall in deviance when each term is added, or swapped for one in the model."""

    added: Regressors
    swapped: Regressors
    """One row for each term in `leaving`."""
    leaving: Support
    fit: SparseFit
    information: Regressors
    unexplained: Regressors
    """The part of each regressor's information that the fit's regressors do not hold."""


def predict_moves(
    model: WideModel, fit: SparseFit, swaps: bool = True, nested: Moves | None = None
) -> Moves:
    """Score statistics for the terms that enter, less Wald statistics for those that leave.

    A wide term's information is taken as a multiple of the identity, which no recoding changes.
    `nested` are the moves from a submodel. Under least squares, its regressors need no second pass.
    """
    kind = model.regressors.dtype
    if nested and not swaps and np.array_equal(nested.fit.curvature, fit.curvature):
        known, information, left = nested.fit.positions, nested.information, nested.unexplained
    else:
        known = fit.positions[:0]
        information = left = model.information(fit.curvature)
    rows = model.regressors[np.append(known, np.setdiff1d(fit.positions, known))].astype(np.float64)
    whitener = np.linalg.inv(np.linalg.cholesky(model.hessian(rows, fit.curvature)))[len(known) :]
    products = model.products(np.vstack([whitener @ (rows * fit.curvature), fit.score]))
    overlap, gradient = products[:-1], products[-1]
    # The floor keeps rounding error from promoting a copy of a regressor that the model has.
    unexplained = np.maximum(left - np.einsum("kt,kt->t", overlap, overlap), 1e-4 * information)
    scale = deviance_slope(model, fit) / 2
    shares = (scale * model.widths).astype(kind)
    added = shares * model.by_term(gradient**2) / model.by_term(unexplained)
    added[list(fit.support)] = -np.inf

    blocks = _free_blocks(model, fit) if swaps else {}
    swapped = np.empty((len(blocks), len(added)), kind)
    for row, block in zip(swapped, blocks.values(), strict=True):
        basis, factor = np.linalg.qr(whitener[:, block])
        wald = np.linalg.solve(factor.T, fit.coefficients[block]).astype(kind)
        freed = basis.T.astype(kind) @ overlap
        row[:] = shares * model.by_term((gradient + np.dot(wald, freed)) ** 2)
        row /= model.by_term(unexplained + np.square(freed).sum(axis=0))
        row -= scale * (wald @ wald)
    swapped[:, list(fit.support)] = -np.inf
    return Moves(added, swapped, tuple(blocks), fit, information, unexplained)


def weakest_terms(
    model: WideModel, fit: SparseFit, per_regressor: float, count: int, together: bool
) -> list[int]:
    """The terms whose Wald statistics fall furthest below the price of their regressors.

    If they are to leave `together`, each is judged with the earlier ones gone.
    """
    rows = model.regressors[fit.positions].astype(np.float64)
    covariance = np.asarray(np.linalg.inv(model.hessian(rows, fit.curvature)), float)
    coefficients, scale = fit.coefficients.copy(), deviance_slope(model, fit) / 2
    free = np.array([term not in model.forced for term in fit.support], dtype=bool)
    widths = model.widths[list(fit.support)]
    order = np.empty(min(count, int(free.sum())), np.int64)
    edges = np.append(1, 1 + widths.cumsum())
    _eliminate(coefficients, covariance, edges, free, scale, per_regressor, together, order)
    return [fit.support[k] for k in order]


@kernel
def _eliminate(
    coefficients: Floats,
    covariance: Floats,
    edges: Ints,
    free: Bools,
    scale: float,
    per_regressor: float,
    together: bool,
    order: Ints,
) -> None:
    margins = np.empty(len(free))
    for turn in range(len(order)):
        for g in range(len(free) if together or turn == 0 else 0):
            low, high = edges[g], edges[g + 1]
            if free[g]:
                wald = coefficients[low] ** 2 / max(covariance[low, low], 1e-300)
                if high - low > 1:
                    own = coefficients[low:high].copy(), covariance[low:high, low:high].copy()
                    wald = _set_to_zero(own[0], own[1], 0, high - low)
                margins[g] = scale * wald - per_regressor * (high - low)
        weakest = -1
        for g in range(len(free)):
            if free[g] and (weakest < 0 or margins[g] < margins[weakest]):
                weakest = g
        order[turn], free[weakest] = weakest, False
        if together and turn + 1 < len(order):
            _set_to_zero(coefficients, covariance, edges[weakest], edges[weakest + 1])


@kernel
def _set_to_zero(coefficients: Floats, covariance: Floats, low: int, high: int) -> float:
    """Condition normal estimates on these being zero, and give Wald's statistic for that."""
    wald = 0.0
    for t in range(low, high):
        row, value = covariance[t].copy(), coefficients[t]
        variance = max(row[t], 1e-300)
        wald += value * value / variance
        for a in range(len(row)):
            slope = row[a] / variance
            coefficients[a] -= slope * value
            for b in range(len(row)):
                covariance[a, b] -= slope * row[b]
    return wald


def deviance_slope(model: WideModel, fit: SparseFit) -> float:
    """How fast the deviance grows with the loss: twice the reciprocal of the dispersion."""
    step = 1e-4 * abs(fit.value) + 1e-12
    return (model.deviance(fit.value + step) - model.deviance(fit.value)) / step


def _free_blocks(model: WideModel, fit: SparseFit) -> dict[int, slice]:
    ends = (1 + np.cumsum(model.widths[list(fit.support)])).tolist()
    return {
        term: slice(first, end)
        for term, first, end in zip(fit.support, [1, *ends], ends, strict=False)
        if term not in model.forced
    }


@dataclass
class StepwiseSearch:
    """Minimise the deviance plus `per_regressor` for each, plus `per_size(number of terms)`."""

    model: WideModel
    per_regressor: float
    per_size: Callable[[int], float]
    most_regressors: int
    visited: dict[Support, SparseFit] = field(default_factory=dict)
    settled: set[Support] = field(default_factory=set)
    _latest: Moves | None = None

    def __post_init__(self) -> None:
        self.fit(())

    def criterion(self, fit: SparseFit) -> float:
        cost = self.per_regressor * len(fit.positions) + self.per_size(len(fit.support))
        return self.model.deviance(fit.value) + cost

    def ranked(self) -> list[SparseFit]:
        """The visited models that are small enough, the best first."""
        small = (fit for fit in self.visited.values() if len(fit.positions) <= self.most_regressors)
        return sorted(small, key=self.criterion)

    @property
    def best(self) -> SparseFit:
        return self.ranked()[0]

    def fit(self, terms: Iterable[int], near: SparseFit | None = None) -> SparseFit:
        support = tuple(sorted({*map(int, terms), *self.model.forced}))
        if support not in self.visited:
            self.visited[support] = self.model.fit(support, near)
        return self.visited[support]

    def moves(self, fit: SparseFit) -> Moves:
        """All moves from a fit. The last are kept, since a search ends where it last looked."""
        if self._latest is None or self._latest.fit is not fit:
            self._latest = predict_moves(self.model, fit)
        return self._latest

    def add(self, fit: SparseFit, moves: Moves, trials: int = TRIALS) -> SparseFit | None:
        """The best model with one more term, if one may enter."""
        widths = self.model.widths
        gains = moves.added - self.per_regressor * widths
        gains[len(fit.positions) + widths > self.most_regressors] = -np.inf
        entering = [term for term in largest(gains, trials) if gains[term] > -np.inf]
        fits = [self.fit((*fit.support, term), fit) for term in entering]
        return min(fits, key=self.criterion, default=None)

    def drop(self, fit: SparseFit, trials: int = TRIALS) -> SparseFit | None:
        """The best model with one term fewer, if one may leave."""
        leaving = weakest_terms(self.model, fit, self.per_regressor, trials, together=False)
        fits = [self.fit(set(fit.support) - {term}, fit) for term in leaving]
        return min(fits, key=self.criterion, default=None)

    def swap(self, fit: SparseFit, moves: Moves, trials: int = TRIALS) -> SparseFit | None:
        """The best model with one term exchanged, if any is predicted to come close."""
        gains = self.swap_gains(moves)
        fits = []
        for row in largest(gains.max(axis=1), trials):
            if gains[row].max() > -1.0:
                staying = set(fit.support) - {moves.leaving[row]}
                fits.append(self.fit({*staying, int(gains[row].argmax())}, fit))
        small = (fit for fit in fits if len(fit.positions) <= self.most_regressors)
        return min(small, key=self.criterion, default=None)

    def swap_gains(self, moves: Moves) -> Regressors:
        costs = (self.per_regressor * self.model.widths).astype(moves.swapped.dtype)
        return moves.swapped - costs + costs[list(moves.leaving), None]

    def forward(self, fit: SparseFit, patience: int, trials: int = TRIALS) -> None:
        """Add terms until that many in a row have failed to lower the criterion."""
        lowest, failures = self.criterion(fit), 0
        moves = self._latest if self._latest and self._latest.fit is fit else None
        while failures < patience:
            if moves is None or moves.fit is not fit:
                moves = predict_moves(self.model, fit, swaps=False, nested=moves)
            larger = self.add(fit, moves, trials)
            if larger is None:
                return
            fit = larger
            failures = 0 if self.criterion(fit) < lowest else failures + 1
            lowest = min(lowest, self.criterion(fit))

    def backward(self, fit: SparseFit) -> SparseFit:
        """The best model met while the terms leave: several at a time, and the last ten singly."""
        chain = [fit]
        while (free := len(fit.support) - len(self.model.forced)) > 0:
            count = max((free - 6) // 3, 1)
            leaving = weakest_terms(self.model, fit, self.per_regressor, count, together=True)
            chain.append(fit := self.fit(set(fit.support).difference(leaving), fit))
        small = (fit for fit in chain if len(fit.positions) <= self.most_regressors)
        return min(small, key=self.criterion, default=chain[-1])

    def descend(self, fit: SparseFit, trials: int = TRIALS) -> None:
        """Make the best single move until none lowers the criterion."""
        while fit.support not in self.settled:
            self.settled.add(fit.support)
            moves = self.moves(fit)
            larger, swapped = self.add(fit, moves, trials), self.swap(fit, moves, trials)
            fits = (fit, larger, self.drop(fit, trials), swapped)
            fit = min(filter(None, fits), key=self.criterion)

    def profile(self) -> Floats:
        """For each term, how far the best model that holds it lies above the best of all.

        Those models are the visited ones and, by prediction, the best one's neighbours.
        """
        best = self.best
        lowest, size = self.criterion(best), len(best.support)
        moves = self.moves(best)
        entry = (
            self.per_regressor * self.model.widths + self.per_size(size + 1) - self.per_size(size)
        )
        gains = np.maximum(moves.added - entry, self.swap_gains(moves).max(axis=0, initial=-np.inf))
        excess = np.maximum(-gains.astype(np.float64), 1e-9)
        for fit in self.ranked():
            terms = list(fit.support)
            excess[terms] = np.minimum(excess[terms], self.criterion(fit) - lowest)
        # The terms of one model tie. Their own gains rank them, so that their places do not.
        return excess + 1e-9 * (excess > 0) / (1 + np.maximum(moves.added, 0.0).astype(np.float64))
