"""Multiple imputations from the fitted joint model, in the long form of R's mice.

Each has parameters of its own, from a refit under random row weights (the weighted likelihood
bootstrap of Newton and Raftery, 1994), so that Rubin's rules apply.
"""

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.design.grouping import with_group_values
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.likelihood.objective import EVERY
from missel.messages import InputError
from missel.options.analysis import Options
from missel.readers.cells import distinct_texts, match_labels
from missel.readers.frames import carried, column_places
from missel.runtime import track
from missel.tables.column import Column
from missel.tables.numbers import measurements_of

TOLERANCE = 1e-3
UNSTABLE = (
    "The joint model is too unstable to draw imputations from: a refit did not converge. "
    "Use fewer columns, or exclude those that are mostly missing."
)
MOST_CELLS = 200_000_000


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
        draw_table(fit, np.random.default_rng([options.seed, number])).T[missing.T]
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
                fills[j] = _plausible(fills[j], cells, limits, column.name in fit.margins)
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
    fit: JointFit,
    rng: np.random.Generator,
    model: JointModel | None = None,
    columns: Ints | slice = EVERY,
) -> Floats:
    """The columns and then the outcome, completed, on the inside scale: under `model`, or by
    default under parameters that are drawn too. Only these `columns` of the result are kept."""
    design = fit.objective.design
    if design.complete.all():
        return np.column_stack([design.values, design.y])[:, columns]
    return fit.objective.draw(model or _draw_model(fit, rng), rng, columns)


def _draw_model(fit: JointFit, rng: np.random.Generator) -> JointModel:
    """The estimates under exponential weights: one for each row, group or cluster of a survey."""
    design = fit.objective.design
    ranks = np.argsort(canonical_rows(design))
    leaders = np.full(design.units.max() + 1, len(ranks))
    np.minimum.at(leaders, design.units, ranks)
    factors = rng.standard_exponential(len(ranks))[leaders[design.units]]
    factors /= np.average(factors, weights=design.weights)
    found = fit.objective.reweighted(factors).maximise(fit.model, TOLERANCE)
    if not found.converged:
        raise InputError(UNSTABLE)
    return found.model
