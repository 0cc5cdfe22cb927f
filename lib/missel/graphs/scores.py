"""Columns that are not normal enter a graph by their normal scores: the nonparanormal model of Liu,
Lafferty and Wasserman (2009)."""

from dataclasses import replace

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.likelihood.covariates.margins import departs_from_normal, normal_scores
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.readers.frames import name_columns

LARGE_TIE = 0.5
"""If one value fills more of a column than this, its scores keep too little of the dependence."""


def with_normal_scores(design: Design, options: Options) -> tuple[Design, Bools]:
    """The design with standardised scores where `distributions` asks, and a mark on those."""
    values, columns = design.values.copy(order="F"), list(design.columns)
    if design.censored and options.distributions == "normal":
        raise InputError(
            f"{name_columns([columns[j].name for j in design.censored])}: a graph takes cells "
            "beyond a limit only by their rank. Remove the option 'distributions'."
        )
    for j, limits in design.censored.items():
        values[:, j] = _beyond_limits(values[:, j], limits)
    # The scores of two values would only rescale them.
    varied = ((values > np.nanmin(values, axis=0)) & (values < np.nanmax(values, axis=0))).any(0)
    scored, tied = np.zeros(len(columns), bool), []
    for j in range(len(columns)) if options.distributions != "normal" else ():
        cells = values[:, j]
        if j in design.censored or (
            varied[j] and (options.distributions == "flexible" or departs_from_normal(cells))
        ):
            seen = ~np.isnan(cells)
            scores = normal_scores(cells[seen])
            middle = np.partition(scores, len(scores) // 2)[len(scores) // 2]  # Any majority.
            if np.count_nonzero(scores == middle) > LARGE_TIE * len(scores):
                tied.append(columns[j].name)
            cells[seen] = (scores - scores.mean()) / scores.std()
            columns[j], scored[j] = replace(columns[j], centre=0.0, scale=1.0), True
    if not scored.any():
        return design, scored
    names = sorted(columns[j].name for j in np.flatnonzero(scored))
    design = replace(design, values=values, columns=tuple(columns), censored={})
    return design.noting(*_explain(names, sorted(tied), options)), scored


def _beyond_limits(cells: Floats, limits: Floats) -> Floats:
    """Rank a censored cell just beyond its limit, or amid its two limits."""
    low, high = limits.T
    filled = np.where(np.isfinite(low), low + 1e-9, cells)
    filled = np.where(np.isfinite(high), high - 1e-9, filled)
    both = np.isfinite(low) & np.isfinite(high)
    filled[both] = (low[both] + high[both]) / 2
    return filled


def _explain(names: list[str], tied: list[str], options: Options) -> list[Note]:
    why = "" if options.distributions == "flexible" else ", being far from normal"
    message = (
        f"{name_columns(names)} entered the graph by normal scores{why}. Partial correlations, "
        "means and the precision matrix are on the scale of those scores."
    )
    notes = [Note("recoded", tuple(names), message)]
    if tied:
        message = (
            f"One value fills over {LARGE_TIE:.0%} of {quote_names(tied)}, and its cells share one "
            "score. Edges there are understated, and such a column's neighbours may be joined in "
            "its place."
        )
        notes.append(Note("approximated", tuple(tied), message))
    return notes
