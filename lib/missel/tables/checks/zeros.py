"""Zeros that were typed for a measurement that was not taken."""

import re

import numpy as np

from missel.arrays import Floats
from missel.messages import Note
from missel.readers.frames import count_of
from missel.tables.checks.bookkeeping import words_of
from missel.tables.checks.suspicion import Complaint

_NEVER_ZERO = {
    "bmi", "mass", "weight", "height", "waist", "sbp", "dbp", "bp", "pressure", "systolic",
    "diastolic", "glucose", "glu", "chol", "cholesterol", "hdl", "ldl", "insulin", "skin",
    "triceps", "pulse", "creatinine", "albumin", "hemoglobin", "haemoglobin", "hba1c",
}  # fmt: skip
_OFTEN_ZERO = {
    "n", "num", "number", "count", "visits", "days", "hours", "minutes", "per", "dose", "amount",
    "cigarettes", "cigs", "drinks", "cost", "costs", "income", "wage", "earnings", "area", "change",
}  # fmt: skip
ZEROS = Complaint(
    "zeros for missing",
    "missing_codes",
    "The zeros were used as measured. If they mean that nothing was measured, declare them with "
    "{line}.",
)


def doubt_zeros(name: str, cells: Floats) -> list[Note]:
    """For a column whose lowest value is zero: whether the zeros lie far from all the rest."""
    rest, n_zeros = cells[cells > 0], int(np.count_nonzero(cells == 0))
    words = words_of(re.sub(r"(?i)per[\W_]?min\w*|^gest.*", "", name))  # a pulse is no count
    if len(rest) < 20 or words & _OFTEN_ZERO or len(np.unique(rest[:1000])) < 8:
        return []
    least, lowest, lower, median, upper = np.quantile(rest, [0, 0.02, 0.25, 0.5, 0.75])
    if words & _NEVER_ZERO:
        heap = n_zeros > 5 * max(int((rest < 2 * least).sum()), 1)
        apart = lowest > (upper - lower) / 2 or (heap and least > median / 20)
    else:
        may_count = median < 30 and not (rest % 1).any() and rest.var() > median / 2
        few = n_zeros < (0.5 if least > median / 2 > 10 else 0.3) * (n_zeros + len(rest))
        apart = few and not may_count and lowest > 1.5 * (upper - lower) and least > median / 4
    evidence = (
        f"column {name!r} has {count_of(n_zeros, 'zero')}, and no other value below {least:.4g}"
    )
    return [ZEROS.about([name], evidence, {name: [0]})] if apart else []
