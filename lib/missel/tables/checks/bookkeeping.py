"""Columns that keep the books and measure nothing: identifiers and serial dates."""

import re

import numpy as np

from missel.arrays import Floats

IDENTIFIER_NAME = re.compile(
    r"(.*[\W_])?(id|identifier|seqn|mrn|rownames?|uid|pid|usubjid)|id[\W_].*|unnamed: 0"
    r"|(patient|pat|pt|subject|subj|participant|record|case|sample|study|row|obs|hospital|serial)"
    r"[\W_]?(id|no\.?|nr|num|number)|(?-i:.*[a-z]I[Dd])",
    re.I,
)
DATE_NAME = re.compile(r"(.*[\W_])?(date|datum|dob)([\W_].*)?|(?-i:.*[a-z]Date)", re.I)
_COUNTER = re.compile(r"patient|subject|participant|record|case|sample|row|obs|index|no\.?", re.I)
_TIME_AXIS = re.compile(r"(.*[\W_])?(year|month|week|day|time|age|dose)s?([\W_].*)?", re.I)


def is_identifier(name: str, cells: Floats, may_count_rows: bool) -> bool:
    """Whether numbers identify rows: by their name, or by counting them one by one.

    Size says nothing, since a measurement can be large, whole and never the same twice.
    """
    named, counting = IDENTIFIER_NAME.fullmatch(name), _COUNTER.fullmatch(name)
    if not (named or counting or may_count_rows):
        return False
    observed = cells[~np.isnan(cells)]
    values = np.unique(observed)
    steps = np.diff(values)
    even = bool(np.ptp(steps) < 1e-3 * steps.min())
    if named or counting:
        whole = even or bool((values == values.round()).all())
        return whole and (len(values) == len(observed) or (bool(named) and len(values) > 20))
    return even and len(values) == len(cells) >= 20 and not _TIME_AXIS.fullmatch(name)
