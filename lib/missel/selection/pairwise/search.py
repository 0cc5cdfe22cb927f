"""Unpenalised pairwise fits, compared by likelihood ratios that the sandwich puts to scale.

The pairwise loss is no likelihood: twice its fall must be divided by the ratio of the gradient's
variance to the curvature before it behaves like a chi-square. That ratio changes from model to
model, so every model is compared with one reference, which moves to the winner until it stays.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from missel.arrays import Floats, Ints
from missel.selection.pairwise.loss import PairLoss
from missel.solvers.descent import term_sizes
from missel.solvers.proximal import Point, minimise_smooth, solve_damped

Support = frozenset[int]

NEIGHBOURS = 3
"""How many of the most promising additions, and as many removals, are refitted at each move."""
TOLERANCE = 1e-3
"""How far above its minimum a refit may leave the sum of all pairs' losses."""


@dataclass(frozen=True)
class Refit:
    """An unpenalised fit. Its two covariances cover the model's own regressors."""

    point: Point
    regressors: Ints
    inverse_hessian: Floats
    sandwich: Floats
    noise_ratio: float
    source: str

    def excess(self, regressors: Ints) -> float:
        """The sum over these slopes of their sandwich-to-model ratio, in units of `noise_ratio`."""
        if not len(regressors):
            return 0.0
        own = np.searchsorted(self.regressors, regressors)
        ratios = solve_damped(self.inverse_hessian[own][:, own], self.sandwich[own][:, own])
        return float(np.trace(ratios)) / self.noise_ratio

    def wald(self, regressors: Ints) -> float:
        """Twice the loss, per regressor, that dropping these regressors would cost a quadratic."""
        own, values = (
            np.searchsorted(self.regressors, regressors),
            self.point.coefficients[regressors],
        )
        if len(own) == 1:
            return float(values[0] ** 2 / self.inverse_hessian[own[0], own[0]])
        return float(values @ solve_damped(self.inverse_hessian[own][:, own], values)) / len(own)


@dataclass(frozen=True)
class PairwiseSearch:
    """The models fitted so far. Term `g` has the slopes `starts[g]:starts[g + 1]` of the loss."""

    loss: PairLoss
    starts: Ints
    keep: Support
    most_regressors: int
    fits: dict[Support, Refit] = field(default_factory=dict)

    def regressors(self, support: Iterable[int]) -> Ints:
        spans = (range(self.starts[g], self.starts[g + 1]) for g in sorted(support))
        return np.fromiter(chain.from_iterable(spans), np.int64)

    def add(self, support: Support, start: Floats, source: str) -> None:
        """Fit a model, unless that is done, or it is too large, or its regressors are collinear."""
        if support in self.fits:
            return
        loss, regressors = self.loss, self.regressors(support)
        if len(regressors) > self.most_regressors or len(aliased_terms(loss.x[:, regressors])):
            return
        point = minimise_smooth(loss, regressors, start, TOLERANCE / loss.n_pairs)
        inverse = solve_damped(
            loss.hessian(point.coefficients, regressors), np.eye(len(regressors))
        )
        influence = loss.row_scores(point.coefficients, regressors) @ inverse
        ratio = loss.noise_ratio(point.coefficients)
        self.fits[support] = Refit(
            point, regressors, inverse, influence.T @ influence, ratio, source
        )

    def deviance(self, model: Support, reference: Support) -> float:
        """Twice the difference of two models' losses, over their sandwich-to-model ratio.

        The ratio is the mean of the two models' ratios for a noise column. It is raised by however
        much the regressors in which they differ have a larger one, but never lowered: the sandwich
        of a rare level can be near zero by chance.
        """
        one, other = self.fits[model], self.fits[reference]
        added, dropped = self.regressors(model - reference), self.regressors(reference - model)
        excess = (one.excess(added) + other.excess(dropped)) / max(len(added) + len(dropped), 1)
        ratio = max(excess, 1.0) * (one.noise_ratio + other.noise_ratio) / 2
        return 2 * (one.point.value - other.point.value) / ratio

    def recentre(self, cost: Callable[[Support], float]) -> dict[Support, float]:
        """Move the reference to the model of least deviance plus cost, until it stays or returns.

        Gives each model's deviance from the last reference.
        """

        def best_against(reference: Support) -> Support:
            return min(self.fits, key=lambda model: self.deviance(model, reference) + cost(model))

        reference, visited = self.keep, set[Support]()
        while True:
            visited.add(reference)
            best = best_against(reference)
            if best in visited:
                self._add_neighbours(reference)
                best = best_against(reference)
            if best in visited:
                return {model: self.deviance(model, reference) for model in self.fits}
            reference = best

    def _add_neighbours(self, reference: Support) -> None:
        """Fit the likeliest removals and additions, and the swaps that each addition suggests."""
        # Two columns can matter together and not alone. A larger model that holds both shows it.
        for model, fit in list(self.fits.items()):
            if fit.source == "refit" and len(model - reference) > 2:
                pair = self._by_weakness(model, model - reference)[-2:]
                self.add(reference.union(pair), fit.point.coefficients, "add")
        self._add_removals(reference, NEIGHBOURS, "drop")
        point, x = self.fits[reference].point, self.loss.x
        basis = np.linalg.qr(x[:, self.regressors(reference)])[0]
        unexplained = np.einsum("ij,ij->j", x, x) - ((basis.T @ x) ** 2).sum(axis=0)
        pressure = term_sizes(point.gradient / np.sqrt(unexplained.clip(1e-6)), self.starts)
        ranked = np.argsort(-pressure / np.sqrt(np.diff(self.starts)))
        for term in [g for g in ranked.tolist() if g not in reference][:NEIGHBOURS]:
            larger = reference | {term}
            self.add(larger, point.coefficients, "add")
            if larger in self.fits:
                self._add_removals(larger, 2, "swap")

    def _add_removals(self, model: Support, count: int, source: str) -> None:
        for term in self._by_weakness(model, model - self.keep)[:count]:
            self.add(model - {term}, self.fits[model].point.coefficients, source)

    def _by_weakness(self, model: Support, terms: Support) -> list[int]:
        return sorted(terms, key=lambda term: self.fits[model].wald(self.regressors([term])))


def aliased_terms(x: Floats) -> Ints:
    """The centred columns that take part in an exact linear relation."""
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    return np.flatnonzero((vectors[:, values < 1e-10] ** 2).sum(axis=1) > 1e-6)
