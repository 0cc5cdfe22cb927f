"""The fits that a quadratic foresees: of the models one move from a support, and of the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.selection.quadratic import Terms, restricted_minimum
from missel.solvers.subsets import best_subsets

Support = tuple[int, ...]


@dataclass(frozen=True)
class Moves:
    """Parallel arrays, one entry a neighbour. A term of -1 means that none leaves, or enters."""

    support: Support
    leaving: Ints
    entering: Ints
    log_likelihoods: Floats
    distances: Floats
    """The log-likelihood lost by the drop plus that gained by the add. Errors grow with it."""

    def __getitem__(self, k: int) -> Support:
        return tuple(sorted({*self.support, int(self.entering[k])} - {int(self.leaving[k]), -1}))

    def take(self, kept: Bools) -> "Moves":
        return Moves(
            self.support,
            self.leaving[kept],
            self.entering[kept],
            self.log_likelihoods[kept],
            self.distances[kept],
        )


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood as `constant + linear'b - b'Hb / 2`, in the coefficients of all terms."""

    design: Terms
    hessian: Floats
    linear: Floats
    constant: float

    @classmethod
    def around(
        cls, design: Terms, slopes: Floats, value: float, score: Floats, hessian: Floats
    ) -> Self:
        linear = score + hessian @ slopes
        return cls(design, hessian, linear, value - float((score + linear) @ slopes) / 2)

    def value(self, slopes: Floats) -> float:
        return self.constant + float((self.linear - self.hessian @ slopes / 2) @ slopes)

    def maximiser(self, support: Support) -> Floats:
        return restricted_minimum(
            self.hessian, self.linear, self.design.regressors_of(np.array(support))
        )

    def maximisers(self, supports: Sequence[Support]) -> Floats:
        """One a row."""
        starts, terms = self.design.starts, np.zeros((len(supports), self.design.n_terms + 1), bool)
        for own, support in zip(terms, supports, strict=True):
            own[[-1, *support]] = True
        held = np.roll(terms, 1, axis=1).repeat(np.diff(starts, prepend=0), axis=1)
        hessians = np.where(held[:, None] & held[..., None], self.hessian, np.eye(starts[-1]))
        return np.asarray(np.linalg.solve(hessians, (held * self.linear)[..., None])[..., 0])

    @cached_property
    def _covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.hessian))

    def best(
        self, held: Support, prices: Floats, size_prices: Floats, ceiling: float, count: int
    ) -> dict[Support, float]:
        """The `count` cheapest supports that hold `held` and cost less than the ceiling, in order.
        The cost is minus twice the value, plus the prices of the terms and of their number."""
        design, covariance = self.design, self._covariance
        free, slopes = [g for g in range(design.n_terms) if g not in held], covariance @ self.linear
        bits, parents = {g: 1 << k for k, g in enumerate(free)}, design.needs
        needs = [sum({bits.get(j, 0) for j in parents.get(g, ())}) for g in free]
        own = design.regressors_of(np.array(free))[design.starts[0] :]
        least = prices[list(held)].sum() - 2 * self.value(slopes)
        masks, costs = best_subsets(
            slopes[own],
            covariance[own[:, None], own],
            np.cumsum([0, *np.diff(design.starts)[free]]),
            prices[free],
            size_prices[len(held) :] + least,
            np.array(needs, np.int64),
            ceiling,
            count,
        )
        return {
            tuple(g for g in range(design.n_terms) if g not in bits or mask & bits[g]): cost
            for mask, cost in zip(masks.tolist(), costs.tolist(), strict=True)
        }

    def moves(self, support: Support, pools: Ints | None = None) -> Moves:
        """The neighbours that hold every forced term, and the main effects of their products.

        If `pools` gives each term a number, only terms that share one are swapped.
        """
        design, parents = self.design, self.design.needs
        fixed = set(design.keep).union(*(parents.get(g, ()) for g in support))
        drops = np.array([-1, *(g for g in support if g not in fixed)])
        allowed = np.ones((len(drops), design.n_terms + 1), dtype=bool)
        allowed[:, list(support)] = allowed[0, -1] = False
        for g, pair in parents.items():
            allowed[:, g] &= (set(pair) <= set(support)) & ~np.isin(drops, pair)
        if pools is not None:
            allowed[1:, :-1] &= pools[drops[1:], None] == pools
        rows, entering = np.nonzero(allowed)
        entering[entering == design.n_terms] = -1
        present, losses, gains = self._changes(support, drops, rows, entering)
        values = present - losses[rows] + gains
        return Moves(support, drops[rows], entering, values, losses[rows] + gains)

    def _changes(
        self, support: Support, drops: Ints, rows: Ints, entering: Ints
    ) -> tuple[float, Floats, Floats]:
        """The maximum over the support, the loss by each drop, and the gain by each entry after
        the drop `rows` of it. A drop of `w` regressors updates what is left by a matrix of rank
        `w`."""
        starts, hessian = self.design.starts, self.hessian
        regressors, widths = (
            self.design.regressors_of(np.array(support)),
            np.append(np.diff(starts), 0),
        )
        inverse = np.linalg.inv(hessian[regressors[:, None], regressors])
        slopes, proxies = inverse @ self.linear[regressors], inverse @ hessian[regressors]
        scores = self.linear - slopes @ hessian[regressors]

        freed = np.zeros((len(drops), widths[drops].max(), len(scores)))
        lost = np.zeros(freed.shape[:2])
        for width in set(widths[drops[1:]].tolist()):
            own = np.flatnonzero(widths[drops] == width)
            places = np.searchsorted(regressors, starts[drops[own]])[:, None] + np.arange(width)
            values, vectors = np.linalg.eigh(inverse[places[:, :, None], places[:, None]])
            root = vectors.transpose(0, 2, 1) / np.sqrt(np.abs(values))[:, :, None]
            freed[own, :width] = root @ proxies[places]
            lost[own, :width] = (root @ slopes[places, None])[:, :, 0]

        gains = np.zeros(len(rows))
        for width in set(widths[entering].tolist()) - {0}:
            own = np.flatnonzero(widths[entering] == width)
            terms, which = np.unique(entering[own], return_inverse=True)
            spans = starts[terms][:, None] + np.arange(width)
            left = hessian[spans[:, :, None], spans[:, None]] * (1 + 1e-9 * np.eye(width))
            left -= np.einsum("tga,tgb->gab", hessian[regressors][:, spans], proxies[:, spans])
            update = freed[rows[own, None], :, spans[which]]
            score = scores[spans[which], None] + update @ lost[rows[own], :, None]
            left = left[which] + update @ update.transpose(0, 2, 1)
            step = score / np.abs(left) if width == 1 else np.linalg.solve(left, score)
            gains[own] = (score * step).sum(axis=(1, 2)) / 2
        present = self.constant + float(self.linear[regressors] @ slopes) / 2
        return present, (lost**2).sum(axis=1) / 2, gains
