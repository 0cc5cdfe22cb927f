"""Blanks or zeros that follow a feature's low values, as they do under a limit of detection."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import log, sqrt

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.messages import Note, quote_names
from missel.readers.blocks import chunks
from missel.readers.frames import carried, count_of, described
from missel.tables.checks.suspicion import Complaint, Suspicion
from missel.tables.kinds import Reading
from missel.tables.patterns import matches_of

FEWEST_FEATURES = 20
"""Fewer columns of one kind are no matrix. They could not show what is usual either."""
WIDE = 200
"""So many columns of numbers are a matrix whatever their names."""
LOW = Complaint(
    "values too low to measure",
    "below_limit",
    "That is how a limit of detection looks. Taken as missing at random or as measured, such cells "
    "hide the strongest effects. If they mean too low to measure, set {line}. Otherwise "
    "`below_limit: []` ends this warning.",
)


def doubt_low_values(frame: pd.DataFrame, reading: Reading) -> list[Note]:
    """It withdraws the other warnings on those columns, whose advice would be wrong."""
    notes: list[Note] = []
    matrices = {} if carried(frame).get("none_below_limit") else find_matrices(frame, reading)
    for pattern, members in matrices.items():
        holes, share, level, skewness, counts = _summaries(reading, members)
        if _follow_the_level(share, level, counts):
            flagged, sign = share > 0, "the features with most of them have the lowest values"
        else:
            flagged = _cut_off(share, skewness, counts)
            sign = "the measured values stop short at their low end"
        doubted = np.array(members)[flagged].tolist()
        if not (found := [reading.names[j] for j in doubted]):
            continue
        evidence = (
            f"{count_of(len(found), 'column')} ({quote_names(found, 3)}) "
            f"{'have' if found[1:] else 'has'} {holes}, and {sign}"
        )
        each = tuple(
            f"Column {name!r} has {holes} in {own:.0%} of the rows, which may mean too low to "
            "measure. If so, 'below_limit' should cover it."
            for name, own in zip(found, share[flagged].tolist(), strict=True)
        )
        setting = [pattern] if len(found) > 8 and pattern else found
        notes.append(replace(LOW.about(found, evidence, setting), by_column=each))
        names = set(found)
        reading.notes = [
            note
            for note in reading.notes
            if not (isinstance(note, Suspicion) and names.issuperset(note.columns))
        ]
        for j in doubted:
            reading.remedies.pop(j, None)
    return notes


def find_matrices(frame: pd.DataFrame, reading: Reading) -> dict[str, list[int]]:
    """The sets of columns that measure in one way, each by a pattern for it or else by no text."""
    features, settled = described(frame, "features"), described(frame, "below_limit")
    if len(reading.columns) < FEWEST_FEATURES:
        return {}
    numeric = [
        j
        for j, column in sorted(reading.columns.items())
        if (column.numbers or not column.levels)
        and j not in reading.limits
        and column.name not in settled
        and (column.name in features or not features)
    ]
    sets: dict[str, list[int]] = defaultdict(list)
    for j in numeric:
        stem = re.match(r"[^\d*]+?[_. -]|[^\d*]+(?=\d)", reading.names[j])
        sets["*" if features else f"{stem[0]}*" if stem else ""].append(j)
    sets = {key: own for key, own in sets.items() if key and len(own) >= FEWEST_FEATURES}
    if not features and len(numeric) >= WIDE and 2 * sum(map(len, sets.values())) < len(numeric):
        return {"*" if _covers_no_other(frame, reading, numeric) else "": numeric}
    # A pattern that would take in the outcome, or a column with another role, is no line to paste.
    others = set(map(str, frame.columns.tolist())).difference(reading.names)
    return {
        key if features or not matches_of(key, others) else "": own for key, own in sets.items()
    }


def _covers_no_other(frame: pd.DataFrame, reading: Reading, numeric: Sequence[int]) -> bool:
    """Whether `*` would pass over the columns with other roles, having no zero or blank to take."""
    others = frame.loc[:, ~frame.columns.astype(str).isin([reading.names[j] for j in numeric])]
    cells = others.select_dtypes("number").to_numpy(float)
    marks = ((cells == 0) | (cells == 1) | np.isnan(cells)).all(axis=0)
    return bool((marks | (np.abs(cells) > 0).all(axis=0)).all())


def _summaries(
    reading: Reading, members: Sequence[int]
) -> tuple[str, Floats, Floats, Floats, Floats]:
    """What the holes are. By column: their share, and the mean, the skewness and the number of the
    other cells, on the scale of logarithms if they are positive."""
    parts, blanks, zeros = [], 0, 0
    for part in chunks(len(members), reading.cells.shape[1]):
        own = np.array(members[part])
        inside, low, high = reading.cells[own], reading.low[own, None], reading.high[own, None]
        least, most = (
            np.nanmin(inside, axis=1, keepdims=True),
            np.nanmax(inside, axis=1, keepdims=True),
        )
        cells = low + (inside - least) / (most - least) * (high - low)
        lowest = np.fmin.reduce(np.where(cells > 0, cells, np.nan), axis=1, keepdims=True)
        # Counts, and anything else that comes near zero, have zeros of their own.
        counted = (np.fmax.reduce(np.abs(cells - cells.round()), axis=1, keepdims=True) < 1e-6) & (
            lowest < 20
        )
        zero = (cells == 0) & (low == 0) & ~counted
        blanks, zeros = blanks + int(np.isnan(cells).sum()), zeros + int(zero.sum())
        seen = ~np.isnan(cells) & ~zero
        positive = ((cells > 0) | ~seen).all(axis=1, keepdims=True)
        cells = np.where(positive, np.log(np.where(positive & seen, cells, 1.0)), cells)
        count = seen.sum(axis=1)
        mean = np.where(seen, cells, 0.0).sum(axis=1) / count
        centred = np.where(seen, cells - mean[:, None], 0.0)
        variance = np.maximum((centred**2).sum(axis=1) / count, 1e-300)
        skewness = ((centred / np.sqrt(variance)[:, None]) ** 3).sum(axis=1) / count
        measured = ~counted[:, 0] | (high - low > 100)[:, 0]  # Unlike a questionnaire's items.
        level = np.where(positive[:, 0], np.exp(np.minimum(mean, 700)), mean)
        parts.append([(1 - count / seen.shape[1]) * measured, level, skewness, count * measured])
    share, level, skewness, counts = np.hstack(parts)
    return "zeros" if zeros > blanks else "blanks", share, level, skewness, counts


def _follow_the_level(share: Floats, level: Floats, counts: Floats) -> bool:
    """By Spearman's correlation over the features."""
    usable = counts > 0
    if (share > 0).sum() < 5 or not np.ptp(share[usable]) or not np.ptp(level[usable]):
        return False
    ranks = [pd.Series(own[usable]).rank().to_numpy() for own in (share, level)]
    correlation = float(np.corrcoef(ranks)[0, 1])
    return correlation < -0.2 and correlation * sqrt(usable.sum() - 1) < -3.5


def _cut_off(share: Floats, skewness: Floats, counts: Floats) -> Bools:
    """A column that has lost its low values is more skewed than those that have lost none."""
    whole, holed = (share < 0.05) & (counts >= 10), (share >= 0.15) & (counts >= 10)
    if not holed.any():
        return holed
    usual, spread = 0.0, np.sqrt(6 / np.maximum(counts, 1))
    if whole.sum() >= 5:
        usual = float(np.median(skewness[whole]))
        between = (1.48 * np.median(np.abs(skewness[whole] - usual))) ** 2
        spread = np.sqrt(spread**2 + max(between - np.mean(spread[whole] ** 2), 0.0))
    z = (skewness - usual) / spread
    if holed.sum() >= 5 and np.median(skewness[holed]) - usual > 0.3:
        return (share > 0) & bool(z[holed].sum() / sqrt(holed.sum()) > 4.5)
    return np.asarray(holed & (z > max(2.5, 1.5 + sqrt(2 * log(holed.sum())))))
