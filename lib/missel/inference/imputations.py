"""Multiple imputations from the fitted joint model, in the long form of R's mice.

Each has parameters of its own, from a refit under random row weights (the weighted likelihood
bootstrap of Newton and Raftery, 1994), so that Rubin's rules apply.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.design.patients import with_patient_values
from missel.likelihood.covariates.margins import are_piles
from missel.likelihood.estep.completions import FINE
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.likelihood.objective import EVERY, Objective
from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.data import Derivation
from missel.readers.cells import distinct_texts, match_labels
from missel.readers.frames import carried, column_places, find_column
from missel.runtime import track
from missel.tables.column import Column
from missel.tables.derive import with_derived_cells
from missel.tables.logarithms import logarithms_in
from missel.tables.names import named_in
from missel.tables.numbers import measurements_of
from missel.tables.steps import derivations_of, with_logarithms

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
    logarithms = logarithms_in(named_in(options), column_places(frame))
    frame = with_logarithms(frame, logarithms)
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
    frame = with_patient_values(frame, places, options, design.names[: len(design.columns)])
    long = frame.take(np.tile(np.arange(len(frame)), count + 1)).reset_index(drop=True)
    rows, owners = _table_rows(design)
    bounds = {name: low for own in design.computed.values() for name, low in own.bounds.items()}
    for j, column in enumerate((*design.columns, design.outcome)):
        if not np.isnan(fills[j]).all():  # It has holes, and is not a status, which is not drawn.
            cells = design.values[:, j] if j < len(design.columns) else design.y
            place = places[column.name]
            if options.distributions != "normal" and not column.discrete:
                flexible = column.name in fit.margins and fit.margins[column.name].estimated
                fills[j] = _plausible(fills[j], column, cells, design.censored.get(j), flexible)
            if column.name in bounds:  # Rounding may have reached what a formula cannot take.
                undefined = column.centre + column.scale * fills[j] < bounds[column.name] + 1e-12
                fills[j] = np.where(undefined, np.nanmin(cells), fills[j])
            # Every piece of a joined interval gets the draw of the whole.
            drawn_for = (np.isnan(cells).cumsum() - 1)[owners[np.isnan(cells[owners])]]
            stacked = _stacked(frame, place, column, rows, cells[owners], fills[j][:, drawn_for])
            long.isetitem(place, stacked)
    _fill_from_logarithms(long, logarithms)
    computed = with_derived_cells(long.iloc[len(frame) :], derivations_of(frame), frame)
    long = pd.concat([long.iloc[: len(frame)], computed])
    numbered = carried(frame).get("numbered") and frame.index.dtype.kind in "iu"
    ids = frame.index.to_numpy() if numbered and frame.index.is_unique else np.arange(len(frame))
    long.attrs = {}
    keys = {".imp": np.arange(count + 1).repeat(len(frame)), ".id": np.tile(ids + 1, count + 1)}
    return pd.concat([pd.DataFrame(keys), long], axis=1)


def _fill_from_logarithms(long: pd.DataFrame, rules: Mapping[str, Derivation]) -> None:
    """A column that the model knows only by its logarithm is filled from that, so that the same
    formula can be fitted to each copy."""
    places = column_places(long)
    for name, rule in rules.items():
        place, logs = find_column(places, rule.sources[0], "formula"), long.iloc[:, places[name]]
        cells = long.iloc[:, place]
        if logs.dtype.kind == cells.dtype.kind == "f":
            long.isetitem(place, cells.fillna(np.exp(logs) - rule.shift).array)


def _table_rows(design: Design) -> tuple[Ints, Ints]:
    """The user's rows that the design holds, and the design's row for each."""
    joined = np.arange(design.n_rows) if design.joined is None else design.joined
    rows = np.flatnonzero(np.isin(joined, design.rows))
    return rows, design.rows.searchsorted(joined[rows])


def _bounds(column: Column, cells: Floats) -> tuple[float, float]:
    """Those that a column shows itself to have: zero, and an end at which its values pile up.

    The observed range is none. If holes depend on another column, most may lie outside it.
    """
    seen, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    piled, zero = are_piles(counts), -column.centre / column.scale
    low = seen[0] if piled[0] else min(zero, seen[0]) if seen[0] >= zero - 1e-9 else -np.inf
    return low, seen[-1] if piled[-1] else np.inf


def _plausible(
    fills: Floats, column: Column, cells: Floats, limits: Floats | None, flexible: bool
) -> Floats:
    """Hold a column's draws to its bounds, or a censored cell's to its limits. A count stays a
    count, and the draws of a flexible column move to the nearest observed value."""
    seen = np.unique(cells[~np.isnan(cells)])
    held = fills.clip(*_bounds(column, cells))
    values = column.centre + column.scale * seen
    nearest = seen[((seen[1:] + seen[:-1]) / 2).searchsorted(held)]
    inside = flexible & (held >= seen[0]) & (held <= seen[-1])
    if np.allclose(values, values.round(), rtol=0, atol=1e-6):
        held = ((column.centre + column.scale * held).round() - column.centre) / column.scale
    held = np.where(inside, nearest, held)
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
        drawn = column.centre + column.scale * fills
        whole = np.abs(drawn - drawn.round()) < 1e-12 * (abs(column.centre) + column.scale)
        numbers[1:, rows[holes]] = np.where(whole, drawn.round() + 0.0, drawn)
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
    objective = fit.objective
    if model is None:
        objective, model = objective.with_tails_drawn(fit.model, rng)
        model = _draw_model(objective, model, rng)
    if design.has_random_intercept or not len(design.shared_holes):
        return objective.draw(model, rng, columns)
    return with_shared_holes_drawn(objective, model, rng).draw(model, rng, columns)


def with_shared_holes_drawn(
    objective: Objective, model: JointModel, rng: np.random.Generator
) -> Objective:
    """For a likelihood that takes each row alone: that of the table in which each patient has one
    draw for each hole that its rows share. It is one row's, which the others have informed."""
    design = objective.design
    assert design.clustering is not None
    codes, shared = design.clustering.grouping.codes, design.shared_holes
    chances = rng.random(len(codes))[np.argsort(canonical_rows(design))]
    order = np.lexsort((chances, ~design.has_outcome, codes))
    picked = order[np.unique(codes[order], return_index=True)[1]][codes]
    values = design.values.copy()
    values[:, shared] = objective.draw(model, rng)[picked][:, shared]
    censored = {j: limits for j, limits in design.censored.items() if j not in shared}
    known = replace(objective, design=replace(design, values=values, censored=censored))
    return known.redrawn(model, (int(rng.integers(2**31)),), FINE)


def _draw_model(objective: Objective, model: JointModel, rng: np.random.Generator) -> JointModel:
    """The estimates under exponential weights: one for each row, group or cluster of a survey."""
    design = objective.design
    ranks = np.argsort(canonical_rows(design))
    leaders = np.full(design.units.max() + 1, len(ranks))
    np.minimum.at(leaders, design.units, ranks)
    factors = rng.standard_exponential(len(ranks))[leaders[design.units]]
    factors /= np.average(factors, weights=design.weights)
    found = objective.reweighted(factors).maximise(model, TOLERANCE)
    if not found.converged:
        raise InputError(UNSTABLE)
    return found.model
