"""What a reader should doubt about a graph."""

from collections.abc import Sequence

import numpy as np

from missel.design.design import Design
from missel.graphs.expectation import Cells
from missel.graphs.model import Gaussian
from missel.graphs.pairwise import LEAST_EIGENVALUE
from missel.graphs.pool import DENSEST
from missel.messages import Note, quote_names
from missel.readers.frames import count_of, name_columns

FEW_ROWS = 10
HUB_EDGES, HUB_MULTIPLE = 10, 4
"""A doubted hub has at least so many edges, and so many times the mean degree."""
HUB_MISSING, MISSING_MULTIPLE = 0.1, 3
"""At least this share of it is missing, and so many times the whole table's share."""


def doubt_columns(design: Design) -> list[Note]:
    """A note on the columns that cannot be normal because they take two values."""
    values = design.values
    between = (values > np.nanmin(values, axis=0)) & (values < np.nanmax(values, axis=0))
    names = sorted(design.columns[j].name for j in np.flatnonzero(~between.any(axis=0)))
    if not names:
        return []
    message = (
        f"{name_columns(names)}: only two values occur, and a graph treats every column as normal. "
        "Read the edges there as linear associations."
    )
    return [Note("approximated", tuple(names), message)]


def explain_ridge(model: Gaussian, names: Sequence[str], ridge: float) -> list[Note]:
    """A note on the ridge, if there is one, with the columns that it holds up."""
    if not ridge:
        return []
    held = np.flatnonzero(model.precision[model.pattern.diagonal] * ridge > 0.05)
    columns = tuple(names[j] for j in held.tolist())
    which = f"Columns such as {quote_names(columns)} are" if columns else "Some columns are"
    message = (
        f"{which} functions of others in the rows that observe them, so the likelihood has "
        f"no maximum. Every variance was raised by {ridge:.1%}, and the partial correlations of "
        "those columns depend on that. Exclude any column that is computed from others."
    )
    return [Note("regularised", columns, message, grave=True)]


def explain_raised_eigenvalues(strength: float) -> Note:
    message = (
        "The covariances, each from the rows that observe its pair, are not positive definite, and "
        f"at a strength of {strength:.3g} the graphical lasso has no bounded solution. From there "
        f"down, their matrix's eigenvalues were raised to at least {LEAST_EIGENVALUE}, and the "
        "strongest partial correlations depend on that. `method: missglasso` needs no such step."
    )
    return Note("regularised", (), message, grave=True)


def doubt_choice(
    cells: Cells, model: Gaussian, names: Sequence[str], source: str, converged: bool
) -> list[Note]:
    """Notes on an unfinished fit, a search that was cut short, and edges with few rows."""
    notes = []
    if not converged:
        message = (
            "The fit of the chosen graph did not converge, so its partial correlations are "
            "approximate. Exclude columns that are nearly collinear or nearly empty."
        )
        notes.append(Note("not converged", (), message))
    if source == DENSEST:
        message = (
            "The chosen graph is the densest that was tried, and the criterion may fall further. "
            "The table is too wide for its rows to fit denser ones, so weaker edges may be absent."
        )
        notes.append(Note("caution", (), message))
    first, second = model.pattern.ends
    thin = np.flatnonzero(cells.together[first, second] < FEW_ROWS)
    if len(thin):
        pairs = [(names[first[edge]], names[second[edge]]) for edge in thin]
        message = (
            f"Fewer than {FEW_ROWS} rows observe both ends of {count_of(len(pairs), 'edge')}, such "
            f"as that between {quote_names(pairs[0])}. Such an edge is poorly estimated."
        )
        notes.append(Note("caution", tuple(sorted({n for pair in pairs for n in pair})), message))
    return notes


def doubt_hubs(cells: Cells, model: Gaussian, names: Sequence[str]) -> list[Note]:
    """Missing values can stand in for whatever else a column's neighbours share."""
    degrees, shares = np.diff(model.pattern.starts) - 1, cells.missing.mean(axis=0)
    doubted = np.flatnonzero(
        (degrees >= max(HUB_EDGES, HUB_MULTIPLE * degrees.mean()))
        & (shares >= max(HUB_MISSING, MISSING_MULTIPLE * shares.mean()))
    )
    if not len(doubted):
        return []
    hubs = tuple(names[j] for j in doubted[np.argsort(-degrees[doubted], kind="stable")])
    message = (
        f"{name_columns(hubs)}: far more edges than most, and far more missing values. The fit "
        "infers those values from the neighbours, which can make a false hub. Before you report "
        "such a hub, repeat the analysis on the rows that observe it."
    )
    return [Note("caution", hubs, message)]
