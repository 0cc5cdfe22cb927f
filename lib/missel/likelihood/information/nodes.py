"""Louis's formula for an outcome with several linear predictors.

Each point of the predictors' cubature rule becomes a completion of its own. Given one, the outcome
is known, and what is left of the block's holes is normal and independent of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.information.block import block_moments
from missel.solvers.conditional import Holes
from missel.solvers.integration.cubature import Roots, spherical_radial_rule
from missel.solvers.integration.quadrature import KNOWN

PIECE = 8192
"""About so many completions are made at a time."""


def at_nodes(post: Posterior) -> Iterator[Posterior]:
    """The posterior of a few rows at a time, in their order, with known linear predictors."""
    chunk, variance = post.chunk, post.predictor[1]
    uncertain = (np.trace(variance, axis1=1, axis2=2) >= KNOWN) & ~np.isnan(chunk.responses[0])
    counts = np.where(uncertain, len(spherical_radial_rule(variance.shape[1])[1]), 1)
    pieces = np.add.reduceat(counts, chunk.first[:-1]).cumsum() // PIECE
    for rows in np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(pieces)) + 1):
        yield _expanded(post, int(rows[0]), int(rows[-1]) + 1, counts)


def _expanded(post: Posterior, start: int, stop: int, counts: Ints) -> Posterior:
    chunk, model, width = post.chunk, post.model, post.model.outcome.width
    leaders, own = chunk.first[start:stop], np.arange(chunk.first[start], chunk.first[stop])
    picked, ends = own.repeat(counts[own]), np.append(0, counts[own].cumsum())
    nodes, masses = spherical_radial_rule(width)
    node = np.arange(len(picked)) - ends[:-1].repeat(counts[own])
    # How the block's cells move with the rule's coordinates.
    factors = post.loadings[leaders] @ Roots.of(post.predictor[1][leaders]).power(-1)
    factors[counts[leaders] == 1] = 0.0
    moves = np.einsum("ijk,ik->ij", factors[chunk.owners[picked] - start], nodes[node])
    filled, y = post.filled[picked], chunk.responses[0, picked]
    filled[:, model.block.responses] += moves
    eta, known = (
        model.outcome.padded(model.n_regressors) @ filled.T,
        np.zeros((len(y), width, width)),
    )
    g = model.outcome.distribution.integrate(y, eta, known, model.outcome.own)
    shares = masses[node] * np.exp(g[0] - post.g[0, picked])
    shares /= np.add.reduceat(shares, ends[:-1]).repeat(counts[own])
    holes, covariances = _remaining(post, start, stop, factors)
    rows = slice(start, stop)
    expanded = replace(
        chunk,
        rows=chunk.rows[rows],
        weights=chunk.weights[rows],
        first=ends[chunk.first[start : stop + 1] - own[0]],
        holes=holes,
        regressors=chunk.regressors[picked],
        responses=chunk.responses[:, picked],
        log_weights=chunk.log_weights[picked],
    )
    given = replace(
        post,
        chunk=expanded,
        log_likelihoods=post.log_likelihoods[rows],
        probabilities=post.probabilities[picked] * shares,
        log_prior=post.log_prior[picked],
        means=filled[:, model.block.responses][expanded.repeat(holes.mask)],
        residuals=post.residuals[picked] + moves,
        covariances=covariances,
        g=g,
        predictor=(eta, known),
        chain=expanded.chain(model.equations),
    )
    # Known predictors no longer move the block's cells.
    vars(given).update(filled=filled, shift=np.zeros(moves.shape))
    return given


def _remaining(post: Posterior, start: int, stop: int, factors: Floats) -> tuple[Holes, Floats]:
    """Some rows' holes, and their covariances given the linear predictors."""
    whole, edges = post.chunk.holes, slice(start, stop + 1)
    starts, squares = whole.starts[edges], whole.square_starts[edges]
    cells = whole.cells[starts[0] : starts[-1]]
    holes = Holes(cells, starts - starts[0], squares - squares[0], whole.width)
    rows, j, k = holes.entries()
    explained = (factors[rows, j] * factors[rows, k]).sum(axis=1)
    return holes, post.covariances[squares[0] : squares[-1]] - explained


def node_moments(post: Posterior) -> list[Floats]:
    """At known predictors: the block's `K` and `L`, and minus the Hessian of the outcome's `g`."""
    model, chunk, outcome = post.model, post.chunk, post.model.outcome
    (n, q), width = post.residuals.shape, outcome.width
    slope, in_covariance = post.derivatives
    _, held, cells = np.intersect1d(outcome.predictors, model.block.responses, True, True)

    def totals(by_completion: Floats) -> Floats:
        """For each column, the sum of the rows' covariances weighted by it."""
        by_row = np.ascontiguousarray(chunk.total(by_completion * post.weights[:, None]).T)
        return np.array([chunk.holes.total(post.covariances, weights) for weights in by_row])

    size, joined = (
        len(outcome.predictors),
        np.hstack([chunk.regressors[:, model.block.predictors], post.residuals]),
    )
    third = np.zeros((q, size, width, joined.shape[1]))
    for a in range(width):
        third[:, held, a] = totals(joined * slope[:, a, None]).transpose(1, 2, 0)[:, cells]
    information = vector.curvature(post).reshape(size, width, size, width)
    hidden = totals(2 * in_covariance.reshape(n, -1)).reshape(width, width, q, q)
    hidden = hidden[:, :, cells[:, None], cells].transpose(2, 0, 3, 1)
    information[np.ix_(held, np.arange(width), held, np.arange(width))] -= hidden

    # The outcome no longer tilts the block, whose own moments are those of a model without it.
    inert = replace(outcome, predictors=outcome.predictors[:1], coefficients=np.zeros((1, 1)))
    alone = replace(post, model=replace(model, outcome=inert), g=np.zeros((5, n)))
    fourth, _ = block_moments(alone, np.zeros((n, 1)), np.zeros((n, 1)))
    return [
        fourth,
        third.reshape(q, outcome.size, joined.shape[1]),
        information.reshape(outcome.size, -1),
    ]
