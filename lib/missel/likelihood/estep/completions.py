"""Each row's completions, cut into chunks: all of them, or a fixed weighted sample if too many.

A sample is drawn densely and then resampled by its posterior. It stays fixed while EM runs, so the
objective is smooth.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.estep.filling import (
    GRID_POINTS,
    Filling,
    list_levels,
    list_outcomes,
    place_points,
)
from missel.likelihood.model import JointModel
from missel.solvers.resampling import resample

CHUNK_SIZE = 4096
BUDGETS = (256, 128, 64, 32, 16)
"""The completions a row may have: the most that keeps the table's total within bounds."""
OVERSAMPLING = 4
SMALLEST_SHARE = 1e-3


@dataclass(frozen=True)
class Completions:
    """A table as the E-step reads it."""

    chunks: tuple[Chunk, ...]
    approximate_rows: int
    """Rows whose sum or integral is not exact."""
    sampled_mass: float
    """In those rows, the mean posterior probability that was sampled instead of listed."""


def drawn_cells(design: Design, model: JointModel) -> Bools:
    """The columns, and last the outcome, whose holes the exact E-step cannot integrate out."""
    drawn = np.zeros(len(design.columns) + 1, dtype=bool)
    used = np.zeros(model.n_terms + 1, dtype=bool)
    for equation in model.equations:
        used[equation.predictors] = True
        drawn[equation.column] |= equation.has_variance
    drawn[:-1] |= used[design.starts[: len(design.columns)]]
    if model.outcome.predictors[-1] >= design.starts[len(design.columns)]:
        drawn[[j for product in design.products for j in product]] = True
    drawn[[j for j, column in enumerate(design.columns) if column.discrete]] = False
    drawn[-1] = used[design.starts[-1]]
    return drawn


def complete(
    design: Design, model: JointModel, guide: JointModel, seed: tuple[int, ...]
) -> Completions:
    """List or sample every row's completions for `model`, with points placed by `guide`."""
    missing = np.isnan(np.column_stack([design.values, design.y]))
    drawn = drawn_cells(design, model) & missing.any(axis=0)
    counted = drawn[-1] and not design.distribution.least_squares
    placed = drawn & np.append(np.ones(len(design.columns), dtype=bool), not counted)
    levels = [len(column.levels) or 1 for column in design.columns]
    levels.append(design.distribution.n_outcomes(model.outcome.own) if counted else 1)
    dimensions = missing[:, placed].sum(axis=1)
    sizes = np.where(dimensions > 1, np.inf, np.where(dimensions, GRID_POINTS[1], 1.0))
    for j in np.flatnonzero(np.array(levels) > 1):
        sizes = np.minimum(sizes * np.where(missing[:, j], levels[j], 1), 1e18)
    room = 60_000 + 8 * len(sizes)
    budget = next((b for b in BUDGETS if np.minimum(sizes, b).sum() <= room), BUDGETS[-1])
    approximate = (sizes > budget) | (dimensions > 0)
    uniforms = np.zeros((3, len(sizes)))
    if approximate.any():
        uniforms[:, canonical_rows(design)] = np.random.default_rng(seed).random(uniforms.shape)

    chunks, sampled = [], 0.0
    for rows in _batches(missing[:, model.block.columns], np.minimum(sizes, budget)):
        dense = budget * OVERSAMPLING
        filling = Filling.of(design, rows)
        filling = list_levels(filling, guide, budget if placed.any() else dense, uniforms[0, rows])
        if dimensions[rows].any():
            filling = place_points(filling, guide, placed, dense, uniforms[1, rows])
        if counted:
            filling = list_outcomes(filling, guide)
        if (sizes[rows] > budget).any():
            shares = posterior(filling.chunk(model), model).probabilities
            kept, chances = resample(
                shares, filling.first, budget, SMALLEST_SHARE, uniforms[2, rows]
            )
            listed = (chances == 1) & ((filling.log_weights[kept] == 0) | placed.any())
            sampled += len(rows) - float(shares[kept[listed]].sum())
            filling = filling.take(kept, -np.log(chances))
        chunks.append(filling.chunk(model))
    count = int(approximate.sum())
    return Completions(tuple(chunks), count, max(sampled, 0.0) / max(count, 1))


def _batches(holes: Bools, sizes: Floats) -> list[Ints]:
    """Rows sorted by their pattern of holes, and cut at a fixed number of completions."""
    patterns = np.packbits(holes, axis=1)
    order = np.lexsort(patterns.T) if patterns.size else np.arange(len(sizes))
    return np.split(order, np.flatnonzero(np.diff(sizes[order].cumsum() // CHUNK_SIZE)) + 1)
