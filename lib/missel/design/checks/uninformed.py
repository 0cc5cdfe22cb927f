"""A column that decides where values are missing, and that the model of the holes does not see."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.readers.cells import read_cells
from missel.tables.checks.suspicion import config_line

CLEAR = 3.5
"""In standard errors of chance."""
MOST_COLUMNS = 200


def _of_complete_columns(design: Design) -> Floats:
    return design.take_terms(np.flatnonzero(~np.isnan(design.values).any(axis=0))).matrix()


def _residuals(x: Floats, cells: Floats) -> Floats:
    """By least squares on the rows that have the cells."""
    seen = ~np.isnan(cells[:, 0])
    return np.where(seen[:, None], cells - x @ np.linalg.lstsq(x[seen], cells[seen])[0], 0.0)


def on_strata(design: Design, options: Options) -> list[Note]:
    """If a survey's nonresponse lies in strata where a column is higher or lower, so that holes
    which are filled without the strata move its mean by over two standard errors."""
    name, survey = options.strata, design.survey
    if survey is None or name is None or name in (*design.places, *options.auxiliary):
        return []
    if len(design.columns) > MOST_COLUMNS:
        return []
    doubted, weights = [], design.weights / design.weights.sum()
    x = _of_complete_columns(design)
    for column, cells in zip(design.columns, design.values.T, strict=True):
        if not (holes := np.isnan(cells)).any() or (~holes).sum() < 2 * design.starts[-1]:
            continue
        coded = column.encode(cells) if column.discrete else cells[:, None]
        left = _residuals(x, np.where(holes[:, None], np.nan, coded))
        # Each observed row stands for its part of the holes of its stratum.
        lacking, counts = (np.bincount(survey.strata, own) for own in (weights * holes, ~holes))
        parts = (lacking / np.maximum(counts, 1))[survey.strata] * ~holes
        parts -= ~holes * parts.sum() / (~holes).sum()
        shift, spread = parts @ left, left[~holes].T @ left[~holes] / (~holes).sum()
        size = np.sqrt(shift @ np.linalg.pinv(spread, hermitian=True) @ shift)
        chance = (CLEAR + np.sqrt(len(shift)) - 1) * np.linalg.norm(parts)
        doubted += [column.name] * bool(size > max(chance, 2 * np.linalg.norm(weights)))
    message = (
        f"The values of {quote_names(doubted)} are missing more often in strata where they are "
        f"higher or lower, and the strata do not help to fill them, which biases the estimates. "
        f"Write `{config_line('auxiliary', [name])}` and "
        f"`{config_line('types', {name: 'categorical'})}`."
    )
    return [Note("caution", tuple(doubted), message)] if doubted else []


def on_unused_sources(
    design: Design, frame: pd.DataFrame, places: Mapping[str, int], sources: Collection[str]
) -> list[Note]:
    """Under `groups`, which takes no auxiliary column: the sources that tell which rows lack a
    value."""
    if not sources or len(design.columns) > MOST_COLUMNS:
        return []
    telling, x = [], _of_complete_columns(design)
    for name in sources:
        cells = read_cells(frame.iloc[design.rows, places[name]]).values
        lacking = np.where(np.isnan(cells), np.nan, ~design.complete)
        products = _residuals(x, np.column_stack([cells, lacking])).prod(axis=1)
        telling += [name] * bool(abs(products.sum()) > CLEAR * np.linalg.norm(products))
    message = (
        f"Whether a row lacks a derived value goes with its source {quote_names(telling)}, which "
        "cannot inform it under `groups`. The estimates may be biased. Compare a run with "
        "`clusters` in place of `groups`."
    )
    return [Note("caution", tuple(telling), message)] if telling else []
