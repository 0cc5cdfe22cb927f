"""Each row's completions, cut into chunks: all of them, or a fixed weighted sample if too many.

A sample is drawn densely and then resampled by its posterior. It stays fixed while EM runs, so the
objective is smooth.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.likelihood.estep.copula import draw_scores, open_scores
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.estep.filling import (
    GRID_POINTS,
    Filling,
    list_levels,
    list_outcomes,
    place_points,
)
from missel.likelihood.estep.regressors import FEWEST_CODED
from missel.likelihood.model import JointModel
from missel.runtime import parallel_map, track
from missel.solvers.integration.resampling import resample
from missel.solvers.linear import MOST_CELLS

CHUNK_SIZE = 4096
BUDGETS = (256, 128, 64, 32, 16)
"""The completions a row may have: the most that keeps the table's total within bounds."""
DRAWN_TOGETHER = 4
"""Drawing has a large fixed cost for each chunk, so drawn rows' chunks are this much larger."""
OVERSAMPLING = 4
SMALLEST_SHARE = 1e-3
FIRST, COARSE, FINE = (4, 4), (8, 8), (32, 4)
"""Under a copula, as the estimates get nearer: the completions of a row with several holes, and the
candidates for each."""
DENSE, DENSE_ROOM = (128, 8), 240_000
"""For a fit that `FINE` leaves too dependent on the seed, and the completions that it may have."""
MANY_ROWS, LEAN = 3000, (8, 8)
"""What takes the place of `FINE` in a table with so many such rows. The candidates stay, since the
bias of too few grows with the rows. A mixture for the errors needs all its completions."""


@dataclass(frozen=True)
class Completions:
    """A table as the E-step reads it."""

    chunks: tuple[Chunk, ...]
    approximate_rows: int
    """Rows whose sum or integral is not exact."""
    sampled_mass: float
    """In those rows, the mean posterior probability that was sampled instead of listed."""
    degenerate_rows: int = 0
    """Rows whose outcome was so unlikely that hardly any candidate values could explain it."""
    effort: tuple[int, int] | None = None
    """What was asked for, if more can be."""


NOT_COMPLETED = Completions((), 0, 0.0)


def drawn_cells(design: Design, model: JointModel) -> Bools:
    """The columns, and last the outcome, whose holes the exact E-step cannot integrate out."""
    drawn = np.zeros(len(design.columns) + 1, dtype=bool)
    used = np.zeros(model.n_regressors, dtype=bool)
    for equation in model.equations:
        used[equation.predictors] = True
        drawn[equation.column] |= equation.has_variance
    drawn[:-1] |= used[design.starts[: len(design.columns)]]
    if model.outcome.predictors[-1] >= design.starts[len(design.columns)]:
        drawn[[j for term in design.derived for j in term.parents]] = True
    drawn[design.sources] = True
    if model.copula is not None:
        held = np.isin(design.starts[: len(design.columns)], model.outcome.predictors)
        drawn[[j for j in model.margins if held[j]]] = True
        drawn[:-1] |= model.copula.draws_all
    drawn[[j for j, column in enumerate(design.columns) if column.discrete]] = False
    drawn[-1] = used[model.layout.find("outcome")].any()
    drawn[-1] |= (
        model.auxiliary is not None and design.width == 1 and design.distribution.draws_outcome
    )
    return drawn


def complete(
    design: Design,
    model: JointModel,
    proposal: JointModel,
    seed: tuple[int, ...],
    effort: tuple[int, int] = FINE,
    only: Ints | None = None,
) -> Completions:
    """List or sample every row's completions for `model`, with points placed by `proposal`.

    With an empty `seed`, a row's completions depend on that row alone. `only` names some rows that
    are to get the completions they would have among all.
    """
    everyone, long = np.arange(len(design.y)), design.values.size > MOST_CELLS
    whole = None if long and proposal.copula is None else Filling.of(design, everyone, proposal)

    def of_rows(rows: Ints) -> Filling:
        """A long table has no room for a filling of the whole beside its chunks."""
        return whole.of_rows(rows) if whole else Filling.of(design, rows, proposal)

    runs = (everyone[first : first + CHUNK_SIZE] for first in everyone[::CHUNK_SIZE])
    opened = parallel_map(lambda rows: of_rows(rows).is_open, runs)
    missing = whole.is_open if whole else np.vstack(list(opened))
    drawn = drawn_cells(design, model) & missing.any(axis=0)
    counted = drawn[-1] and not design.distribution.least_squares
    placed = drawn & np.append(np.full(len(design.columns), proposal.copula is None), not counted)
    # A proposal of main effects would miss the outcomes that derived terms carry far. So the model
    # places those, once the terms' columns are filled.
    plainer = len(proposal.outcome.predictors) < len(model.outcome.predictors)
    later = placed & (np.arange(len(placed)) == len(design.columns)) & plainer
    levels = [len(column.levels) or 1 for column in design.columns]
    levels.append(model.outcome.distribution.n_outcomes(model.outcome.own) if counted else 1)
    dimensions = missing[:, placed].sum(axis=1)
    sizes = np.where(dimensions > 1, np.inf, np.where(dimensions, GRID_POINTS[1], 1.0))
    for j in np.flatnonzero(np.array(levels) > 1):
        sizes = np.minimum(sizes * np.where(missing[:, j], levels[j], 1), 1e18)
    # A proposal that is not the model balances its sample less well.
    shares = _draw_shares(whole, proposal, drawn, sizes) * (1 if proposal is model else 4)
    if model.classes is not None:
        shares, sizes = 2 * shares, model.classes.count * sizes
    plain = proposal is model and not (model.copula and model.copula.draws_all)
    asked = effort
    if effort == FINE and plain and shares.sum() > MANY_ROWS:
        effort = LEAN
    sizes = np.where(shares > 0, shares * effort[0], sizes)
    room = (DENSE_ROOM if effort == DENSE else 60_000) + 8 * len(sizes)
    budget = next((b for b in BUDGETS if np.minimum(sizes, b).sum() <= room), BUDGETS[-1])
    draws = np.minimum(shares * min(effort[0], budget), budget).clip(2).astype(np.int64)
    sizes = np.where(shares > 0, np.where(missing[:, -1] & drawn[-1], np.inf, draws), sizes)
    approximate = (sizes > budget) | (dimensions > 0) | (shares > 0)
    uniforms = np.full((3, len(sizes)), np.sqrt(0.5))
    order = np.arange(len(sizes))
    if (long or approximate.any()) and seed:
        order = canonical_rows(design)  # Then neither a row's draws nor its chunk follow its place.
        uniforms[:, order] = np.random.default_rng(seed).random(uniforms.shape)

    only = order if only is None else only
    loads = np.minimum(sizes, budget) / np.where(shares > 0, DRAWN_TOGETHER, 1)
    apart = missing[:, np.array(levels) > FEWEST_CODED][only].sum(axis=1) > 0
    batches = _batches(missing.take(model.block.columns, axis=1)[only], loads[only], apart)

    def completed(batch: Ints) -> tuple[Chunk, float, int]:
        rows, dense, degenerate = only[batch], budget * OVERSAMPLING, 0
        filling = of_rows(rows).in_classes(model)
        filling = list_levels(
            filling, proposal, budget if placed.any() else dense, uniforms[0, rows]
        )
        if shares[rows].any():
            filling, degenerate = draw_scores(
                filling, proposal, drawn, draws[rows], effort, uniforms[1, rows]
            )
        if dimensions[rows].any():
            filling = place_points(filling, proposal, placed & ~later, dense, uniforms[1, rows])
            if later.any() and missing[rows, -1].any():
                filling = place_points(filling, model, later, dense, uniforms[1, rows] * 8191 % 1)
        if counted:
            filling = list_outcomes(filling, model if plainer else proposal)
        if (sizes[rows] > budget).any():
            masses = posterior(filling.chunk(model), model).probabilities
            kept, chances = resample(
                masses, filling.first, budget, SMALLEST_SHARE, uniforms[2, rows]
            )
            listed = (chances == 1) & ((filling.log_weights[kept] == 0) | placed.any())
            sampled = len(rows) - float(masses[kept[listed]].sum())
            filling = filling.take(kept, -np.log(chances))
        else:
            sampled = int(np.count_nonzero(shares[rows]))
        return filling.chunk(model), sampled, degenerate

    parts = track(parallel_map(completed, batches), "Completing rows")
    (chunks, sampled, degenerate), count = zip(*parts, strict=True), int(approximate.sum())
    mass = max(sum(sampled), 0.0) / max(count, 1)
    return Completions(chunks, count, mass, sum(degenerate), asked)


def _draw_shares(
    whole: Filling | None, proposal: JointModel, drawn: Bools, combinations: Floats
) -> Floats:
    """How many completions each row needs for its scores, against a row with several holes.

    One hole needs fewer, and so do scores whose cells are known. Missing levels need more.
    """
    if whole is None or proposal.copula is None:
        return np.zeros(len(combinations))
    wanted, _ = open_scores(whole, proposal, drawn)
    holes = (wanted & np.isnan(whole.cells[:, proposal.block.columns])).sum(axis=1)
    shares = wanted.any(axis=1) * 2.0 ** (np.minimum(holes, 2) - 2)
    return shares * 2.0 ** np.minimum(np.ceil(np.log2(combinations) / 2), 3)


def _batches(holes: Bools, sizes: Floats, apart: Bools) -> list[Ints]:
    """Rows sorted by their pattern of holes, and cut at a fixed number of completions. Within a
    batch, rows with equally many holes follow each other, which speeds the kernels.

    Rows that lack a large factor are set `apart`, so that the others' completions share it.
    """
    apart = apart & (sizes.sum() > CHUNK_SIZE)
    order = np.lexsort([*np.packbits(holes, axis=1).T, apart])
    numbers = sizes[order].cumsum() // CHUNK_SIZE + apart[order]
    batches = np.split(order, np.flatnonzero(np.diff(numbers)) + 1)
    counts = np.count_nonzero(holes, axis=1)
    return [rows[np.argsort(counts[rows], kind="stable")] for rows in batches]
