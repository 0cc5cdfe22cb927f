"""A row of sums or means, above or below the data."""

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.messages import Note
from missel.readers.blocks import chunks, gather_numbers
from missel.readers.cells import is_plain_number
from missel.readers.frames import carry, name_row
from missel.runtime import parallel_map

MOST_ROWS = 5
_MOST_COLUMNS = 40
_FEWEST_ROWS = 5


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without its last few rows, or its first, if they summarise the others."""
    n = len(frame)
    plain = [j for j, dtype in enumerate(frame.dtypes.iloc[:1000]) if is_plain_number(dtype)]
    if n <= _FEWEST_ROWS or not plain:
        return frame
    cells, _ = gather_numbers(frame, np.array(plain[:_MOST_COLUMNS]))
    cells[np.isinf(cells)] = np.nan
    with np.errstate(all="ignore"):
        counts, sums = _totals(cells[:, 1 : n - MOST_ROWS])

        def summary(body: slice, row: int, sure: bool = False) -> str:
            """Every body holds the rows that are in those totals."""
            ends = [k for k in (0, *range(n - MOST_ROWS, n)) if k in range(n)[body]]
            more = _totals(cells[:, ends])
            return _summary(cells[:, body], counts + more[0], sums + more[1], cells[:, row], sure)

        for count in range(min(MOST_ROWS, n - _FEWEST_ROWS), 0, -1):
            found = [summary(slice(n - count), n - count)]
            later = range(n - count + 1, n) if found[0] else ()
            found += [summary(slice(n - count), k, sure=True) for k in later]
            if all(found):
                return _without(frame, slice(0, n - count), n - count, found)
        if first := summary(slice(1, n), 0):
            return _without(frame, slice(1, n), 0, [first])
    return frame


def _without(frame: pd.DataFrame, kept: slice, row: int, found: list[str]) -> pd.DataFrame:
    which = name_row(frame, row) + (" and those below it" if len(found) > 1 else "")
    message = f"Left out {which}, with the {' and the '.join(found)} of the other rows."
    numbered = {"numbered": True} if frame.index.equals(pd.RangeIndex(len(frame))) else {}
    return carry(frame.iloc[kept], [Note("set aside", (), message)], **numbered)


def _totals(cells: Floats) -> tuple[Ints, Floats]:
    def of_some(part: slice) -> tuple[Ints, Floats]:
        return np.count_nonzero(~np.isnan(cells[part]), axis=1), np.nansum(cells[part], axis=1)

    counts, sums = zip(*parallel_map(of_some, chunks(len(cells), cells.shape[1])), strict=True)
    return np.concatenate(counts), np.concatenate(sums)


def _summary(body: Floats, counts: Ints, sums: Floats, row: Floats, sure: bool = False) -> str:
    """Which statistic of the body the row holds, if chance could hardly make it so.

    `sure` says that the row follows one that does, so that any match will do.
    """
    filled = ~np.isnan(row)
    if not filled.any():
        return "blanks" if sure else ""
    counts, sums, row = counts[filled], sums[filled], row[filled]
    # A spreadsheet may store a statistic rounded to the decimals that it shows.
    decimals = np.argmax([*(row.round(d) == row for d in range(7)), row == row], axis=0)
    step = 10.0**-decimals + 1e-9 * np.abs(row)
    means = sums / counts
    is_sum, is_mean = np.abs(row - sums) <= 0.51 * step, np.abs(row - means) <= 0.51 * step
    if not sure and 3 * np.count_nonzero(is_sum | is_mean) < 2 * len(row):
        return ""
    body = body[filled]
    deviations = np.sqrt(np.nansum((body - means[:, None]) ** 2, axis=1) / (counts - 1))
    low, high = np.fmin.reduce(body, axis=1), np.fmax.reduce(body, axis=1)
    if sure:
        statistics = {"sums": sums, "means": means, "medians": pd.DataFrame(body).median(axis=1)}
        statistics |= {"standard deviations": deviations, "counts": counts}
        statistics |= {"lowest values": low, "highest values": high}
        matches = {k: np.mean(np.abs(row - v) <= 0.51 * step) for k, v in statistics.items()}
        return max(matches, key=matches.__getitem__) if max(matches.values()) >= 2 / 3 else ""
    is_sum &= np.abs(row) > 2 * np.maximum(np.abs(low), np.abs(high))
    # The centre point of a designed experiment is a mean too, but a round and repeated one.
    is_mean &= (deviations > 0) & (decimals > 0)
    chances = np.where(is_sum, 1e-5, np.where(is_mean, np.minimum(step / deviations / 2, 1), 1))
    enough = is_sum.any() or (is_mean.sum() > 1 and not (body == row[:, None]).all(axis=0).any())
    if not enough or chances.prod() > 1e-4:
        return ""
    return "sums" if is_sum.sum() >= is_mean.sum() else "means"
