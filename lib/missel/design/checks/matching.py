"""Matched sets of cases and controls that are analysed as if they were something else."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import pdtr

from missel.arrays import Floats, Ints
from missel.design.outcome import Outcome
from missel.families import binomial
from missel.messages import Note
from missel.options.analysis import Options
from missel.readers.cells import read_cells
from missel.tables.checks.bookkeeping import SET_NAME
from missel.tables.checks.suspicion import Complaint

LEVEL, FEW = 0.001, 0.25
"""Sets with one outcome throughout must be so few by chance, and this share of those expected."""
MOST_TRIED = 5
_ADVICE = "If cases were matched to controls, the odds ratios are then biased, mostly toward 1. "
AS_GROUPS = Complaint("matched sets", "matched", _ADVICE + "Write {line} in place of that option.")
IGNORED = Complaint(AS_GROUPS.name, "matched", _ADVICE + "Write {line}.")


def doubt_matching(
    frame: pd.DataFrame, places: Mapping[str, int], rows: Ints, outcome: Outcome, options: Options
) -> list[Note]:
    """Look at the column of groups or clusters, or else at those that are named like sets."""
    if outcome.family != binomial.FAMILY.name or options.task != "regression":
        return []
    given = {
        name: role for role in ("groups", "clusters") for name in _names(getattr(options, role))
    }
    named = (name for name in places if name != options.strata and SET_NAME.search(name))
    for name in given or list(named)[:MOST_TRIED]:
        codes = read_cells(frame.iloc[rows, places[name]], as_labels=True).codes
        if found := _count_mixed(codes, outcome.y):
            evidence = (
                f"{found[0]:,} of the {found[1]:,} values of {name!r} have both a case and a "
                "control, as matched sets do, and "
            )
            if given:
                return [AS_GROUPS.about([name], f"{evidence}it is under {given[name]!r}", name)]
            return [IGNORED.about([name], f"{evidence}the model ignores that", name)]
    return []


def _names(option: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (option,) if isinstance(option, str) else (option or ())[-1:]


def _count_mixed(codes: Ints, y: Floats) -> tuple[int, int] | None:
    """The groups that have both outcomes and all that have several rows, if far more are mixed than
    independent rows would be. Rows that resemble each other would give fewer still."""
    seen = (codes >= 0) & ~np.isnan(y)
    sizes, cases = np.bincount(codes[seen]), np.bincount(codes[seen], y[seen])
    sizes, cases = sizes[sizes > 1], cases[sizes > 1]
    share, alike = cases.sum() / max(sizes.sum(), 1), np.count_nonzero(cases % sizes == 0)
    expected = (share**sizes + (1 - share) ** sizes).sum()
    if alike > FEW * expected or pdtr(alike, expected) > LEVEL:
        return None
    return len(sizes) - int(alike), len(sizes)
