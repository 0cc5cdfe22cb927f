"""The chain task: select the predictors in each column's regression on those before it."""

from typing import Any

from missel.chains.estimates import (
    coefficient_tables,
    edge_table,
    node_columns,
    penalised_estimate,
    refitted_estimate,
)
from missel.chains.fit import fit_chain
from missel.chains.notes import chain_notes
from missel.chains.path import ChainPath, trace_chains
from missel.chains.result import Chain
from missel.design.design import Design
from missel.options.analysis import Options


def find_path(design: Design, options: Options) -> ChainPath:
    return trace_chains(fit_chain(design, options), options)


def describe(design: Design, path: ChainPath, options: Options, fields: dict[str, Any]) -> Chain:
    """Estimate the chosen chain."""
    fit, candidate = path.fit, path.candidates[fields["chosen"]]
    if options.refit:
        estimate = refitted_estimate(fit, candidate)
    else:
        estimate = penalised_estimate(fit, candidate, options)
    design, edges, support = fit.design, fit.edges, candidate.support
    nodes = list(zip(node_columns(design), edges.nodes(estimate.model), strict=True))
    return Chain(
        **fields,
        converged=fit.converged and estimate.converged,
        notes=(*design.notes, *path.notes, *chain_notes(fit, estimate, options)),
        order=[column.name for column, _ in nodes],
        families={column.name: equation.family for column, equation in nodes},
        events={
            c.name: event for c, equation in nodes if (event := equation.distribution.event(c))
        },
        outcome=options.outcome,
        edges=edge_table(design, edges, support, edges.slopes(estimate.model)),
        coefficients=coefficient_tables(design, edges, support, estimate),
        columns=node_columns(design),
        log_likelihood=estimate.log_likelihood,
    )
