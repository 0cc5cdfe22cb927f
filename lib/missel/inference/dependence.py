"""Whether a reported effect hangs on the model that fills the holes.

The fit is repeated under a second model. That is worth its time, and a move is worth a warning,
where the observed cells cannot tell the two apart: because they fit them about equally, because a
column is filled where it was never observed, or because a formula ties it to others. A
censored column's effect is compared with that in the rows which have a reading.
"""

import json
from dataclasses import replace

import numpy as np

from missel.arrays import Ints
from missel.design.design import Design
from missel.estimates import Estimates
from missel.likelihood.covariates.margins import SAME
from missel.likelihood.fit import JointFit, fit_joint
from missel.likelihood.row_fit import maximum_of_rows
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.tables.column import Column

KIND = "model dependence"
MANY_ROWS = 0.1
"""A smaller share of rows cannot decide an effect."""
FEWEST_ROWS, PROBED_ROWS = 20, 1000
WELL_OUTSIDE = 0.1
"""As a share of the range in which a column was observed."""
TIED = 0.002
"""The share of a column's variance that a formula leaves, by rounding."""
CLOSE = 0.05
"""A difference between two models in each row's log-likelihood."""
MOVE, HAUSMAN = 1.0, 2.5
"""In standard errors."""


def on_model_dependence(fit: JointFit | None, support: Ints, options: Options) -> list[Note]:
    """For the effects of these terms, in the model with every column."""
    if fit is None or not len(support):
        return []
    censored = [j for j in fit.design.censored if j in support]
    on_limits = [note for j in censored for note in _on_limit(fit, j, options)]
    return on_limits + _on_holes(fit, support, options)


def _on_holes(fit: JointFit, support: Ints, options: Options) -> list[Note]:
    design = fit.design
    continuous = design.modelled & ~design.discrete
    shares = design.missing[design.has_outcome].mean(axis=0)
    holed = np.flatnonzero(continuous & (shares >= MANY_ROWS))
    if not len(holed):
        return []
    held = {design.names[g] for g in support}
    others = _may_go_unseen(design, holed)
    causes = [note for j in holed.tolist() if (note := _on_unseen_range(design, j, others))]
    causes = [replace(note, grave=note.columns[0] in held) for note in causes]
    causes += _on_formula(design, holed)
    second = fit.runner_up
    close = second is not None and second.differs_in_scale and second.lag < CLOSE
    doubted = causes or (close and shares[holed].max() >= 2 * MANY_ROWS)
    moved = _on_move(fit, support, options) if doubted else []
    return moved + [replace(note, grave=note.grave or bool(moved)) for note in causes]


def _may_go_unseen(design: Design, holed: Ints) -> list[int]:
    """The columns that could give a warning. A few rows show part of the range in which each of the
    `holed` was observed, and most columns have too few cells outside even that."""
    some = design.take_rows(np.arange(0, len(design.y), len(design.y) // PROBED_ROWS + 1))
    seen, least = ~some.missing[:, holed].T, MANY_ROWS * design.n_observed
    low = np.max([np.fmin.reduce(some.values[own], initial=np.inf) for own in seen], axis=0)
    high = np.min([np.fmax.reduce(some.values[own], initial=-np.inf) for own in seen], axis=0)
    return [
        k
        for k, cells in enumerate(design.values.T)
        if design.columns[k].discrete
        or max(np.count_nonzero(cells < low[k]), np.count_nonzero(cells > high[k])) >= least
    ]


def _on_unseen_range(design: Design, j: int, others: list[int]) -> Note | None:
    """The other column, and its side, that leaves most of this one's holes without a precedent."""
    if not others:
        return None
    missing, found = design.missing[:, j], []
    holes = missing & design.has_outcome
    for k in others:
        column, known = design.columns[k], design.values[~missing, k]
        known = known[~np.isnan(known)]
        if k == j or len(known) < FEWEST_ROWS:
            continue
        cells, name = design.values[holes, k], json.dumps(column.name, ensure_ascii=False)
        if column.discrete:
            absent = np.setdiff1d(cells[~np.isnan(cells)], known).astype(int)
            levels = [column.levels[v] for v in absent]
            rule = f"{name}: {{none_of: {json.dumps(levels, ensure_ascii=False)}, missing: keep}}"
            found.append(
                (np.isin(cells, absent).sum(), column.name, f"is {quote_names(levels)}", rule)
            )
            continue
        for side, words, key in ((-1, "under", "at_least"), (1, "over", "at_most")):
            end = side * np.max(side * known)
            count = (side * (cells - end) > WELL_OUTSIDE * np.ptp(known)).sum()
            value = _bound(column, end, side)
            rule = f"{name}: {{{key}: {value}, missing: keep}}"
            found.append((count, column.name, f"is {words} {value}", rule))
    count, other, where, rule = max(found, default=(0, "", "", ""))
    if count < max(MANY_ROWS * design.n_observed, FEWEST_ROWS):
        return None
    name = design.columns[j].name
    message = (
        f"Column {name!r} was never observed where {other!r} {where}, and yet is filled in "
        f"{count:,} rows that lie well beyond. The data cannot check those values. To analyse only "
        f"the rows that can say something of it, write `filter: {{{rule}}}`."
    )
    return Note("approximated", (name, other), message, kind=KIND)


def _bound(column: Column, cell: float, side: int) -> str:
    """As a filter's limit that the cell passes."""
    value = column.centre + column.scale * cell
    if side * (value - float(f"{value:.10g}")) > 1e-13 * (abs(column.centre) + column.scale):
        value += side * 1e-9 * abs(value)
    return f"{value:.10g}"


def _on_limit(fit: JointFit, j: int, options: Options) -> list[Note]:
    """Which rows have a reading depends on the column alone, so their fit is unbiased, whatever
    lies past the limit. This is Hausman's (1978) test against it."""
    design, column, (lower, upper) = fit.design, fit.design.columns[j], fit.design.censored[j].T
    low, high = (
        upper[upper < np.inf].max(initial=-np.inf),
        lower[lower > -np.inf].min(initial=np.inf),
    )
    cells = design.values[:, j]
    rows = design.missing[:, j] | (cells >= low - SAME) & (cells <= high + SAME)
    if rows.mean() > 1 - MANY_ROWS:
        return []
    read = design.take_rows(rows)
    limited = {k: own for k, own in read.censored.items() if np.isfinite(own).any()}
    try:
        other = fit_joint(replace(read, censored=limited), options)
    except InputError:
        return []
    own, alone = (
        table[table["column"] == column.name]
        for table in (fit.estimates.table(), other.estimates.table())
    )
    gaps, variances = (own["estimate"] - alone["estimate"]).abs(), alone["std_error"] ** 2
    apart = gaps**2 > HAUSMAN**2 * np.maximum(variances - own["std_error"] ** 2, variances / 4)
    apart &= gaps > MOVE * own["std_error"]
    if not other.converged or other.model.outcome.ridged or not apart.any():
        return []
    rule = f"at_least: {_bound(column, np.nanmin(cells[rows]), -1)}, " * bool(low > -np.inf)
    rule += f"at_most: {_bound(column, np.nanmax(cells[rows]), 1)}, " * bool(high < np.inf)
    term, name = apart.idxmax(), json.dumps(column.name, ensure_ascii=False)
    message = (
        f"The effect of {column.name!r} rests on a guess at the values past its limit. With every "
        f"variable in the model, the coefficient of {term!r} is {own['estimate'][term]:.3g}, and "
        f"in the rows with a reading it is {alone['estimate'][term]:.3g}. For the effect within "
        f"the measured range, write `filter: {{{name}: {{{rule}missing: keep}}}}`."
    )
    return [Note("caution", (column.name,), message, kind=KIND)]


def _on_formula(design: Design, holed: Ints) -> list[Note]:
    """Columns whose logarithms add up to zero, as those of a ratio and its sources do."""
    centres, scales = np.array([(column.centre, column.scale) for column in design.columns]).T
    positive = ~(centres + scales * np.fmin.reduce(design.values) <= 0) & ~design.discrete
    own = np.flatnonzero(positive & design.modelled)
    logs = np.log(centres[own] + scales[own] * design.values[:, own])
    logs = logs[~np.isnan(logs).any(axis=1)]
    if len(own) < 3 or len(logs) < max(FEWEST_ROWS, 5 * len(own)) or not np.ptp(logs, axis=0).all():
        return []
    precision = np.linalg.inv(np.corrcoef(logs.T) + 1e-9 * np.eye(len(own)))
    tied = own[precision.diagonal() > 1 / TIED]
    if not np.isin(tied, holed).any():
        return []
    # The last member of a formula may vary too little to pass by itself.
    left = precision[precision.diagonal().argmax()]
    members = own[np.abs(left) > 0.1 * left.max()]
    names = tuple(design.columns[j].name for j in members)
    message = (
        f"The columns {quote_names(names)} are tied by a formula, such as a ratio, which the model "
        "of their missing values knows only roughly. Compute one from the others with `derive`, "
        "or leave it out with `exclude`."
    )
    return [Note("approximated", names, message, kind=KIND)] * (len(names) > 1)


def _on_move(fit: JointFit, support: Ints, options: Options) -> list[Note]:
    design, second = fit.design, fit.runner_up
    if second is None:
        return []
    found = maximum_of_rows(design, options, second.candidate)
    own = fit.estimates
    other = Estimates.of(
        design, own.support, found.model.outcome.tabulated, own.covariance, own.freedom
    )
    table, estimates = own.table(), other.table()["estimate"]
    moves = ((estimates - table["estimate"]).abs() / table["std_error"])[
        table["column"].isin([design.names[g] for g in support])
    ]
    moves = moves[moves > MOVE].sort_values(ascending=False)
    if moves.empty or not found.converged:
        return []
    term = moves.index[0]
    message = (
        f"The effect of {quote_names(moves.index)} depends on how the missing values are modelled. "
        f"With every column in the model, the coefficient of {term!r} is "
        f"{table['estimate'][term]:.3g}, and under a second model of those values it is "
        f"{estimates[term]:.3g}, which is {moves.iloc[0]:.1f} standard errors away. The intervals "
        "do not allow for that. Report both, and compare `method: complete-case`."
    )
    return [Note("caution", tuple(dict.fromkeys(table["column"][moves.index])), message, kind=KIND)]
