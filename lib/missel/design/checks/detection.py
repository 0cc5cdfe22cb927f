"""Blanks or zeros that follow a feature's low values, as they do under a limit of detection."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import log, sqrt

import numpy as np
import pandas as pd
from scipy.special import ndtri

from missel.arrays import Bools, Floats, Ints
from missel.messages import quote_names
from missel.readers.blocks import chunks
from missel.readers.frames import carried, count_of, described
from missel.runtime import parallel_map
from missel.tables.checks.suspicion import Complaint, Suspicion
from missel.tables.kinds import Reading
from missel.tables.patterns import matches_of

FEWEST_FEATURES = 20
"""Fewer columns of one kind are no matrix. They could not show what is usual either."""
WIDE = 200
"""So many columns of numbers are a matrix whatever their names."""
WHOLE, HOLED = 0.05, 0.15
"""The shares of blanks and zeros under and over which the columns' shapes are compared."""
LOW = Complaint(
    "values too low to measure",
    "below_limit",
    "That is how a limit of detection looks. Taken as missing at random or as measured, such cells "
    "hide the strongest effects. If they mean too low to measure, set {line}. Otherwise "
    "`below_limit: []` ends this warning.",
)


def doubt_low_values(frame: pd.DataFrame, reading: Reading) -> list[Suspicion]:
    """It withdraws the other warnings on those columns, whose advice would be wrong."""
    notes: list[Suspicion] = []
    n = reading.cells.shape[1]
    if carried(frame).get("none_below_limit") or ((reading.counts == n) & (reading.low != 0)).all():
        return notes
    for pattern, members in find_matrices(frame, reading).items():
        summary = _summarise(reading, np.array(members))
        share = summary.share
        holes = "zeros" if 2 * summary.n_zeros.sum() > n * share.sum() else "blanks"
        if _follow_the_level(summary):
            flagged, sign = share > 0, "the features with most of them have the lowest values"
        else:
            flagged = _cut_off(summary)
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
    measured = {j for j, own in reading.columns.items() if not own.levels or own.numbers}
    measured -= reading.limits.keys()
    if settled or features:
        names = (features.keys() or set(reading.names)) - settled.keys()
        measured = {j for j in measured if reading.names[j] in names}
    numeric = sorted(measured)
    sets: dict[str, list[int]] = defaultdict(list)
    for own in sorted(filter(None, ([j for j in s if j in measured] for s in reading.series))):
        stem = re.match(r"[^\d*]+?[_. -]|[^\d*]+(?=\d)", reading.names[own[0]])
        sets["*" if features else f"{stem[0]}*" if stem else ""] += own
    sets = {key: sorted(own) for key, own in sets.items() if key and len(own) >= FEWEST_FEATURES}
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


@dataclass(frozen=True)
class _Summary:
    """By column. The measured values are on the scale of logarithms if they are positive."""

    share: Floats
    """Of its blanks and zeros."""
    n_zeros: Floats
    count: Floats
    """Of its measured values, or 0 if it is no measurement."""
    level: Floats
    skewness: Floats
    truncation: Floats
    """The log-likelihood of a normal distribution that has lost this share at its low end, less
    that of a whole one."""
    thinning: Floats
    """How much further apart its lowest values lie than the next. About 1 at a limit."""


def _summarise(reading: Reading, members: Ints) -> _Summary:
    """A shape takes a sort, so it is left NaN where `_cut_off` would not read it."""
    n, low, count = reading.cells.shape[1], reading.low[members], reading.counts[members]
    columns, share = [reading.columns[j] for j in members.tolist()], 1 - count / n
    centres, scales = np.array([c.centre for c in columns]), np.array([c.scale for c in columns])
    found = np.vstack([share, 0 * share, count, centres, np.full((3, len(low)), np.nan)])
    closer = (np.abs(low - low.round()) < 1e-6) | [bool(column.levels) for column in columns]
    if (closer | (share >= HOLED)).any():
        closer |= (share < WHOLE) | (share >= HOLED)
    shaped, positive = np.flatnonzero(closer), np.flatnonzero(~closer & (low > 0))
    if parts := [members[shaped[part]] for part in chunks(len(shaped), n)]:
        found[:, shaped] = np.hstack(list(parallel_map(partial(_of_block, reading), parts)))
    for own in (positive[part] for part in chunks(len(positive), n)):
        cells = centres[own, None] + scales[own, None] * reading.cells[members[own]]
        logs = np.log(np.fmax(cells, low[own, None], out=cells)).sum(axis=1)
        found[3, own] = np.exp((logs - (n - count[own]) * np.log(low[own])) / count[own])
    return _Summary(*found)


def _of_block(reading: Reading, own: Ints) -> list[Floats]:
    inside, low, high = np.sort(reading.cells[own], axis=1), reading.low[own], reading.high[own]
    least, most = inside[:, 0], np.fmax.reduce(inside, axis=1)
    cells = low[:, None] + (inside - least[:, None]) * ((high - low) / (most - least))[:, None]
    # Small counts have zeros of their own, and a questionnaire's items measure nothing.
    counted = np.fmax.reduce(np.abs(cells - cells.round()), axis=1) < 1e-6
    counted[counted] = ((cells[counted] > 0) & (cells[counted] < 20)).any(axis=1)
    measured = ~counted | (high - low > 100)
    zeros = np.count_nonzero(cells == 0, axis=1) * ((low == 0) & ~counted)
    seen = ~np.isnan(cells) & (np.arange(cells.shape[1]) >= zeros[:, None])
    count, positive = np.count_nonzero(seen, axis=1), (low > 0) | (zeros > 0)
    np.log(cells, out=cells, where=seen & positive[:, None])
    mean = cells.sum(axis=1, where=seen) / count
    scores = np.where(seen, cells - mean[:, None], 0.0)
    scores /= (np.sqrt(np.einsum("ij,ij->i", scores, scores) / count) + 1e-100)[:, None]
    ranks = zeros[:, None] + (count[:, None] * np.array([0, 0.15, 0.45])).astype(np.int64)
    first, second, third = np.take_along_axis(scores, ranks, axis=1).T
    share = 1 - count / cells.shape[1]
    edge, above = ndtri(share.clip(1e-3)), -first
    scale = (edge * above + np.sqrt((edge * above) ** 2 + 4 * (1 + above**2))) / 2
    squares = edge**2 + 2 * edge * above / scale + (1 + above**2) / scale**2
    truncation = count * ((1 - squares) / 2 - np.log(scale * (1 - share)))
    level = np.where(positive, np.exp(np.minimum(mean, 700)), mean)
    skewness = np.einsum("ij,ij,ij->i", scores, scores, scores) / count
    thinning = 2 * (second - first) / (third - second + 1e-9)
    counts = [share * measured, zeros, count * measured]
    return [*counts, np.asarray(level), skewness, truncation, thinning]


def _follow_the_level(found: _Summary) -> bool:
    """By Spearman's correlation over the features."""
    share, level = found.share[found.count > 0], found.level[found.count > 0]
    if (share > 0).sum() < 5 or not np.ptp(share) or not np.ptp(level):
        return False
    correlation = float(np.corrcoef(pd.Series(share).rank(), pd.Series(level).rank())[0, 1])
    return correlation < -0.2 and correlation * sqrt(len(share) - 1) < -3.5


def _cut_off(found: _Summary) -> Bools:
    """A column that has lost its low values has a sharp edge, and is more skewed than those that
    have lost none."""
    enough, skewness = found.count >= 10, found.skewness
    whole, holed = (found.share < WHOLE) & enough, (found.share >= HOLED) & enough
    if not holed.any():
        return holed
    usual = float(np.quantile(skewness[whole], 0.75)) if whole.sum() >= 5 else 0.0
    if holed.sum() >= 5 and np.median(skewness[holed]) > usual + 0.15:
        cut = np.median(found.thinning[holed]) < 1.35 and found.truncation[holed].sum() > 10
        return (found.share > 0) & bool(cut)
    sharp = (found.thinning < 2) & (found.truncation > 2 + 2.5 * log(holed.sum()))
    return holed & sharp & (skewness > usual + 0.2)
