"""The part of a data set that a job was planned on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from missel.pipeline.store.codec import load
from missel.readers.grid import replace_columns
from missel.tables.subgroups import in_subgroup

RANKING = "ranking.parquet"
"""Beside the table that was gathered from the blocks of a large matrix."""


def load_view(work: Path, hints: Mapping[str, Any]) -> pd.DataFrame:
    """`hints` are the job's."""
    frame, view = load(work / hints["table"]), hints["view"]
    if view is None:
        return frame
    read, blank = ([j for run in view[part] for j in range(*run)] for part in ("read", "blank"))
    if len(read) < frame.shape[1]:
        places, holes = sorted([*read, *blank]), np.full(len(frame), np.nan)
        blanked = dict.fromkeys(np.searchsorted(places, blank).tolist(), holes)
        frame = replace_columns(frame.iloc[:, places], blanked)
    return in_subgroup(frame, hints["subgroup"])
