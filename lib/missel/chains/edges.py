"""A chain's coefficients as one vector, in terms that are its possible edges."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from missel.arrays import Floats, Ints
from missel.chains.block import RegressionBlock
from missel.design.design import Design
from missel.likelihood.model import Equation, JointModel


def block_of(model: JointModel) -> RegressionBlock:
    return cast("RegressionBlock", model.block)


def regressions(model: JointModel) -> tuple[Equation, ...]:
    """Every regression, in the order of the model's parameters: the outcome's comes first."""
    return (*model.regressions, *block_of(model).equations)


@dataclass(frozen=True)
class Edges:
    """The intercepts of all regressions, and then a term for each source of each target.

    A *node* is a column of a design that is in the chain's order, or after them the outcome.
    """

    sources: Ints
    targets: Ints
    starts: Ints
    cells: tuple[Ints, ...]
    """For each node, the position of each coefficient of its regression on all before it."""
    n_observed: int
    """Rows with at least one observed cell."""
    keep: tuple[int, ...] = ()
    needs: dict[int, tuple[int, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design) -> Self:
        widths = [column.width for column in design.columns] + [1] * (design.outcome is not None)
        targets, sources = np.tril_indices(len(widths), -1)
        sizes = np.array(widths)[sources] * np.array(widths)[targets]
        starts, cells = np.cumsum([sum(widths), *sizes]), []
        for node, width in enumerate(widths):
            spans = [np.arange(starts[g], starts[g + 1]) for g in np.flatnonzero(targets == node)]
            intercepts = sum(widths[:node]) + np.arange(width)
            cells.append(np.hstack([span.reshape(width, -1) for span in (intercepts, *spans)]))
        seen = ~np.isnan(design.values).all(axis=1) | ~np.isnan(design.y)
        return cls(sources, targets, starts, tuple(cells), int(seen.sum()))

    @property
    def n_terms(self) -> int:
        return len(self.targets)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    def regressors_of(self, terms: Ints) -> Ints:
        """The positions of the intercepts and of these edges' coefficients."""
        held = np.zeros(self.n_terms, dtype=bool)
        held[terms.astype(np.int64)] = True
        return np.append(
            np.arange(self.starts[0]),
            self.starts[0] + np.flatnonzero(held.repeat(np.diff(self.starts))),
        )

    def nodes(self, model: JointModel) -> list[Equation]:
        """The regressions in the chain's order, without an outcome that is inert."""
        return [*regressions(model)[1:], model.outcome][: len(self.cells)]

    def positions(self, model: JointModel) -> Ints:
        """Each parameter's position among the coefficients, or -1 if it is none of them."""
        parts = []
        for equation in regressions(model):
            if equation.column < len(self.cells):
                parts.append(self.cells[equation.column][:, equation.predictors].ravel())
            parts.append(np.full(len(equation.own) + (equation.column == len(self.cells)), -1))
        return np.concatenate(parts)

    def slopes(self, model: JointModel) -> Floats:
        """All coefficients, with zeros for the edges that the model lacks."""
        slopes = np.zeros(self.size)
        for equation, cells in zip(self.nodes(model), self.cells, strict=True):
            slopes[cells[:, equation.predictors]] = equation.coefficients
        return slopes

    def restricted(self, model: JointModel, support: Sequence[int], slopes: Floats) -> JointModel:
        """The model with these edges alone, and these coefficients."""
        held = np.zeros(self.size, dtype=bool)
        held[self.regressors_of(np.array(support))] = True
        nodes = [
            equation.on(np.flatnonzero(held[cells[0]]), slopes[cells])
            for equation, cells in zip(self.nodes(model), self.cells, strict=True)
        ]
        return with_nodes(model, nodes)


def with_nodes(model: JointModel, nodes: Sequence[Equation]) -> JointModel:
    """The model with other regressions, given in the chain's order."""
    split, last = len(model.equations), model.outcome.column
    return replace(
        model,
        outcome=nodes[last] if len(nodes) > last else model.outcome,
        equations=tuple(nodes[:split]),
        block=RegressionBlock.of(model.block, nodes[split:last]),
    )
