"""The models one add, drop or swap from a support, with their fit foreseen by a quadratic."""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats
from missel.selection.quadratic import restricted_minimum
from missel.tables.design import Design

Support = tuple[int, ...]


@dataclass(frozen=True)
class Moves:
    """Parallel arrays, one entry a neighbour. A group of -1 means that none leaves, or enters."""

    support: Support
    leaving: list[int]
    entering: list[int]
    log_likelihoods: Floats
    distances: Floats
    """The log-likelihood lost by the drop plus that gained by the add. Errors grow with it."""

    def __getitem__(self, k: int) -> Support:
        return tuple(sorted({*self.support, self.entering[k]} - {self.leaving[k], -1}))


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood as `constant + linear'b - b'Hb / 2`, in all the outcome's coefficients."""

    design: Design
    hessian: Floats
    linear: Floats
    constant: float

    @classmethod
    def around(
        cls, design: Design, slopes: Floats, value: float, score: Floats, hessian: Floats
    ) -> "Quadratic":
        linear = score + hessian @ slopes
        return cls(design, hessian, linear, value - float((score + linear) @ slopes) / 2)

    def value(self, slopes: Floats) -> float:
        return self.constant + float((self.linear - self.hessian @ slopes / 2) @ slopes)

    def maximiser(self, support: Support) -> Floats:
        return restricted_minimum(
            self.hessian, self.linear, self.design.terms_of(np.array(support))
        )

    def moves(self, support: Support) -> Moves:
        """The neighbours that hold every forced group, and the main effects of their products."""
        design = self.design
        parents = dict(enumerate(map(set, design.products), len(design.columns)))
        fixed = set(design.keep).union(*(parents.get(g, ()) for g in support))
        outside = [g for g in range(design.n_groups) if g not in support]
        leaving, entering, values, distances = [], [], [], []
        for dropped in (-1, *(g for g in support if g not in fixed)):
            base = {*support} - {dropped}
            value, gains = self._gains(tuple(sorted(base)))
            if dropped < 0:
                present = value
            added = [g for g in outside if g not in parents or parents[g] <= base]
            added += [-1] * (dropped >= 0)
            leaving += [dropped] * len(added)
            entering += added
            values.append(value + gains[added])
            distances.append(present - value + gains[added])
        return Moves(support, leaving, entering, np.concatenate(values), np.concatenate(distances))

    def _gains(self, base: Support) -> tuple[float, Floats]:
        """The maximum over a support, and what each group would add to it, with a zero last."""
        starts, hessian = self.design.starts, self.hessian
        terms = self.design.terms_of(np.array(base))
        rows = hessian[terms]
        solved = np.linalg.solve(rows[:, terms], np.column_stack([rows, self.linear[terms]]))
        scores = self.linear - rows.T @ solved[:, -1]
        left = hessian - rows.T @ solved[:, :-1] + 1e-9 * np.diag(hessian.diagonal())
        gains = np.append((scores**2 / np.abs(left.diagonal()))[starts[:-1]] / 2, 0.0)
        for g in np.flatnonzero(np.diff(starts) > 1):
            if g not in base:
                span = slice(starts[g], starts[g + 1])
                gains[g] = scores[span] @ np.linalg.solve(left[span, span], scores[span]) / 2
        return self.constant + float(self.linear[terms] @ solved[:, -1]) / 2, gains
