"""The Gaussian block's part of the observed information.

Its scores are the entries of `h e'`. Within a completion their covariance has the form
`K[j,l; a,b] + K[j,b; a,l] + K[a,l; j,b] + K[a,b; j,l]`, in which the first pair of indices runs
over missing cells only, so a row with `m` holes among `d` regressors costs `m^2 d^2` and not `d^4`.
Their covariance with the outcome's score `k` is likewise `L[j; k,a] + L[a; k,j]`.
"""

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.model import Block
from missel.likelihood.score import block_places
from missel.solvers.compiled import kernel
from missel.solvers.conditional import Places

STIFFNESS = 1e6
"""A coefficient that is held at zero gets so many times the information that it would have."""


def block_parameters(block: Block) -> tuple[Ints, Ints]:
    """Each parameter's entry of `h` and of `e`: the coefficients, then the upper triangle."""
    k, q = block.coefficients.shape
    upper = np.triu_indices(q)
    left = np.concatenate([np.arange(k).repeat(q), k + upper[0]])
    return left, np.concatenate([np.tile(np.arange(q), k), upper[1]])


def block_move(step: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """What a step in those parameters adds to the coefficients and to the covariance."""
    upper, cells = np.zeros(covariance.shape), np.triu_indices(len(covariance))
    split = len(step) - len(cells[0])
    upper[cells], slopes = step[split:], step[:split].reshape(-1 if split else 0, len(upper))
    return slopes @ covariance.T, covariance @ (upper + upper.T) @ covariance.T


def _pair_numbers(size: int) -> Ints:
    """The position of each pair in a packed upper triangle."""
    numbers = np.zeros((size, size), dtype=np.int64)
    upper = np.triu_indices(size)
    numbers[upper] = numbers.T[upper] = np.arange(len(upper[0]))
    return numbers


def block_scores(post: Posterior, picked: Ints, listed: Bools, scores: Floats, start: int) -> None:
    """Write some completions' scores from this column on, without the `C` of their rows. Of the
    coefficients, only those of the `listed` regressors get one."""
    block, chunk = post.model.block, post.chunk
    residuals, g = post.residuals, post.g
    known = post.model.outcome.width > 1  # Several predictors are known at their nodes.
    loadings = np.zeros((len(chunk.rows), residuals.shape[1])) if known else post.row_loadings
    parts = (chunk.regressors, residuals, loadings, g, block.covariance)
    regressors, residuals, loadings, g, covariance = map(np.ascontiguousarray, parts)
    given = block.predictors[listed[block.predictors]]
    _scores(
        picked, chunk.owners, regressors, given, residuals, loadings, g, covariance, scores, start
    )


def block_moments(
    post: Posterior, first: Floats, second: Floats, whole: bool = True
) -> list[Floats]:
    """`K` and `L`, given the derivatives of `g'` and `g''` in the outcome's parameters. Unless the
    `whole` is wanted, `K` is empty."""
    model, chunk = post.model, post.chunk
    k, q = model.block.coefficients.shape
    fourth = np.zeros((whole * q * (q + 1) // 2, (k + q) * (k + q + 1) // 2))
    third = np.zeros((q, first.shape[1], k + q))
    if len(post.covariances):
        joined = np.empty((len(post.filled), k + q))
        joined[:, :k] = chunk.regressors[:, model.block.predictors]
        joined[:, k:] = post.residuals + post.shift
        loadings = np.zeros_like(joined)
        loadings[:, k:] = post.loadings
        parameter_of = np.full(q, -1)
        places = block_places(model, model.outcome.predictors)
        parameter_of[places[places >= 0]] = np.flatnonzero(places >= 0)
        shared = (
            *chunk.holes.layout,
            post.covariances,
            chunk.first,
            post.weights,
            post.g,
            joined,
            loadings,
        )
        if whole:
            _add_fourth(*shared, _pair_numbers(q), _pair_numbers(k + q), fourth)
        _add_third(*shared, first, second, parameter_of, third)
    return [fourth, third]


def within_block(block: Block, cross: Floats, fourth: Floats) -> Floats:
    """The information on its own parameters.

    `cross` has the products of the predictors with themselves, and then with the residuals.
    """
    k, q = block.coefficients.shape
    complete = np.zeros((k + q, k + q))
    held = block.fixed[0]  # At a maximum the other predictors are orthogonal to the residuals.
    complete[:k, k:][held] = cross[held, k:]
    complete[:k, :k] = cross[:, :k] + block.prior_rows * np.diag(np.arange(k) > 0)
    complete[k:, k:] = (cross[0, 0] + block.prior_rows) * block.covariance / 2
    kept = np.outer(block.covariance[np.triu_indices(q)], complete[np.triu_indices(k + q)]) - fourth
    left, right = block_parameters(block)
    within = np.empty((len(left), len(left)))
    if len(left):
        _symmetrise(kept, left, right, _pair_numbers(q), _pair_numbers(k + q), within)
    for row in range(held.start, k):
        # A step in these coordinates moves the coefficients by itself times the covariance.
        own, moves = slice(row * q, (row + 1) * q), block.covariance[block.fixed[1]]
        within[own, own] += STIFFNESS * cross[row, row] * moves.T @ moves
    return within


def with_outcome(block: Block, third: Floats) -> Floats:
    """The information between the outcome and the block."""
    (k, q), (left, right) = block.coefficients.shape, block_parameters(block)
    between = third[right, :, left]
    between[k * q :] += third[left[k * q :] - k, :, right[k * q :] + k]
    return -between.T


@kernel
def _scores(
    picked: Ints,
    owners: Ints,
    regressors: Floats,
    predictors: Ints,
    residuals: Floats,
    loadings: Floats,
    g: Floats,
    covariance: Floats,
    scores: Floats,
    start: int,
) -> None:
    q = len(covariance)
    e, b = np.empty(q), np.empty(q)
    for n, c in enumerate(picked):
        for j in range(q):
            b[j] = loadings[owners[c], j]
            e[j] = residuals[c, j] + b[j] * g[1, c]
        at = np.uint64(start)
        for k in predictors:
            x = regressors[c, k]
            for j in range(q):
                scores[n, at] = x * e[j]
                at += np.uint64(1)
        for j in range(q):
            for k in range(j, q):
                scores[n, at] = e[j] * e[k] + g[2, c] * b[j] * b[k] - covariance[j, k]
                at += np.uint64(1)


@kernel
def _add_fourth(
    cells: Places,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    first: Ints,
    weights: Floats,
    g: Floats,
    joined: Floats,
    loadings: Floats,
    cell_pairs: Ints,
    term_pairs: Ints,
    fourth: Floats,
) -> None:
    d, size = joined.shape[1], fourth.shape[1]
    k = d - len(cell_pairs)
    by_covariance, by_loading = np.empty(size), np.empty(size)
    for i in range(len(first) - 1):
        own, m, at = starts[i], starts[i + 1] - starts[i], square_starts[i]
        if m == 0:
            continue
        for n in range(size):
            by_covariance[n] = by_loading[n] = 0.0
        total = narrowed = 0.0
        for c in range(first[i], first[i + 1]):
            w, g2, g3, g4 = weights[c], g[2, c], g[3, c], g[4, c]
            total += w
            narrowed += w * g2
            for a in range(d):
                h, b = w * joined[c, a], w * loadings[c, a]
                with_h, with_b = g2 * h + g3 * b / 2, g3 * h / 2 + (g2 * g2 / 2 + g4 / 4) * b
                hs, bs, n = joined[c, a:], loadings[c, a:], term_pairs[a, a]
                one, other = by_covariance[n:], by_loading[n:]
                for e in range(d - a):
                    one[e] += h * hs[e] + g2 * b / 2 * bs[e]
                    other[e] += with_h * hs[e] + with_b * bs[e]
        for a in range(m):
            for e in range(a, m):
                n = term_pairs[k + cells[own + a], k + cells[own + e]]
                by_covariance[n] += total * covariances[at + a * m + e] / 2
                by_loading[n] += narrowed * covariances[at + a * m + e] / 2
        for a in range(m):
            for e in range(a, m):
                j, l = cells[own + a], cells[own + e]  # noqa: E741
                target, covariance = fourth[cell_pairs[j, l]], covariances[at + a * m + e]
                both = loadings[first[i], k + j] * loadings[first[i], k + l]
                if both == 0:  # One of the two holes has no bearing on the outcome.
                    for n in range(size):
                        target[n] += covariance * by_covariance[n]
                    continue
                for n in range(size):
                    target[n] += covariance * by_covariance[n] + both * by_loading[n]


@kernel
def _add_third(
    cells: Places,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    first: Ints,
    weights: Floats,
    g: Floats,
    joined: Floats,
    loadings: Floats,
    of_first: Floats,
    of_second: Floats,
    parameter_of: Ints,
    third: Floats,
) -> None:
    q, size, d = third.shape
    along, mean, by_cell = np.empty(size * d), np.empty(d), third.reshape(q, size * d)
    for i in range(len(first) - 1):
        own, m, at = starts[i], starts[i + 1] - starts[i], square_starts[i]
        if m == 0:
            continue
        for c in range(first[i], first[i + 1]):
            w = weights[c]
            for e in range(d):
                mean[e] = w * (g[1, c] * joined[c, e] + g[2, c] * loadings[c, e])
            for p in range(size):
                with_h, with_b, at_p = w * of_first[c, p], w * of_second[c, p] / 2, np.uint64(p * d)
                for u in range(np.uint64(d)):
                    along[at_p + u] = with_h * joined[c, u] + with_b * loadings[c, u]
            for a in range(m):
                j = np.uint64(cells[own + a])
                loading = loadings[c, np.uint64(d - q) + j]
                if loading != 0:
                    for n in range(len(along)):
                        by_cell[j, n] += loading * along[n]
                for other in range(m):
                    place = parameter_of[cells[own + other]]
                    if place >= 0:
                        covariance = covariances[at + a * m + other]
                        for e in range(d):
                            third[j, np.uint64(place), e] += covariance * mean[e]


@kernel
def _symmetrise(
    kept: Floats, left: Ints, right: Ints, cell_pairs: Ints, term_pairs: Ints, within: Floats
) -> None:
    k = len(term_pairs) - len(cell_pairs)
    for r in range(len(left)):
        a, j = left[r], right[r]
        for s in range(r + 1):
            b, l = left[s], right[s]  # noqa: E741
            total = kept[cell_pairs[j, l], term_pairs[a, b]]
            if b >= k:
                total += kept[cell_pairs[j, b - k], term_pairs[a, l + k]]
            if a >= k:
                total += kept[cell_pairs[a - k, l], term_pairs[j + k, b]]
            if a >= k and b >= k:
                total += kept[cell_pairs[a - k, b - k], term_pairs[j + k, l + k]]
            within[r, s] = within[s, r] = total
