"""A survey's replicate weights, which stand for strata and clusters that it does not publish."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.survey import Survey
from missel.messages import InputError, Note, own_name, suggest
from missel.options.analysis import Options
from missel.readers.frames import name_row
from missel.tables.checks.suspicion import Complaint
from missel.tables.kinds import Reading
from missel.tables.numbers import numbers_of
from missel.tables.patterns import matches_of

FEWEST = 4
"""Columns that are taken for replicates without being named."""
WRONG_SCALE = 1.5
UNDECLARED = Complaint(
    "replicate weights",
    "replicate_weights",
    "They were set aside, and the standard errors do not allow for the survey's clusters and "
    "strata. Beside the main `weights`, write {line}, with the `replicate_scale` that the survey's "
    "manual gives.",
    "set aside",
)
_NUMBERED = re.compile(r"(.*\D)\d+")
_NAMED = re.compile(r"rep\w*w(eigh|g)?t|w(eigh|g)?t\w*rep|brr|(^|_|w[gt]+)jk|wgtp|w_fst", re.I)


def replicate_columns(options: Options, names: Collection[str]) -> list[str]:
    """Those that the option names, in which `*` stands for any text."""
    found = []
    for given in options.replicate_weights:
        own = [name for name in matches_of(given, names) if name != options.weights]
        if (name := own_name(names, given)) in names:
            own = [name]
        if not own:
            raise InputError(
                f"Option 'replicate_weights' names {given!r}, which matches no column."
                f"{suggest(given, names)}"
            )
        found += own
    return list(dict.fromkeys(found))


def read_replicates(
    frame: pd.DataFrame, places: Mapping[str, int], options: Options, rows: Ints
) -> tuple[Survey, list[Note]]:
    names, main = replicate_columns(options, places), str(options.weights)
    if len(names) < 2:
        raise InputError("Option 'replicate_weights' names one column, and a variance needs two.")
    weights, *others = (numbers_of(frame, name, places[name])[rows] for name in (main, *names))
    factors, notes = np.column_stack(others) / weights[:, None], []
    for row, k in np.argwhere(np.isnan(factors))[:1]:
        raise InputError(
            f"The replicate weight in column {names[k]!r}, {name_row(frame, int(rows[row]))}, is "
            "missing. Give every row one, with 0 where the replicate leaves the row out."
        )
    for k in np.flatnonzero(~(factors > 0).any(axis=0))[:1]:
        raise InputError(f"Replicate {names[k]!r} gives no weight to any row used. Leave it out.")
    if not _are_like(weights, np.mean(others, axis=0)):
        raise InputError(
            f"The replicate weights do not average to {main!r}, as whole weights would. If they "
            "are multipliers, multiply each by that column first."
        )
    if negative := np.count_nonzero(factors < 0):
        message = f"{negative:,} negative replicate weights were taken as zero in the refits."
        notes.append(Note("recoded", (), message))
    scale, on_scale = _scale(factors, options.replicate_scale)
    each = np.arange(len(rows))
    unequal = scale if isinstance(scale, np.ndarray) else None
    survey = Survey(0 * each, each, None, factors, float(np.mean(scale)), unequal)
    return survey, notes + on_scale


def _are_like(weights: Floats, means: Floats) -> bool:
    """Whether the rows' mean replicate weights have the size of the main ones, and their spread."""
    spread = means.std() >= weights.std() / 3 - 1e-9 * weights.mean()
    return bool(spread and 2 / 3 < means.sum() / weights.sum() < 3 / 2)


def _scale(factors: Floats, scales: tuple[float, ...]) -> tuple[float | Floats, list[Note]]:
    """Whatever the method, the scale makes a lone row's variance about its squared weight."""
    squares = np.median(((factors - 1) ** 2).sum(axis=1))
    if not squares > 0:
        raise InputError("The replicate weights equal the main ones in most rows. Name others.")
    implied, count = float(f"{1 / squares:.3g}"), factors.shape[1]
    if len(scales) > 1:
        if len(scales) != count:
            raise InputError(
                f"Option 'replicate_scale' lists {len(scales)} numbers for {count} "
                "replicates. Give one for each, in the order of their columns, or no list."
            )
        return np.array(scales), []
    known = (
        f"For {count} replicates it is {(count - 1) / count:.4g} for a jackknife without strata, "
        f"{1 / count:.4g} for balanced half samples or a bootstrap, and {4 / count:.4g} for "
        "successive differences. A stratified jackknife may need a list, with one for each."
    )
    if not scales:
        message = (
            "No 'replicate_scale' was given, and the spread of the replicate weights implies "
            f"about `replicate_scale: {implied}`, which was used. Write the one in the survey's "
            f"manual. {known}"
        )
        return implied, [Note("caution", (), message)]
    (given,) = scales
    message = (
        f"Option 'replicate_scale' is {given:.4g}, and the spread of the replicate weights implies "
        f"about `replicate_scale: {implied}`. Every variance is in proportion to it. {known}"
    )
    return given, [Note("caution", (), message)] * (
        max(given / implied, implied / given) > WRONG_SCALE
    )


def set_aside_replicates(
    frame: pd.DataFrame, places: Mapping[str, int], reading: Reading, options: Options
) -> None:
    """Mark the numbered columns that average to the weights, or are named as replicates are."""
    series: dict[str, list[int]] = {}
    for members in reading.series if "." in (options.predictors or ".") else ():
        own = len(members) >= FEWEST and _NUMBERED.fullmatch(reading.names[members[0]])
        if own and (_NAMED.search(own[1]) or options.weights):
            series[own[1]] = [j for j in members if reading.names[j] not in options.held]
    for stem, members in series.items():
        if len(members) < FEWEST:
            continue
        names = [reading.names[j] for j in members]
        if not _NAMED.search(stem) and not _follow(frame, places, names, str(options.weights)):
            continue
        others = {name for name in places if name.startswith(stem)} - {*names, options.weights}
        evidence = (
            f"the {len(names)} columns {names[0]!r} to {names[-1]!r} look like replicate weights"
        )
        note = UNDECLARED.about(names, evidence, names if others else [f"{stem}*"])
        reading.reasons |= dict.fromkeys(members, "a replicate weight")
        reading.remedies |= dict.fromkeys(members, note)


def _follow(frame: pd.DataFrame, places: Mapping[str, int], names: list[str], main: str) -> bool:
    head = frame.iloc[:200, [places[name] for name in (main, *names[:500])]]
    if not all(kind.kind in "iuf" for kind in head.dtypes):
        return False
    cells = head.to_numpy(float, na_value=np.nan)
    cells = np.where(np.isinf(cells), np.nan, cells)[cells[:, 0] > 0]  # Too low to measure.
    if len(cells) < 3 or not (np.ptp(cells[:, 0]) and np.ptp(cells[:, 1:].mean(axis=1)) > 0):
        return False
    alike = np.corrcoef(cells[:, 0], cells[:, 1:].mean(axis=1))[0, 1] > 0.9
    return bool(alike) and _are_like(cells[:, 0], cells[:, 1:].mean(axis=1))
