"""A draw of independent rows' missing cells from their posterior."""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.model import Equation, JointModel
from missel.runtime import parallel_map
from missel.solvers.linear import MOST_CELLS, as_run

GRID = np.linspace(-8, 8, 161)
"""Where a linear predictor's posterior is tabulated, in its standard deviations from its mean."""


def draw_cells(
    design: Design,
    chunks: Sequence[Chunk],
    model: JointModel,
    rng: np.random.Generator,
    outcome: Equation,
    columns: Ints | slice,
) -> Floats:
    """As `Objective.draw`. A missing outcome is drawn from the model `outcome`."""
    ranks, kept = np.argsort(canonical_rows(design)), np.arange(len(design.columns) + 1)[columns]
    cells = np.empty((len(ranks), len(kept)))
    uniforms = rng.random((len(cells), 2))[ranks]
    shape = len(cells), len(model.block.responses)
    # A long table has no room for all its normals. Its chunks do not depend on the rows' order.
    streams = rng.spawn(len(chunks)) if shape[0] * shape[1] > MOST_CELLS else []
    normals = rng.standard_normal(0 if streams else shape)
    predictor = np.empty((design.width, len(cells)) if design.width > 1 else len(cells))
    continuous, discrete = np.flatnonzero(~design.discrete), np.flatnonzero(design.discrete)

    def draw(k: int) -> None:
        chunk = chunks[k]
        rows, post = chunk.rows, posterior(chunk, model)
        size = len(rows), shape[1]
        noise = streams[k].standard_normal(size) if streams else normals[ranks[rows]]
        passed = post.probabilities.cumsum() - chunk.owners
        skipped = chunk.total(1.0 * (passed < chunk.repeat(uniforms[rows, 0])))
        picked = np.minimum(chunk.first[:-1] + skipped.astype(np.int64), chunk.first[1:] - 1)
        regressors = _draw_regressors(post, picked, noise, uniforms[rows, 1])
        own = np.empty((len(rows), len(design.columns) + 1))
        own[:, discrete], own[:, -1] = design.values[rows[:, None], discrete], design.y[rows]
        for equation, response in zip(model.regressions, chunk.responses, strict=True):
            if not (equation.indicator or equation.cause):
                own[:, equation.column] = response[picked]
        own[:, as_run(continuous)] = regressors[:, as_run(design.starts[continuous])]
        if computed := list(design.computed):
            own[:, computed] = design.values[rows][:, computed]
            own = design.with_computed(own)
        cells[rows] = own.take(kept, axis=1)
        predictor[..., rows] = model.outcome.linear_predictor(regressors) + chunk.exposure.offset

    list(parallel_map(draw, range(len(chunks))))
    rows = np.flatnonzero(np.isnan(cells[:, -1]))
    rows = rows[np.argsort(ranks[rows])]
    cells[rows, -1] = outcome.distribution.draw(rng, predictor[..., rows], outcome.own)
    return cells


def _draw_regressors(post: Posterior, picked: Ints, normals: Floats, uniforms: Floats) -> Floats:
    """Each row's regressors in one of its completions, with the block's holes drawn too.

    The holes are drawn without the outcome, and then moved to a draw of the linear predictor.
    """
    model, block, regressors = post.model, post.model.block, post.filled[picked]
    if not len(post.covariances):
        return regressors
    free = normals @ np.linalg.cholesky(block.covariance).T
    fitted = free.copy()
    post.chunk.holes.condition(block.precision, fitted, np.arange(len(free) + 1))
    if model.outcome.width > 1:
        regressors[:, block.responses] += vector.tilted(post, picked, free - fitted, uniforms)
        return regressors
    mean, loadings = post.predictor[0][picked], post.loadings[picked]
    free -= fitted
    variance, y = loadings @ model.slopes[block.responses], post.chunk.responses[0, picked]
    rows = np.flatnonzero((variance > 1e-9) & ~np.isnan(y))
    mean, variance, y, g = mean[rows, None], variance[rows, None], y[rows, None], post.g[:, picked]
    deviation = np.sqrt(np.maximum(variance + variance**2 * g[2, rows, None], 1e-14 * variance))
    points = mean + variance * g[1, rows, None] + deviation * GRID
    log_density = model.outcome.distribution.log_density(y, points, model.outcome.own)
    log_density -= (points - mean) ** 2 / (2 * variance)
    masses = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    levels = uniforms[rows, None] * masses.sum(axis=1, keepdims=True)
    passed = ((levels - masses.cumsum(axis=1)) / (masses + 1e-200) + 1).clip(0, 1).sum(axis=1)
    drawn = points[:, 0] + deviation[:, 0] * (passed - 0.5) * (GRID[1] - GRID[0])
    shift = (drawn - mean[:, 0] - free[rows] @ model.slopes[block.responses]) / variance[:, 0]
    free[rows] += loadings[rows] * shift[:, None]
    regressors[:, as_run(block.responses)] += free
    return regressors
