"""A warning for a numeric outcome that gets least squares by default, but suits another family."""

import re
from collections.abc import Iterable

import numpy as np

from missel.arrays import Floats
from missel.messages import Note

MOST_POINTS = 11
"""Of a short scale, such as one from 0 to 10."""
FEWEST_ROWS = 30
OTHER_FAMILY = "other family"
"""The kind of the note."""
LARGEST_MEAN = 12.0
_SCORE = re.compile(r"score|scale|pain|grade|stage|rating|severity|likert", re.I)
"""Low scores tail off as counts do, so only the name tells them apart."""


def on_default_family(name: str, values: Floats) -> list[Note]:
    """`values` are in the user's units."""
    found = _better_family(values[~np.isnan(values)], bool(_SCORE.search(name)))
    if found is None:
        return []
    looks, family = found
    message = (
        f"The outcome {name!r} {looks}, and was fitted by least squares. Write "
        f"`family: {family}` for a model that suits it, or `family: gaussian` to keep this one."
    )
    return [Note("caution", (name,), message, kind=OTHER_FAMILY)]


def was_advised(notes: Iterable[Note]) -> bool:
    """Whether a family has been named already, so that a second warning would only repeat it."""
    return any(note.kind == OTHER_FAMILY for note in notes)


def _better_family(y: Floats, scored: bool) -> tuple[str, str] | None:
    distinct, counts = np.unique(y, return_counts=True)
    short = f"has only {len(distinct)} values, like a short scale", "ordinal"
    if len(distinct) < 3 or len(y) < FEWEST_ROWS:
        return short if len(distinct) == 3 else None
    whole, skewness = bool((distinct == distinct.round()).all()), _skewness(y)
    few = len(distinct) <= 5 or (whole and np.ptp(distinct) < MOST_POINTS)
    if few and scored:
        return short
    # A count tails off, whereas the top of a scale collects all that lies beyond it.
    tails_off = skewness > 0.3 and counts[-1] <= max(0.02 * len(y), 2) and len(distinct) > 3
    from_zero = distinct[0] == 0 or (0 < distinct[0] <= 2 and skewness > 1 and not few)
    # Large whole numbers are as often rounded measurements, or scores.
    small = y.mean() < LARGEST_MEAN or np.mean((y > 0) & (y <= 3)) > 0.1
    if whole and from_zero and small and tails_off and y.var() > 0.6 * y.mean():
        family = "negative-binomial" if y.var() > 1.5 * y.mean() else "poisson"
        return "looks like a count", family
    if few:
        return short
    bulk = y[y <= np.quantile(y, 0.99)]  # A few outliers do not make a cost.
    skewed = skewness > 1.3 and np.ptp(bulk) > 0 and _skewness(bulk) > 1
    if distinct[0] > 0 and skewed and abs(_skewness(np.log(y))) < skewness * 0.6:
        return "is positive and skewed, like a cost", "gamma"
    return None


def _skewness(y: Floats) -> float:
    deviations = (y - y.mean()) / np.ptp(y)
    return float(np.mean(deviations**3) / np.mean(deviations**2) ** 1.5)
