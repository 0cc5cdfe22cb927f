"""The chosen chain's estimates and standard errors, in the user's units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.chains.edges import Edges, with_nodes
from missel.chains.fit import ChainFit, coefficient_covariance
from missel.chains.path import curvature, penalty_of
from missel.design.design import Design
from missel.estimates import Estimates
from missel.families.multinomial import contrasts
from missel.likelihood.driver import bounded_maximum
from missel.likelihood.em import EXACT
from missel.likelihood.model import JointModel
from missel.likelihood.rows import row_freedom
from missel.options.analysis import Options
from missel.path import Candidate
from missel.solvers.descent import term_sizes
from missel.tables.column import Column


@dataclass(frozen=True)
class ChainEstimate:
    """The final estimates of one chain, on the inside scale."""

    model: JointModel
    covariance: Floats
    """Of all coefficients, with zeros for those that the chain lacks."""
    added: float
    """What was added to the diagonal of a singular information."""
    log_likelihood: float
    """In the user's units."""
    converged: bool


def refitted_estimate(fit: ChainFit, candidate: Candidate) -> ChainEstimate:
    """The MLE of the candidate's chain, with a ridge only on the regressions that need one."""
    model = fit.eased(fit.at(candidate.support.tolist(), candidate.estimates))
    model = with_nodes(
        model, [equation.separated(np.zeros(0, np.int64)) for equation in fit.edges.nodes(model)]
    )
    maximum = bounded_maximum(fit.objective, model, EXACT)
    model, value = maximum.model, maximum.evaluation.log_likelihood + fit.jacobian
    covariance, added = coefficient_covariance(fit.edges, fit.chunks, model)
    return ChainEstimate(model, covariance, added, value, maximum.converged)


def penalised_estimate(fit: ChainFit, candidate: Candidate, options: Options) -> ChainEstimate:
    """The candidate's own estimates, with the sandwich for those that are not zero."""
    slopes, terms, (full, added) = candidate.estimates, candidate.support, fit.covariance
    half = np.zeros_like(full)
    half[fit.edges.regressors_of(terms)] = penalty_of(fit, options).sensitivity(
        curvature(fit, options)[0], candidate, fit.estimates
    )
    model, value = fit.at(terms.tolist(), slopes), candidate.log_likelihood
    return ChainEstimate(model, half @ full @ half.T, added, value, candidate.converged)


def node_columns(design: Design) -> tuple[Column, ...]:
    return design.columns if design.outcome is None else (*design.columns, design.outcome)


def edge_table(design: Design, edges: Edges, support: Ints, slopes: Floats) -> pd.DataFrame:
    names = np.array([column.name for column in node_columns(design)], dtype=object)
    single = np.diff(edges.starts) == 1
    strengths = np.where(single, slopes[edges.starts[:-1]], term_sizes(slopes, edges.starts))
    return pd.DataFrame(
        {
            "source": pd.array(names[edges.sources[support]], dtype="str"),
            "target": pd.array(names[edges.targets[support]], dtype="str"),
            "strength": strengths[support],
        }
    )


def coefficient_tables(
    design: Design, edges: Edges, support: Ints, estimate: ChainEstimate
) -> pd.DataFrame:
    """Every regression's coefficients, a categorical response's as logits against its reference."""
    cells, labels, tables = np.column_stack([design.values, design.y]), [], []
    for equation, column in zip(edges.nodes(estimate.model), node_columns(design), strict=True):
        sources = edges.sources[support[edges.targets[support] == equation.column]]
        own = replace(design, outcome=column, family=equation.family, y=cells[:, equation.column])
        own, logits = own.take_columns(sources), np.ones((1, 1))
        if equation.width > 1:
            logits = contrasts(column.width)[1:] - contrasts(column.width)[0]
        labels += column.terms if equation.width > 1 else [column.name]
        places = edges.cells[equation.column][:, equation.predictors]
        covariance = estimate.covariance[places[:, :, None, None], places]
        for logit in logits:
            variance = np.einsum("a,aibj,b->ij", logit, covariance, logit)
            values, (freedom, factor) = (
                logit @ equation.coefficients,
                row_freedom(own, len(variance)),
            )
            terms = np.arange(len(sources))
            tables.append(Estimates.of(own, terms, values, factor * variance, freedom).table())
    return pd.concat(tables, keys=labels, names=["response", "term"])
