"""Multiple imputations from the fitted joint model, in the long form of R's mice.

Each has parameters of its own, from a refit under random row weights (the weighted likelihood
bootstrap of Newton and Raftery, 1994), so that Rubin's rules apply.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.design.grouping import with_group_values
from missel.likelihood.em import maximise
from missel.likelihood.errors.mixture import fix, solve, under_mixture, weigh
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.fit import JointFit
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.score import evaluate
from missel.messages import InputError
from missel.options.analysis import Options
from missel.readers.cells import distinct_texts, match_labels
from missel.readers.frames import carried, column_places
from missel.runtime import track
from missel.tables.column import Column
from missel.tables.numbers import measurements_of

EVERY = slice(None)
TOLERANCE = 1e-3
UNSTABLE = (
    "The joint model is too unstable to draw imputations from: a refit did not converge. "
    "Use fewer columns, or exclude those that are mostly missing."
)
MOST_CELLS = 200_000_000
GRID = np.linspace(-8, 8, 161)
"""Where a linear predictor's posterior is tabulated, in its standard deviations from its mean."""


def export_imputations(
    frame: pd.DataFrame, design: Design, fit: JointFit, options: Options
) -> pd.DataFrame:
    """The table as `.imp` 0, and then each completed copy. `.id` numbers the rows.

    Only the rows and columns of the design are filled.
    """
    count, places = options.export_imputations, column_places(frame)
    for name in sorted(places.keys() & {".imp", ".id"}):
        raise InputError(f"The imputations need the column name {name!r}. Rename the table's own.")
    if (count + 1) * frame.size > MOST_CELLS:
        raise InputError(
            f"{count} imputations of this table would hold {(count + 1) * frame.size:,} cells, and "
            f"the limit is {MOST_CELLS:,}. Ask for fewer, or give a table with fewer columns."
        )
    assert design.outcome is not None
    missing = np.isnan(np.column_stack([design.values, design.y]))
    drawn = [
        draw_table(design, fit, np.random.default_rng([options.seed, number])).T[missing.T]
        for number in track(range(count), "Drawing imputations", count)
    ]
    fills = np.split(np.array(drawn), missing.sum(axis=0).cumsum()[:-1], axis=1)
    if options.groups is not None:
        frame = with_group_values(
            frame, places, options.groups, design.names[: len(design.columns)]
        )
    long = frame.take(np.tile(np.arange(len(frame)), count + 1)).reset_index(drop=True)
    for j, column in enumerate((*design.columns, design.outcome)):
        if not np.isnan(fills[j]).all():  # It has holes, and is not a status, which is not drawn.
            cells = design.values[:, j] if j < len(design.columns) else design.y
            place = places[column.name]
            if options.distributions != "normal" and not column.discrete:
                limits = design.censored.get(j)
                fills[j] = _plausible(fills[j], cells, limits, j in fit.margins)
            long.isetitem(place, _stacked(frame, place, column, design.rows, cells, fills[j]))
    numbered = carried(frame).get("numbered") and frame.index.dtype.kind in "iu"
    ids = frame.index.to_numpy() if numbered and frame.index.is_unique else np.arange(len(frame))
    long.attrs = {}
    keys = {".imp": np.arange(count + 1).repeat(len(frame)), ".id": np.tile(ids + 1, count + 1)}
    return pd.concat([pd.DataFrame(keys), long], axis=1)


def _plausible(fills: Floats, cells: Floats, limits: Floats | None, flexible: bool) -> Floats:
    """Hold a column's draws to its observed range, or a censored cell's to its limits. Those of a
    flexible column move to the nearest observed value, so that a count stays a count."""
    seen = np.unique(cells[~np.isnan(cells)])
    held = fills.clip(seen[0], seen[-1])
    if flexible:
        held = seen[((seen[1:] + seen[:-1]) / 2).searchsorted(fills)]
    if limits is None:
        return held
    low, high = limits[np.isnan(cells)].T
    # A cell that is just missing may lie beyond a limit of detection, as the censored ones do.
    beyond = (fills < seen[0]) & (high <= seen[0]).any() | (fills > seen[-1]) & (
        low >= seen[-1]
    ).any()
    return np.where(np.isinf(low) & np.isinf(high) & ~beyond, held, fills.clip(low, high))


def _stacked(
    frame: pd.DataFrame, place: int, column: Column, rows: Ints, cells: Floats, fills: Floats
) -> pd.Series:
    """One column of the long table. A level is copied from a row that has it, so its type stays."""
    holes, copies = np.isnan(cells), (len(fills) + 1, 1)
    if not column.discrete:
        numbers = np.tile(measurements_of(frame, column.name, place).values, copies)
        numbers[1:, rows[holes]] = column.centre + column.scale * fills
        if not holes.all():  # A draw that is an observed value gets it without rounding error.
            seen, examples = np.unique(cells[~holes], return_index=True)
            nearest = seen.searchsorted(fills).clip(max=len(seen) - 1)
            exact = numbers[0, rows[~holes][examples]][nearest]
            numbers[1:, rows[holes]] = np.where(
                seen[nearest] == fills, exact, numbers[1:, rows[holes]]
            )
        return pd.Series(numbers.ravel())
    series = frame.iloc[:, place]
    codes, texts = distinct_texts(series)
    # A level that the model could not estimate is a hole to the design, but the user's own value.
    empty = ~np.append(match_labels(texts, column.unestimable) >= 0, False)[codes[rows[holes]]]
    levels, examples = np.unique(cells[~holes], return_index=True)
    sources = np.tile(np.arange(len(series)), copies)
    sources[0, rows[holes][empty]] = -1
    sources[1:, rows[holes][empty]] = rows[~holes][examples][levels.searchsorted(fills[:, empty])]
    return series.take(sources.ravel()).reset_index(drop=True).mask(sources.ravel() < 0)


def draw_table(
    design: Design,
    fit: JointFit,
    rng: np.random.Generator,
    model: JointModel | None = None,
    columns: Ints | slice = EVERY,
) -> Floats:
    """The columns and then the outcome, completed, on the inside scale: under `model`, or by
    default under parameters that are drawn too. Only these `columns` of the result are kept."""
    if not (np.isnan(design.values).any() or np.isnan(design.y).any()):
        return np.column_stack([design.values, design.y])[:, columns]
    if design.has_random_intercept:
        from missel.likelihood.groups.fit import draw_grouped_table

        return draw_grouped_table(design, fit, rng, model)[:, columns]
    model = model or _draw_model(design, fit, np.argsort(canonical_rows(design)), rng)
    if fit.mixture is None:
        return draw_cells(design, fit.chunks, model, rng, None, columns)
    chunks = fix(weigh(fit.chunks, model, fit.mixture))
    return draw_cells(
        design, chunks, model, rng, under_mixture(model, fit.mixture).outcome, columns
    )


def draw_cells(
    design: Design,
    chunks: Sequence[Chunk],
    model: JointModel,
    rng: np.random.Generator,
    outcome: Equation | None = None,
    columns: Ints | slice = EVERY,
) -> Floats:
    """The same for independent rows. A missing outcome may be drawn from another model. It is the
    last of the `columns`."""
    ranks, kept = np.argsort(canonical_rows(design)), np.arange(len(design.columns) + 1)[columns]
    cells = np.empty((len(ranks), len(kept)))
    uniforms = rng.random((len(cells), 2))[ranks]
    normals = rng.standard_normal((len(cells), len(model.block.responses)))
    predictor = np.empty((design.width, len(cells)) if design.width > 1 else len(cells))
    continuous = np.flatnonzero([not column.discrete for column in design.columns])
    for chunk in chunks:
        rows, post = chunk.rows, posterior(chunk, model)
        passed = post.probabilities.cumsum() - chunk.owners
        skipped = chunk.total(1.0 * (passed < chunk.repeat(uniforms[rows, 0])))
        picked = np.minimum(chunk.first[:-1] + skipped.astype(np.int64), chunk.first[1:] - 1)
        terms = _draw_terms(post, picked, normals[ranks[rows]], uniforms[rows, 1])
        own = np.column_stack([design.values[rows], design.y[rows]])
        for equation, response in zip(model.regressions, chunk.responses, strict=True):
            if not equation.indicator:
                own[:, equation.column] = response[picked]
        own[:, continuous] = terms[:, design.starts[continuous]]
        cells[rows] = own.take(kept, axis=1)
        predictor[..., rows] = model.outcome.linear_predictor(terms) + design.distribution.offset(
            chunk.exposure
        )
    rows = np.flatnonzero(np.isnan(cells[:, -1]))
    rows = rows[np.argsort(ranks[rows])]
    outcome = outcome or model.outcome
    cells[rows, -1] = outcome.distribution.draw(rng, predictor[..., rows], outcome.own)
    return cells


def _draw_model(design: Design, fit: JointFit, ranks: Ints, rng: np.random.Generator) -> JointModel:
    """The MLE under exponential weights, one for each row or for each cluster of a survey."""
    units = ranks
    if design.survey is not None:
        clusters = np.unique(design.survey.clusters, return_inverse=True)[1]
        leaders = np.full(clusters.max() + 1, len(ranks))
        np.minimum.at(leaders, clusters, ranks)
        units = leaders[clusters]
    factors = rng.standard_exponential(len(ranks))[units]
    factors /= np.average(factors, weights=design.weights)
    chunks = [replace(chunk, weights=chunk.weights * factors[chunk.rows]) for chunk in fit.chunks]
    if fit.mixture is None:
        ascent = maximise(chunks, evaluate(chunks, fit.model, curved=True), TOLERANCE)
    else:
        ascent = solve(chunks, fit.model, fit.mixture, TOLERANCE).ascent
    if not ascent.converged:
        raise InputError(UNSTABLE)
    return ascent.evaluation.model


def _draw_terms(post: Posterior, picked: Ints, normals: Floats, uniforms: Floats) -> Floats:
    """Each row's terms in one of its completions, with the block's holes drawn too.

    The holes are drawn without the outcome, and then moved to a draw of the linear predictor.
    """
    model, block, terms = post.model, post.model.block, post.filled[picked]
    if not len(post.covariances):
        return terms
    free = normals @ np.linalg.cholesky(block.covariance).T
    fitted = free.copy()
    post.chunk.holes.condition(block.precision, fitted, np.arange(len(free) + 1))
    if model.outcome.width > 1:
        terms[:, block.responses] += vector.tilted(post, picked, free - fitted, uniforms)
        return terms
    mean, loadings = post.predictor[0][picked], post.loadings[picked]
    terms[:, block.responses] += free - fitted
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
    shift = (drawn - mean[:, 0] - (free - fitted)[rows] @ model.slopes[block.responses]) / variance[
        :, 0
    ]
    terms[rows[:, None], block.responses] += loadings[rows] * shift[:, None]
    return terms
