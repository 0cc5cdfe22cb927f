"""The maximum-likelihood fit of the full chain, in which each column depends on all before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.chains.block import RegressionBlock
from missel.chains.edges import Edges, block_of, with_nodes
from missel.chains.likelihood import ChainRows, chain_information
from missel.chains.order import in_chain_order
from missel.design.design import Design
from missel.families import binomial
from missel.families.gaussian import SMALLEST_VARIANCE
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import ROUNDING_ROWS, chain_order, zero_model
from missel.likelihood.driver import find_maximum
from missel.likelihood.em import EXACT, ROUGH
from missel.likelihood.estep.completions import BUDGETS, Completions, drawn_cells
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.fit import log_jacobian
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.rows import Rows
from missel.options.analysis import Options
from missel.solvers.linear import make_definite

SCARCE_SQUARES = 0.25
"""The ridge on a linear regression's residual sum of squares when few rows hold all its columns."""


@dataclass(frozen=True)
class ChainFit:
    """The full chain, with the completions that define the objective of every smaller one."""

    design: Design
    """In the chain's order."""
    edges: Edges
    model: JointModel
    proposal: JointModel
    completions: Completions
    log_likelihood: float
    """On the inside scale."""
    converged: bool

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        return self.completions.chunks

    @property
    def objective(self) -> ChainRows:
        return ChainRows(self.design, self.completions)

    @cached_property
    def estimates(self) -> Floats:
        return self.edges.slopes(self.model)

    @cached_property
    def jacobian(self) -> float:
        """What turns an inside log-likelihood into one in the user's units."""
        design = self.design
        complete = np.flatnonzero(~np.isnan(design.values).any(axis=0))
        scales = [design.columns[j].scale for j in complete if not design.columns[j].discrete]
        return log_jacobian(design) - len(design.y) * float(np.log(scales).sum())

    @cached_property
    def covariance(self) -> tuple[Floats, float]:
        """As `coefficient_covariance` gives it."""
        return coefficient_covariance(self.edges, self.chunks, self.model)

    @cached_property
    def information(self) -> Floats:
        """The observed information on the coefficients, the variances being estimated too."""
        return np.asarray(np.linalg.inv(self.covariance[0]))

    def eased(self, model: JointModel) -> JointModel:
        """A smaller chain, without the full block's ridge if its own regressions need none."""
        rows, starts = self.model.block.prior_rows, self.design.starts
        if rows == ROUNDING_ROWS:
            return model
        missing = np.isnan(self.design.values)
        if not any(_is_scarce(equation, missing, starts) for equation in block_of(model).equations):
            rows = ROUNDING_ROWS
        return replace(model, block=replace(model.block, prior_rows=rows))

    def at(self, support: Sequence[int], slopes: Floats) -> JointModel:
        """The chain with these coefficients, and the larger variances that they leave."""
        model, change = self.edges.restricted(self.model, support, slopes), slopes - self.estimates
        counts = np.append(~np.isnan(self.design.values.T), [~np.isnan(self.design.y)], 0).sum(1)
        nodes = self.edges.nodes(model)
        for j, (equation, (own, *_)) in enumerate(zip(nodes, self.edges.cells, strict=True)):
            if equation.has_variance:
                growth = change[own] @ self.information[own[:, None], own] @ change[own] / counts[j]
                nodes[j] = replace(equation, own=equation.own + np.log1p(growth))
        return with_nodes(model, nodes)


def fit_chain(design: Design, options: Options) -> ChainFit:
    design = in_chain_order(design, options)
    model = _zero_chain(design, range(len(design.columns)))
    proposal = _zero_chain(design, chain_order(design, ()))
    if _needs_guidance(design, model):
        proposal = find_maximum(
            Rows(design), start_model(design, proposal), options.seed, ROUGH / 10
        ).model
    found = find_maximum(
        Rows(design, proposal=proposal), start_model(design, model), options.seed, EXACT
    )
    model = replace(found.model, block=RegressionBlock.factor(found.model.block))
    completions, value = found.objective.sample, found.evaluation.log_likelihood
    return ChainFit(design, Edges.of(design), model, proposal, completions, value, found.converged)


def coefficient_covariance(
    edges: Edges, chunks: Sequence[Chunk], model: JointModel
) -> tuple[Floats, float]:
    """The covariance of all coefficients at a maximum, zero for those that the model lacks, and
    what had to be added to the diagonal of a singular information."""
    information, added = make_definite(chain_information(chunks, model)[1])
    return among_coefficients(edges, model, np.asarray(np.linalg.inv(information))), added


def among_coefficients(edges: Edges, model: JointModel, matrix: Floats) -> Floats:
    """The coefficients' part of a matrix over the model's parameters."""
    positions, part = edges.positions(model), np.zeros((edges.size, edges.size))
    own = np.flatnonzero(positions >= 0)
    part[np.ix_(positions[own], positions[own])] = matrix[np.ix_(own, own)]
    return part


def _needs_guidance(design: Design, model: JointModel) -> bool:
    """Whether any row's completions may be placed or sampled, and not simply listed."""
    missing = np.isnan(design.values)
    levels = np.log([len(column.levels) or 1 for column in design.columns])
    drawn = missing[:, drawn_cells(design, model)[:-1]].any()
    return bool(drawn or (missing @ levels).max() > np.log(BUDGETS[-1] + 0.5))


def _zero_chain(design: Design, order: Sequence[int]) -> JointModel:
    model, missing = zero_model(design, order), np.isnan(design.values)
    if design.outcome is None:
        inert = Equation(
            len(design.columns), binomial.FAMILY.name, np.zeros(1, np.int64), np.zeros((1, 1))
        )
        model = replace(model, outcome=replace(inert, ridged=True))
    if not missing.any() and design.n_observed in (0, len(missing)):
        model = replace(model, block=replace(model.block, prior_rows=ROUNDING_ROWS))
    equations = list(model.equations)
    for k, equation in enumerate(equations):
        if equation.has_variance:
            scarce = _is_scarce(equation, missing, design.starts)
            squares = SCARCE_SQUARES * scarce + SMALLEST_VARIANCE * len(missing)
            equations[k] = replace(equation, added_squares=squares)
    return replace(model, equations=tuple(equations))


def _is_scarce(equation: Equation, missing: Bools, starts: Ints) -> bool:
    """If few rows hold all its columns, a regression can fit them exactly and lose its variance."""
    columns = [equation.column, *np.flatnonzero(np.isin(starts[:-1], equation.predictors))]
    return int(np.sum(~missing[:, columns].any(axis=1))) < min(2 * equation.size, len(missing))
