"""Other endpoints among the predictors of a survival outcome: their times and their statuses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from missel.arrays import Bools, Floats, Ints
from missel.design.outcome import Outcome
from missel.families.cox.follow_up import FollowUp
from missel.messages import Note, quote_names
from missel.tables.checks.endpoint_names import (
    endpoint_of,
    has_span,
    has_status,
    is_baseline,
    spaced,
    stem_of,
)
from missel.tables.checks.suspicion import Complaint, Suspicion
from missel.tables.kinds import Reading

ENDPOINTS = Complaint(
    "other endpoints",
    "exclude",
    "Such a column is not known when follow-up starts, so as a predictor it gives the outcome away "
    "(immortal time bias). Set {line}. If one is when a row came under observation, name it as "
    "'entry', and if it was known at the start, list it under 'keep'.",
)
ENTRY = Complaint(
    "a time of entry",
    "entry",
    "As a predictor it gives the outcome away, and a row that is counted at risk before it came "
    "under observation biases the rest. Set {line}, or if it is something else, exclude it.",
)
_STARTS = re.compile(r"\bt?start\b|entry|\b(enter|begin|time1|t0|eintritt|entree|entrada)\b")
MOST_ROWS, AT_EACH_END = 5000, 500
"""Of a wide table's columns, so many are judged by their values. Clinical ones stand at an end."""
FEWEST_CROSSINGS = 8
"""How many rows would have to break a bound, if a column were unrelated to the time."""
FEWEST_ROWS = 15
MOST_STATES = 8
TIE = 0.02
"""The ratios of a time to itself in another unit differ by rounding, and so by no more."""
_FATES = re.compile(
    r"\b(alive|dead|deceased|died|censored|recurred|progressed|tumou?r free|verstorben|decede"
    r"|vivant|fallecido)\b"
)


@dataclass(frozen=True)
class _Time:
    how: str
    seen: Bools
    earlier: Bools | None
    """The rows in which it ends before the outcome's time, if their units can be compared."""


@dataclass(frozen=True)
class _Outcome:
    """In a sample of the rows that have one."""

    name: str
    """The time's."""
    times: Floats
    event: Bools
    entry: Floats | None

    @cached_property
    def censored(self) -> Bools:
        return ~self.event


def doubt_endpoints(
    reading: Reading, free: list[int], survival: Outcome, others: list[Note]
) -> list[Note]:
    """`others` are the columns that restate the outcome, which join these,
    so that one line leaves out all."""
    y, follow_up = survival.y, survival.exposure
    assert isinstance(follow_up, FollowUp)
    name, rows = follow_up.columns["time"].name, np.flatnonzero(~np.isnan(y))
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    entry = follow_up.entry[rows] if np.isfinite(follow_up.entry[rows]).all() else None
    outcome = _Outcome(name, follow_up.time[rows], y[rows] == 1, entry)
    ends = {*free[:AT_EACH_END], *free[-AT_EACH_END:]}
    tried = [j for j in free if j in ends or _may_be_named(reading.names[j])]
    states: dict[int, Ints] = {}
    times: dict[int, _Time] = {}
    for j in tried:
        column, cells = reading.columns[j], reading.cells[j, rows]
        if column.discrete or len(np.unique(cells[~np.isnan(cells)][:200])) <= MOST_STATES:
            states[j] = pd.factorize(cells, sort=True)[0]
        if not column.discrete:
            x = column.centre + column.scale * cells
            if found := _as_time(column.name, x + 1e-9 * column.scale, outcome):
                times[j] = found
    notes = _on_entry(reading, times, outcome)
    evidence = {j: found.how for j, found in times.items()}
    stems = {stem_of(reading.names[j]) for j in times} - {""}
    for j in sorted(states.keys() - times.keys()):
        column, codes = reading.columns[j], states[j]
        if (
            _is_named_as_status(column.name, column.levels, codes, outcome, bool(times))
            or stem_of(column.name) in stems
            or any(_ends_early(codes, found) for found in times.values())
            or _is_nested(codes, outcome, bool(times))
        ):
            evidence[j] = "the status of another endpoint"
    if not evidence:
        return [*notes, *others]
    by_kind: dict[str, list[str]] = {}
    restating = {own for one in others for own in one.columns}
    for j, how in sorted(evidence.items()):
        if reading.names[j] not in restating:
            by_kind.setdefault(how, []).append(reading.names[j])
    for how, names in by_kind.items():
        verb = "each look" if len(names) > 1 else "looks"
        clause = f"column{'s' * (len(names) > 1)} {quote_names(names)} {verb} like {how}"
        notes.append(ENDPOINTS.about(names, clause, names))
    return notes + [
        ENDPOINTS.about(one.columns, one.evidence, one.setting)
        for one in others
        if isinstance(one, Suspicion)
    ]


def _on_entry(reading: Reading, times: dict[int, _Time], outcome: _Outcome) -> list[Note]:
    """Take from the `times` one that is named as a start and comes first in every row."""
    for j, found in times.items() if outcome.entry is None else ():
        name, first = reading.names[j], found.earlier is not None and found.earlier.mean() > 0.7
        whole = reading.counts[j] == reading.cells.shape[1]
        if first and whole and _STARTS.search(spaced(name)):
            del times[j]
            evidence = f"column {name!r} looks like the start of what {outcome.name!r} ends"
            return [ENTRY.about([name], evidence, name)]
    return []


def _may_be_named(name: str) -> bool:
    return not name[-1:].isdigit() and bool(endpoint_of(name))


def _as_time(name: str, x: Floats, outcome: _Outcome) -> _Time | None:
    seen, times, kind = ~np.isnan(x), outcome.times, endpoint_of(name)
    if not seen.any() or (x[seen] < 0).mean() > 0.02:
        return None
    if outcome.entry is not None and _correlation(x, outcome.entry) > 0.95:
        return None
    with np.errstate(all="ignore"):
        ratios = np.where((x > 0) & (times > 0), np.log(x / times), np.nan)
    ratio = _common_ratio(ratios, times)
    earlier = None if ratio is None else seen & ~(ratios >= ratio - 2 * TIE)
    spans = has_span(name) and not is_baseline(name)
    for sign, side in ((1, "above"), (-1, "below")):
        if _is_bounded(sign * x[seen] - 1e-6 * x[seen].std(), sign * times[seen], spans):
            how = f"a time that is never {side} {outcome.name!r}"
            if ratio is None or abs(ratio) < TIE:
                return _Time(how, seen, seen & (x < times * (1 - TIE)))
    dated = has_span(name) or bool(re.search(r"\b(age|year|last)\b", spaced(name)))
    if ratio is None and not (dated and kind in ("death", "contact")):
        # Without an event, every endpoint is followed for about as long.
        alike = _correlation(x[outcome.censored], times[outcome.censored]) > 0.9
        least = 0.3 if kind else 0.6 if spans else 1.0
        if not (alike or (least < 1 and _correlation(x, times) > least)):
            return None
    usual = np.nanmedian(ratios) if ratio is None and np.isfinite(ratios).any() else ratio or 0.0
    if abs(usual) > np.log(4) and not re.search(r"\b(age|year)\b", spaced(name)):
        return _Time(f"a follow-up time in another unit than {outcome.name!r}", seen, earlier)
    return _Time("the time of another endpoint", seen, earlier)


def _is_bounded(own: Floats, bounds: Floats, named: bool) -> bool:
    """Whether the time bounds it in every row, and not by its size."""
    if (own > bounds).sum() > 0.01 * len(own):
        return False
    by_chance = np.sort(bounds).searchsorted(own).sum() / len(own)
    if named and not (own > bounds).any():
        return bool(by_chance >= FEWEST_CROSSINGS)
    return bool(by_chance >= max(FEWEST_CROSSINGS, 0.08 * len(own)))


def _common_ratio(ratios: Floats, times: Floats) -> float | None:
    """The logarithm of a ratio to the time that many rows share, although their times differ."""
    order = np.argsort(ratios)[: np.count_nonzero(~np.isnan(ratios))]
    if len(order) < FEWEST_ROWS:
        return None
    ends = ratios[order].searchsorted(ratios[order] + TIE)
    first = int((ends - np.arange(len(order))).argmax())
    tied = order[first : ends[first]]
    low, high = np.quantile(times[tied], [0.1, 0.9])
    varied = len(np.unique(times[tied])) >= FEWEST_ROWS - 5 and high > 1.3 * low
    many = len(tied) >= max(FEWEST_ROWS, 0.2 * len(order))
    return float(np.median(ratios[tied])) if many and varied else None


def _correlation(x: Floats, y: Floats) -> float:
    """Spearman's, or zero if there is too little to go by."""
    seen = ~np.isnan(x)
    if seen.sum() < FEWEST_ROWS or min(len(np.unique(own[seen])) for own in (x, y)) <= MOST_STATES:
        return 0.0
    return float(np.corrcoef(pd.DataFrame({0: x[seen], 1: y[seen]}).rank().to_numpy().T)[0, 1])


def _is_named_as_status(
    name: str, levels: tuple[str, ...], codes: Ints, outcome: _Outcome, with_times: bool
) -> bool:
    """Nobody starts follow-up dead, but some start it after a relapse."""
    if is_baseline(name):
        return False
    kind = endpoint_of(name)
    if kind == "death" and (has_status(name) or len(spaced(name)) > 3):
        return True
    if any(_FATES.search(spaced(level)) for level in levels) or (kind and has_status(name)):
        return outcome.entry is None or _association(codes, outcome.event) > 0
    strength = _association(codes, outcome.event) if kind in ("death", "relapse") else 0.0
    return outcome.entry is None and strength > (0.1 if with_times else 0.35)


def _association(codes: Ints, event: Bools) -> float:
    """Cramér's V, or zero if it may be chance."""
    sizes, events = (np.bincount(codes[rows & (codes >= 0)], minlength=codes.max() + 1)
                     for rows in (True, event))  # fmt: skip
    share = events.sum() / max(sizes.sum(), 1)
    if not 0 < share < 1:
        return 0.0
    statistic = ((events - share * sizes) ** 2 / sizes).sum() / (share * (1 - share))
    return float(np.sqrt(statistic / sizes.sum()) * (chdtrc(len(sizes) - 1, statistic) < 0.001))


def _ends_early(codes: Ints, time: _Time) -> bool:
    """Whether one value marks the rows in which another time ends first. If that time is given
    only where it does, its blanks count as later, and else they say nothing."""
    if time.earlier is None or (rows := time.earlier & (codes >= 0)).sum() < FEWEST_ROWS - 5:
        return False
    only = time.earlier[time.seen].mean() > 0.9
    among = (codes >= 0) & (time.seen | only)
    own = among & (codes == np.bincount(codes[rows]).argmax())
    share = own.sum() / among.sum()
    by_chance = rows.sum() * np.log(share) > np.log(1e-6) or share > 0.9
    mostly = time.earlier[own].mean() > (0.8 if only else 0.5)
    return bool(own[rows].mean() >= 0.97 and mostly and not by_chance)


def _is_nested(codes: Ints, outcome: _Outcome, with_times: bool) -> bool:
    """Whether one value is never censored, as a death from one cause is not. A baseline value,
    however deadly, is censored as often as the others that are still at risk. Beside another
    endpoint's time, a value that never has the event counts too."""
    if outcome.entry is not None or not 1 <= codes.max() <= 2:
        return False
    for ended in (outcome.censored, *[outcome.event] * with_times):
        if any(
            found <= 0.02 * expected and expected >= FEWEST_ROWS
            for found, expected in _log_rank(codes, outcome.times, ended)
        ):
            return True
    return False


def _log_rank(codes: Ints, times: Floats, ended: Bools) -> Iterator[tuple[float, float]]:
    """For each value, how many of its rows ended so, and how many would by chance."""
    order = np.flatnonzero(codes >= 0)
    order = order[np.argsort(-times[order])]
    last = (-times[order]).searchsorted(-times[order], side="right") - 1
    for own in codes[order] == np.arange(codes.max() + 1)[:, None]:
        shares = own.cumsum()[last] / (last + 1)
        yield float(ended[order][own].sum()), float(shares[ended[order]].sum())
