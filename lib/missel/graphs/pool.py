"""The graphs that a method has fitted so far, and how they are kept on a ModelPath."""

from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from missel.arrays import Ints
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

    def add(self, fitted: Fitted, strength: float, source: str) -> Candidate:
        model, edges = fitted.model, fitted.model.pattern.edges
        candidate = Candidate(
            support=edges,
            estimates=np.concatenate([[self.cells.ridge], model.mean, model.precision]),
            degrees_of_freedom=len(edges) + 2 * model.pattern.p,
            log_likelihood=fitted.log_likelihood,
            strength=strength,
            source=source,
            converged=fitted.converged,
        )
        self.candidates.append(candidate)
        return candidate

    def best(self, criterion: str) -> Candidate:
        path = self.path()
        return min(
            self.candidates,
            key=lambda candidate: (
                path.complexity(candidate.degrees_of_freedom, len(candidate.support))[criterion]
                - 2 * candidate.log_likelihood
            ),
        )

    def path(self, *notes: Note) -> ModelPath:
        n, p = self.cells.values.shape
        ordered = sorted(self.candidates, key=lambda candidate: len(candidate.support))
        if self.cut_short and len(ordered[-1].support) < p * (p - 1) // 2:
            ordered[-1] = replace(ordered[-1], source=DENSEST)
        return ModelPath(tuple(ordered), n, p * (p - 1) // 2, self.gamma, notes=notes)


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
