"""The options that `missel init` guesses for a matrix of features."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from missel.design.checks.detection import doubt_low_values, find_matrices
from missel.messages import InputError, own_name
from missel.options.data import FileOptions, TableOptions
from missel.readers.frames import column_places, described
from missel.readers.parquet import TooLargeError
from missel.readers.parquet_parts import Parts
from missel.tables.exports import group_pattern, is_on_a_raw_scale, matrix_options
from missel.tables.kinds import read_columns
from missel.tables.read import read_file, read_second
from missel.tables.steps import apply_table_options

_CORNER = 5000
_FEWEST_COLUMNS = 60
"""Fewer columns of one kind may as well be visits, or a questionnaire's items."""


def drafted_table(
    path: Path, given: Mapping[str, Any], outcome: str | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table under the given options and the guessed ones, and the latter."""
    options = FileOptions.parse(given)
    try:
        raw = read_file(path, options)
    except TooLargeError:
        raw = Parts(path).corner(_CORNER)
    second, places, guessed = read_second(options), column_places(raw), dict[str, Any]()

    def table(more: Mapping[str, Any]) -> pd.DataFrame:
        own = {key: given[key] for key in given.keys() & TableOptions.model_fields.keys()}
        return apply_table_options(raw, TableOptions.parse({**more, **own}), second=second)

    if not (options.features or options.transpose or own_name(places, outcome or "") in places):
        guessed = matrix_options(raw)
    frame = table(guessed)
    alone = described(frame, "features") and second is None
    if alone and (pattern := group_pattern(list(frame.index))):
        guessed["derive"] = {outcome or "group": {"extract": "sample", "pattern": pattern}}
        frame = table(guessed)
    more = _for_measurements(frame, outcome)
    with suppress(InputError):  # A zero that is not too low has no logarithm.
        frame, guessed = table(guessed | more) if more else frame, guessed | more
    return frame, {key: own for key, own in guessed.items() if key not in given}


def _for_measurements(frame: pd.DataFrame, outcome: str | None) -> dict[str, Any]:
    places = {name: j for name, j in column_places(frame).items() if name != outcome}
    reading = read_columns(
        frame, list(places), np.array([*places.values()], int), {}, censoring=True
    )
    least = 0 if described(frame, "features") else _FEWEST_COLUMNS
    matrices = {
        k: own for k, own in find_matrices(frame, reading).items() if k and len(own) >= least
    }
    low = [note.setting for note in doubt_low_values(frame, reading)]
    found: dict[str, Any] = {
        "below_limit": [key for key in matrices if [key] in low],
        "transform": {},
    }
    for key, members in matrices.items():
        if is_on_a_raw_scale(frame, [reading.names[j] for j in members]):
            zeros = key not in found["below_limit"] and (reading.low[members] == 0).any()
            found["transform"][key] = "log1p" if zeros else "log2"
    return {key: own for key, own in found.items() if own}
