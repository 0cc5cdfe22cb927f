"""The graphs that a method has fitted so far, and how they are kept on a ModelPath."""

from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from missel.arrays import Floats, Ints
from missel.graphs.expectation import Cells
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.messages import Note
from missel.path import Candidate, ModelPath

CRITERIA = ("ebic", "bic")
MOST_WORK = 10**8
"""No path goes on from a graph whose edges times nodes exceed this."""


class Singular(Exception):
    """A graph that the data call for has no maximum of its likelihood."""


@dataclass
class Pool:
    """Candidates in the order found. Their `estimates` hold the ridge, mean and precision."""

    cells: Cells
    gamma: float
    candidates: list[Candidate] = field(default_factory=list)
    cut_short: bool = False
    """Whether denser graphs were left untried though they might have won."""
    notes: tuple[Note, ...] = ()

    def add(
        self, fitted: Fitted, strength: float, source: str, scores: dict[str, float] | None = None
    ) -> Candidate:
        model, edges = fitted.model, fitted.model.pattern.edges
        candidate = Candidate(
            support=edges,
            estimates=self._estimates(model),
            degrees_of_freedom=len(edges) + 2 * model.pattern.p,
            log_likelihood=fitted.log_likelihood,
            strength=strength,
            source=source,
            converged=fitted.converged,
            scores=scores or {},
        )
        self.candidates.append(candidate)
        return candidate

    def _estimates(self, model: Gaussian) -> Floats:
        return np.concatenate([[self.cells.ridge], model.mean, model.precision])

    def renumbered(self, numbers: Ints) -> "Pool":
        """With node `j` as node `numbers[j]`."""
        models = (model_of(own, len(numbers)).renumbered(numbers) for own in self.candidates)
        candidates = [
            replace(own, support=model.pattern.edges, estimates=self._estimates(model))
            for own, model in zip(self.candidates, models, strict=True)
        ]
        back = np.argsort(numbers)
        values, missing = self.cells.values[:, back], self.cells.missing[:, back]
        cells = replace(self.cells, values=values, missing=missing)
        return replace(self, cells=cells, candidates=candidates)

    def best(self, criterion: str) -> Candidate:
        """Of those that are not ruled out of this criterion's contest."""
        return min(
            (candidate for candidate in self.candidates if criterion not in candidate.scores),
            key=lambda own: self.price(len(own.support), criterion) - 2 * own.log_likelihood,
        )

    def price(self, edges: int, criterion: str) -> float:
        """What the criterion adds to the deviance of a graph with so many edges."""
        return self._counts.complexity(edges + 2 * self.cells.values.shape[1], edges)[criterion]

    @property
    def _counts(self) -> ModelPath:
        n, p = self.cells.values.shape
        return ModelPath((), n, p * (p - 1) // 2, self.gamma)

    def path(self, *notes: Note) -> ModelPath:
        ordered = sorted(self.candidates, key=lambda candidate: len(candidate.support))
        if self.cut_short and len(ordered[-1].support) < self._counts.n_choices:
            ordered[-1] = replace(ordered[-1], source=DENSEST)
        return replace(self._counts, candidates=tuple(ordered), notes=notes + self.notes)


DENSEST = "densest tried"


def too_dense(cells: Cells, edges: Ints) -> bool:
    """Whether a denser graph would be too slow to fit, or have too few rows for its degrees."""
    (n, p), size = cells.values.shape, len(edges)
    return size < p * (p - 1) // 2 and (size * p > MOST_WORK or 2 * size / p > n / 4)


def graph_gamma(n: int, p: int) -> float:
    """EBIC's weight: 0.5 up to `p = n`, then Chen and Chen's (2008) bound for one node."""
    return max(0.5, 1 - log(n) / (2 * log(p)))


def model_of(candidate: Candidate, p: int) -> Gaussian:
    _, mean, precision = np.split(candidate.estimates, [1, 1 + p])
    return Gaussian(Pattern(p, candidate.support), mean, precision)


def ridge_of(candidate: Candidate) -> float:
    return float(candidate.estimates[0])
