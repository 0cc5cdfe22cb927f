"""The groups of the rows that a filter leaves out, which a survey's variance still counts.

A filter runs before any analysis names its strata and clusters, so every column that could hold
them is kept: as checksums of its labels, packed into one string that travels with the frame.
"""

import base64
import json
import re
import zlib

import numpy as np
import pandas as pd

from missel.arrays import Bools, Ints
from missel.readers.cells import distinct_texts, is_missing, label_key
from missel.readers.frames import carried, carry, column_places, described

MOST_CELLS = 2_000_000
MOST_COLUMNS = 1000
"""Past either limit, only the columns that are named like a survey's are kept."""
_SURVEY_NAME = re.compile(r"strat|stra$|psu|clus|unit|school|site|cent(re|er)|id$", re.I)


def group_keys(series: pd.Series) -> Ints:
    """A number for each cell that its label alone decides, and 0 for a missing cell."""
    codes, texts = distinct_texts(series)
    keys = [0 if is_missing(t) else zlib.crc32(repr(label_key(t)).encode()) or 1 for t in texts]
    return np.array([*keys, 0], dtype=np.int64)[codes]


def remember_left_out(frame: pd.DataFrame, whole: pd.DataFrame, kept: Bools) -> pd.DataFrame:
    """Record on `frame` the rows of `whole` that are not kept, after those of earlier filters."""
    gone, places = whole[~kept], column_places(whole)
    if not len(gone):
        return frame
    before = count_left_out(whole)
    room, packed = min(MOST_CELLS // len(gone), MOST_COLUMNS), dict[str, str]()
    likely = [name for name in places if _SURVEY_NAME.search(name)][:20]
    for name in dict.fromkeys([*likely, *list(places)[:MOST_COLUMNS]]):
        series = gone.iloc[:, places[name]]
        measured = series.dtype.kind == "f" and (series.iloc[:1000] % 1).any()
        if name in likely or (len(packed) < room and not measured):
            earlier = left_out_keys(whole, name)
            if earlier is not None:
                keys = np.append(earlier, group_keys(series)).astype("<u4")
                packed[name] = base64.b64encode(zlib.compress(keys.tobytes(), 1)).decode()
    return carry(frame, n_left_out=before + len(gone), left_out=json.dumps(packed))


def count_left_out(frame: pd.DataFrame) -> int:
    return int(carried(frame).get("n_left_out", 0))


def left_out_keys(frame: pd.DataFrame, name: str) -> Ints | None:
    """A column's `group_keys` in the rows that filters left out, or None if it was not kept."""
    if not count_left_out(frame):
        return np.zeros(0, np.int64)
    packed = described(frame, "left_out").get(name)
    if packed is None:
        return None
    return np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4").astype(np.int64)
