"""Columns that keep the books and measure nothing: identifiers and serial dates."""

import re

import numpy as np

from missel.arrays import Floats
from missel.tables.checks.endpoint_names import may_end_follow_up

_PERSON = r"patient|pat|pt|subject|subj|participant|respondent|person|individual|child|animal"
IDENTIFIER_NAME = re.compile(
    r"(.*[\W_])?(id|identifier|seqn|mrn|rownames?|uu?id|pid|eid|u?subjid)|id[\W_].*|unnamed: 0"
    r"|id(code|no|nr|num|number)|redcap_repeat_instance"
    rf"|({_PERSON}|record|case|sample|study|row|obs|hospital|serial|household|hh|fam(ily)?|resp)"
    r"[\W_]?(id|no\.?|nr|num|number|code|key)|(?-i:.*[a-z]I[Dd])",
    re.I,
)
PERSON_NAME = re.compile(
    r"id|patient|subject|subj|participant|respondent|person|individual|proband|paciente|sujet", re.I
)
UNIT_NAME = re.compile(
    rf"{_PERSON}|(?!.*(acid|lipid|aid|valid|uid|oid|covid|morbid|solid|recode)$).*(id|code)"
    "|nr|no|firm|company|school|class|cent(er|re)|site|clinic|hospital|state"
    "|county|district|country|village|household|family|litter|herd|mother|plot|block|cluster|chick"
    "|rat|mouse|dog|cow|pig|tree|plant|worker|student|teacher|doctor|physician|surgeon|prof(essor)?|rater|interviewer|item",
    re.I,
)
DATE_NAME = re.compile(r"(.*[\W_])?(date|datum|dob)([\W_].*)?|(?-i:.*[a-z]Date)", re.I)
_COUNTER = re.compile(
    r"patient|subject|participant|record|case|sample|row|obs|index|no\.?"
    r"|chart|accession|.*nummer|n[uú]m[eé]ro",
    re.I,
)
_NUMBER_OF_ONE = re.compile(r".+(num|number|no|nr)", re.I)
_FIRST_NUMBERS = (0, 1, 101, 1001, 10001)
_OCCASION = re.compile(r"t|period|wave|quarter|visit|round|session|trial|cycle|level", re.I)
TIME_AXIS = re.compile(r"(.*[\W_])?(year|month|week|day|time|trend|age|dose)s?([\W_].*)?", re.I)
SET_NAME = re.compile(
    r"(^|[\W_])(match(ed|ing)?|pair|set|strat(um|a)|subclass)[\W_]?(id|no|num)?$", re.I
)
CENTRE_NAME = re.compile(
    r"(study|trial)?[\W_]?(site|cent(re|er)|hospital|clinic|practice|school|country|study|trial)"
    r"[\W_]?(id|no|nr|num|number|code|name)?",
    re.I,
)
PARAMETER_NAME = re.compile(
    r"param(cd|n|eter)?|end[\W_]?point|etype|outcome[\W_]?(type|name)", re.I
)
"""Of the column that says which endpoint a row is for."""
_UNIT_WORDS = {"group", "grp", "unit", "team", "ward", "practice", "batch", "lab", "farm", "nest"}


def words_of(name: str) -> set[str]:
    """The words of a name such as `BloodPressure` or `per_day`, in lower case."""
    return set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def is_named_as_identifier(name: str) -> bool:
    return bool(IDENTIFIER_NAME.fullmatch(name) or PERSON_NAME.fullmatch(name))


def is_named_as_unit(name: str) -> bool:
    """As `school`, `study_site` and `WardNo` are, but not `school_size` or `SubClass`."""
    parts = re.split(r"[\W_]+|(?<=[a-z])(?<![Ss]ub)(?=[A-Z])", name)
    last = parts[-1 - (len(parts) > 1 and parts[-1].casefold() in ("no", "nr", "name", "number"))]
    return bool(UNIT_NAME.fullmatch(last)) or last.casefold() in _UNIT_WORDS


def may_group_rows(name: str) -> bool:
    """Whether a check reads a column of this name even if the analysis does not use it. The
    pipeline gives an analysis no other unused column."""
    by_pattern = SET_NAME.search(name) or CENTRE_NAME.fullmatch(name)
    by_pattern = by_pattern or PARAMETER_NAME.fullmatch(name)
    return (
        bool(by_pattern)
        or may_end_follow_up(name)
        or is_named_as_identifier(name)
        or is_named_as_unit(name)
    )


def is_identifier(name: str, cells: Floats, unasked: bool) -> bool:
    """Whether numbers identify rows or their owners: by their name, or by counting them off.

    Size says nothing, since a measurement can be large, whole and never the same twice. A column
    that was asked for is one only by its name.
    """
    named, counting = is_named_as_identifier(name), _COUNTER.fullmatch(name)
    if not (named or counting or unasked):
        return False
    observed = cells[~np.isnan(cells)]
    values, counts = np.unique(observed, return_counts=True)
    steps = np.diff(values)
    even = bool(np.ptp(steps) < 1e-3 * steps.min())
    whole, distinct = bool((values == values.round()).all()), len(values) >= 0.95 * len(observed)
    if named or counting:
        fewest = 4 if PERSON_NAME.fullmatch(name) or name.startswith("redcap_") else 20
        if (even or whole) and (distinct or (named and len(values) > fewest)):
            return True
    if not unasked or len(observed) < max(len(cells), 20) or TIME_AXIS.fullmatch(name):
        return False
    if len(values) == len(cells) and even:
        return True
    # Numbers that change from one block of rows to the next, and never come back.
    in_blocks = whole and np.count_nonzero(np.diff(observed)) == len(steps)
    if in_blocks and (UNIT_NAME.fullmatch(name) or _NUMBER_OF_ONE.fullmatch(name)):
        return len(values) >= 10
    if UNIT_NAME.fullmatch(name) and whole and len(values) >= 30 and values[0] % 100 == 1:
        return bool((steps == 1).all())
    numbered = len(values) >= 20 and np.mean(steps == 1) > 0.95 and values[0] in _FIRST_NUMBERS
    return bool(
        in_blocks
        and numbered
        and (distinct or (np.ptp(counts) == 0 and not _OCCASION.fullmatch(name)))
    )
