"""A predictor that says the outcome again, in other units or in coarser ones."""

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import Note
from missel.readers.blocks import chunks
from missel.tables.checks.suspicion import Complaint
from missel.tables.kinds import Reading

MOST_ROWS = 2000
MOST_TRIED = 50
FEWEST_ROWS = 20
MANY, FEW_CLASSES = 80, 5
RESTATED = Complaint(
    "the outcome restated",
    "exclude",
    "If one was computed from the other, it explains nothing and hides what does. Leave it out "
    "with {line}.",
)


def doubt_restated(reading: Reading, usable: list[int], outcome: str, y: Floats) -> list[Note]:
    """Screen by correlation on a sample of rows, and confirm the strongest on all."""
    rows = np.flatnonzero(~np.isnan(y))
    if len(rows) < FEWEST_ROWS:
        return []
    sample = rows[:: len(rows) // MOST_ROWS + 1]
    ranks = _ranks(y[sample])
    strengths = np.zeros(len(reading.names))
    with np.errstate(all="ignore"):
        ranks = (ranks - ranks.mean()) / ranks.std()
        for part in chunks(len(strengths), len(sample)):
            cells = reading.cells[part] if len(sample) == len(y) else reading.cells[part][:, sample]
            counts, totals = len(sample), 0.0
            if (missing := np.isnan(cells)).any():
                cells = np.where(missing, 0.0, cells)
                counts, totals = len(sample) - missing.sum(axis=1), -(missing @ ranks)
            means = cells.sum(axis=1) / counts
            deviations = np.sqrt(np.einsum("ij,ij->i", cells, cells) / counts - means**2)
            strengths[part] = np.abs(cells @ ranks - means * totals) / counts / deviations
    strong = sorted(set(np.flatnonzero(strengths > 0.2).tolist()).intersection(usable))
    strong = sorted(strong, key=lambda j: -strengths[j])[:MOST_TRIED]
    factors = [j for j, own in reading.columns.items() if own.levels and len(own.levels) > 2]
    factors = sorted(set(factors).intersection(usable))[: 4 * MOST_TRIED] if factors else []
    notes: list[Note] = []
    for j in sorted({*strong, *factors}):
        name, x, discrete = reading.names[j], reading.cells[j], reading.columns[j].discrete
        if j in reading.limits:  # A censored cell lies beyond the others.
            lower, upper = reading.limits[j].T
            x = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower, x))
        if _may_restate(x[sample], y[sample], discrete):
            how = _relation(x[rows], y[rows], discrete)
            # Among many features, one that separates the classes is a finding.
            if len(usable) > MANY and not discrete and len(np.unique(y[rows])) <= FEW_CLASSES:
                how = how * how.startswith("{x}")
            evidence = how.format(x=f"column {name!r}", y=f"the outcome {outcome!r}")
            notes += [RESTATED.about([name], evidence, [name])] if how else []
    return notes


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank())


def _paired(x: Floats, y: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """The rows that have both, sorted by the outcome, with `x` turned to rise with it."""
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    if discrete:
        codes = x.astype(np.int64)
        means = np.bincount(codes, y) / np.maximum(np.bincount(codes), 1)
        x = np.argsort(np.argsort(means))[codes].astype(np.float64)
    elif len(x) and x[y == y.max()].mean() < x[y == y.min()].mean():
        x = -x
    order = np.lexsort((x, y))
    return x[order], y[order]


def _may_restate(x: Floats, y: Floats, discrete: bool) -> bool:
    x, _ = _paired(x, y, discrete)
    # Rounding both to a few digits can swap close neighbours.
    return len(x) >= FEWEST_ROWS and (np.maximum.accumulate(x) - x).max() <= 0.002 * np.ptp(x)


def _relation(x: Floats, y: Floats, discrete: bool) -> str:
    """A clause on how the two are tied, or nothing if they are not."""
    seen = ~np.isnan(x)
    if not _may_restate(x, y, discrete) or not np.ptp(y[seen]):
        return ""
    trend = abs(np.corrcoef(_ranks(y[seen]), np.arange(seen.sum()))[0, 1]) > 0.95
    x, y = _paired(x, y, discrete)
    new_x, new_y = np.diff(x) != 0, np.diff(y) != 0
    common = max(np.unique(cells, return_counts=True)[1].max() for cells in (x, y))
    if len(x) - common < 5:  # A few rare values can fall in order by chance.
        return ""
    if trend and new_y.sum() > 10 and not _is_smooth(x, y):  # Two series that both rise with time.
        return ""
    if not (new_x & ~new_y).any() or min(new_x.sum(), new_y.sum()) >= FEWEST_ROWS:
        return "{x} is a function of {y}"
    return "{y} is a function of {x}" if not (new_y & ~new_x).any() else ""


def _is_smooth(x: Floats, y: Floats) -> bool:
    """Whether a low polynomial gives one from the other, but for rounding."""
    fits = (np.polynomial.Polynomial.fit(a, b, 4, full=True)[0](a) - b for a, b in ((x, y), (y, x)))
    return any(error.std() < 1e-3 * b.std() for error, b in zip(fits, (y, x), strict=True))
