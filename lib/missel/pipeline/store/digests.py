"""Describe a table for the plan: a hash of each column."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from missel.options.data import TableOptions
from missel.pipeline.plan.contents import Contents
from missel.readers.frames import carried, column_places, described
from missel.tables.checks.bookkeeping import may_group_rows
from missel.tables.steps import steps_of
from missel.tables.subgroups import sources_in, subgroups_of

_BY_COLUMN = (
    "labels", "units", "coded", "listed_in", "left_out", "features", "keys", "below_limit",
    "transformed",
)  # fmt: skip
"""The facts that `describe` packs into one string each."""


def contents_of(frame: pd.DataFrame, subgroups: Sequence[str]) -> Contents:
    names, (own, shared) = list(column_places(frame)), _records(frame)
    return Contents(
        n_rows=len(frame),
        columns={
            name: _hash(cells, json.dumps(own.get(name)).encode())
            for name, cells in zip(names, _columns(frame), strict=True)
        },
        rest=_hash(_cells(frame.index.to_series()), json.dumps(shared, sort_keys=True).encode()),
        sources=sources_in(frame),
        labels_of_units=list(filter(may_group_rows, names)),
        subgroups={name: subgroups_of(frame, name) for name in subgroups},
        n_blocks=carried(frame).get("n_blocks", 0),
    )


def _records(frame: pd.DataFrame) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """What reading left on the frame: by column, and the rest, on which every analysis depends."""
    own: dict[str, list[Any]] = defaultdict(list)
    shared = dict(carried(frame))
    for fact in _BY_COLUMN:
        shared.pop(fact, None)
        for name, value in described(frame, fact).items():
            own[name].append([fact, value])
    for name, sources in shared.pop("sources", {}).items():
        own[name].append(sources)
    shared.pop("covered", None)  # It is for new rows.
    shared.pop("steps", None)  # A fit asks them only how a column was derived.
    for step in steps_of(frame):
        for name, rule in TableOptions.model_validate_json(step).derive.items():
            own[name].append(rule.model_dump(mode="json"))
    notes = shared.pop("notes", [])
    for note in notes:
        for name in note[1]:
            own[name].append(note)
    on_all = [note for note in notes if not note[1]]  # A packed note is among them.
    return own, shared | {"notes": on_all}


def _columns(frame: pd.DataFrame) -> Iterator[bytes]:
    """Numbers are taken from one array, since pandas is slow to hand out 100,000 columns."""
    floats = (frame.dtypes == "float64").to_numpy()
    numbers = iter(frame.loc[:, floats].to_numpy().T)
    for place, plain in enumerate(floats):
        yield next(numbers).tobytes() if plain else _cells(frame.iloc[:, place])


def _cells(series: pd.Series) -> bytes:
    kind = series.dtype
    if isinstance(kind, np.dtype) and not kind.hasobject:
        return kind.str.encode() + series.to_numpy().tobytes()
    if isinstance(kind, pd.CategoricalDtype):
        return repr([kind.ordered, *kind.categories]).encode() + _cells(series.cat.codes)
    # Unlike a table of distinct values, this tells 1 from 1.0 and from True.
    return repr([str(kind), *series.tolist()]).encode(errors="backslashreplace")


def _hash(cells: bytes, facts: bytes) -> str:
    digest = hashlib.sha256(cells)
    digest.update(facts)
    return digest.hexdigest()[:24]
