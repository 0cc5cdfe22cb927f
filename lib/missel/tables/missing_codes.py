"""Make missing the cells that hold a declared code."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import Note, quote_names
from missel.readers.blocks import chunks, gather_numbers
from missel.readers.cells import (
    distinct_texts,
    is_plain_number,
    match_values,
    storable,
    tidy,
    to_number,
)
from missel.readers.dates import on_any_day
from missel.readers.frames import (
    carry,
    column_places,
    count_of,
    find_column,
    name_columns,
)


def blank_codes(
    frame: pd.DataFrame, codes: Sequence[str] | Mapping[str, Sequence[str]], strict: bool
) -> pd.DataFrame:
    """Make the coded cells missing, in a frame of our own. If `strict`, every column must exist."""
    places = column_places(frame) if codes else {}
    if not isinstance(codes, Mapping):
        groups = {tuple(codes): list(places.values())} if codes else {}
    else:
        groups = {}
        for name in codes if strict else (name for name in codes if name in places):
            position = find_column(places, name, "missing_codes")
            groups.setdefault(tuple(codes[name]), []).append(position)
    for values, positions in groups.items():
        counts = _blank(frame, sorted(positions), values)
        if counts:
            names = [str(frame.columns[j]) for j in sorted(counts)]
            message = (
                f"{name_columns(names)}: {count_of(sum(counts.values()), 'cell')} with the "
                f"declared code {quote_names(values)} became missing."
            )
            carry(frame, [Note("recoded", tuple(names), message)])
    return frame


def _blank(frame: pd.DataFrame, positions: list[int], codes: Sequence[str]) -> dict[int, int]:
    numbers = np.array([to_number(tidy(code)) for code in codes])
    dtypes, counts = frame.dtypes.tolist(), dict[int, int]()
    plain = np.array([j for j in positions if is_plain_number(dtypes[j])], dtype=np.int64)
    for part in chunks(len(plain), len(frame), 5_000_000):
        cells, _ = gather_numbers(frame, plain[part])
        coded = np.isin(cells, numbers)
        with np.errstate(over="ignore"):  # single precision stores 99.9 as another number
            coded |= np.isin(cells, numbers.astype(np.float32)) & (cells != cells.round())
        hit = coded.any(axis=1)
        if hit.any():
            changed = plain[part][hit].tolist()
            counts |= dict(zip(changed, coded[hit].sum(axis=1).tolist(), strict=True))
            frame.isetitem(changed, np.where(coded[hit], np.nan, cells[hit]).T)
    for j in (j for j in positions if not is_plain_number(dtypes[j])):
        series = frame.iloc[:, j]
        coded = holds_any(series, codes)
        if coded.any():
            counts[j] = int(coded.sum())
            blanked = series.mask(coded)
            if isinstance(series.dtype, pd.CategoricalDtype):
                levels = series.cat.categories
                blanked = blanked.cat.set_categories(levels[~levels.isin(series[coded].unique())])
            frame.isetitem(j, storable(blanked))
    return counts


def holds_any(series: pd.Series, values: Sequence[str]) -> Bools:
    codes, texts = distinct_texts(series)
    return np.append(match_values(texts, values) >= 0, False)[codes] | on_any_day(series, values)
