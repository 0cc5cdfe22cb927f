"""A survival outcome as the table has it: a status, a time, an entry time and a stratum."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.cox.causes import (
    EVERY_OTHER,
    find_causes,
    likely_event,
    may_compete,
    on_states,
)
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.split_times import doubt_split_times
from missel.families.cox.times import doubt_times, doubt_zeros, read_times
from missel.families.response import Response, Source
from missel.messages import InputError, Note, quote_names
from missel.readers.cells import Cells, match_values, number_label, read_cells
from missel.readers.frames import count_of, described
from missel.tables.checks.codes import doubt_labels, suspected_codes
from missel.tables.checks.endpoint_names import lists_reasons, marks_censoring
from missel.tables.checks.suspicion import Complaint, as_setting, config_line
from missel.tables.column import Column
from missel.tables.labels.events import with_event
from missel.tables.labels.polarity import is_answer, polarity

SAME_TIME = float(np.sqrt(np.finfo(float).eps))
"""Times this close, relative to their mean, are tied, as in R's survival. The mean is counted from
the earliest, so that a far origin ties no others."""
MOST_STATES = 12
RARE = 0.2
_ONE_CENSORS, _ZERO_CENSORS = (re.compile(rf"\b{k}\W+(cens|alive)", re.I) for k in (1, 0))
FLAG = Complaint(
    "a censoring flag",
    "event",
    "A flag so named often marks the censored rows, as CDISC's CNSR does, and the estimates then "
    "describe censoring. If it does, set {line}. Naming either value ends this warning.",
)
REASONS = Complaint(
    FLAG.name,
    "event",
    "A flag so named marks the censored rows, with a value for each reason, as CDISC's CNSR does. "
    "Confirm that with {line}, or name another event.",
)


def read_survival(source: Source) -> Response:
    """The status is `y`. It is missing in every row that cannot be placed in the risk sets."""
    options = source.options
    if options.time is None:
        raise InputError(
            f"Family 'cox' needs the option 'time', the column of follow-up time. The outcome "
            f"{source.name!r} is then the status, which says whether that time ended in the event."
        )
    status, causes, undeclared = _read_status(source)
    time = read_times(source, options.time)
    entry = np.full(len(time), -np.inf)
    if options.entry is not None:
        entry = read_times(source, options.entry)
    doubts = doubt_times(source, options.time, time) + doubt_zeros(options.time, time, status.y)
    split = doubt_split_times(source, options.time, status.y)
    time, entry = np.split(_merge_close(np.concatenate([time, entry])), 2)
    for row in np.flatnonzero(entry > time)[:1]:
        raise InputError(
            f"In {source.place(row)}, the entry {options.entry!r} ({number_label(entry[row])}) "
            f"comes after the time {options.time!r} ({number_label(time[row])}). Both must count "
            "from one origin, so 'time' is when follow-up ended and not how long it lasted."
        )
    strata, stratum = _read_strata(source)
    gaps = {
        f"the status {source.name!r} is missing": np.isnan(status.y),
        f"the time {options.time!r} is missing": np.isnan(time),
        f"the entry {options.entry!r} is missing": np.isnan(entry),
        f"the stratum {options.baseline_strata!r} is missing": np.isnan(stratum),
        f"the entry {options.entry!r} equals the time": entry == time,
    }
    unplaced = np.any(list(gaps.values()), axis=0)
    y, notes = np.where(unplaced, np.nan, status.y), [*status.notes, *doubts, *split]
    why = "; ".join(f"{gap} in {rows.sum():,}" for gap, rows in gaps.items() if rows.any())
    if not (y == 1).any():
        said = [_no_events(source, status.column.levels[1], why), *(own.message for own in split)]
        raise InputError(" ".join(said))
    if options.mechanism != "ignorable" and (unplaced.any() or y.all()):
        raise InputError(
            "A selection model of a survival outcome needs censored rows, and a time and a status "
            "in every row. Leave the others out with 'filter', or use mechanism 'ignorable'."
        )
    if unplaced.any():
        lost = _on_unplaced(source, why, status.y[unplaced], len(y), int((y == 1).sum()))
        notes.append(replace(lost, grave=False) if split else lost)
    columns = {role: Column(name, "continuous") for role, name in options.roles.items()} | strata
    follow_up = FollowUp(time, entry, stratum, columns, undeclared=tuple(undeclared))
    if causes:
        cells = _states(source)
        numbers = np.array(
            [0, *(causes.index(own) + 1 if own in causes else 0 for own in cells.labels)]
        )
        ended_by = 1.0 * numbers[np.nan_to_num(cells.values + 1).astype(np.int64)]
        follow_up = replace(follow_up, causes=tuple(causes), ended_by=ended_by)
        for cause in sorted({*range(1, len(causes) + 1)} - {*follow_up.rivals(y)}):
            raise InputError(_no_events(source, causes[cause - 1], why))
    return Response(status.column, y, tuple(notes), follow_up)


def _states(source: Source) -> Cells:
    return source.cells if source.cells.form == "labels" else read_cells(source.series, True)


def _read_status(source: Source) -> tuple[Response, list[str], list[str]]:
    """With the values that compete with the event, and those that may although none was named."""
    name, event, competing = source.name, source.options.event, source.options.competing
    cells = _states(source)
    labels = cells.labels
    if not labels:
        raise InputError(f"The status {name!r} is empty in the rows used. Check its missing codes.")
    if len(labels) == 2 and competing in (None, (), (EVERY_OTHER,)):
        return _two_states(source), [], []
    if len(labels) > MOST_STATES:
        raise InputError(
            f"With the option 'time', the outcome is the status: whether follow-up ended in the "
            f"event. But {name!r} has {len(labels):,} different values. Name the status as "
            "'outcome', and the follow-up time as 'time'."
        )
    causes = find_causes(name, labels, event, competing or ())
    if not (rest := [label for label in labels if label not in causes]):
        raise InputError(
            f"Option 'competing' names every value of the status {name!r}, which leaves no event."
        )
    if event is None and causes and rest == ["0", "1"]:
        event = "1"
    # A 9 that is common stands for censoring, or for a cause.
    codes = [own for own in suspected_codes(cells) if own not in (event, *causes)]
    rare = np.isin(cells.codes, match_values(codes, labels)).mean() < RARE
    codes, notes = (codes, doubt_labels(name, cells)) if codes and rare else ([], [])
    flag, meant = _is_flag(source, labels), [label for label in rest if label not in codes]
    if event is None and flag and lists_reasons(name) and rest[0] == "0":
        event = "0"
        notes.append(REASONS.about([name], f"the event of {name!r} was taken to be '0'", 0))
    if event is None and len(rest) > 1:
        likely = rest[0] if flag and not name.casefold().endswith("cens") else likely_event(meant)
        line = "event: VALUE" if likely is None else config_line("event", as_setting(likely))
        raise InputError(
            f"The status {name!r} has {len(labels)} values ({quote_names(labels, MOST_STATES)}). "
            f"Name the event, as in `{line}`, and under 'competing' those that prevent it. The "
            "others count as censored. To count several as the event, merge them under 'derive'."
        )
    if event is None:
        if rest[0] != "1" and polarity(rest[0]) <= 0:
            raise InputError(
                f"The status {name!r} is {rest[0]!r} in every{' other' * bool(causes)} row used, "
                "so there are no events. If those rows had the event, set "
                f"`{config_line('event', as_setting(rest[0]))}`."
            )
        event = rest[0]
    hits = match_values(labels, [event]) >= 0
    if not hits.any():
        raise InputError(
            f"There are no events: option 'event' is {event!r}, but the status {name!r} has only "
            f"{quote_names(labels, MOST_STATES)} in the rows used."
        )
    place = int(hits.argmax())
    if labels[place] in causes:
        raise InputError(
            f"Options 'event' and 'competing' both name {labels[place]!r}. Remove it from one."
        )
    y = np.where(np.isnan(cells.values), np.nan, cells.values == place)
    others = [label for label in rest if label != labels[place]]
    share = float(np.nanmean(y))
    column = Column(name, "binary", levels=("censored", labels[place]), shares=(1 - share, share))
    if len(labels) == 1:
        message = f"The status {name!r} is {labels[place]!r} in every row, so no time is censored."
        return Response(column, y, (Note("recoded", (name,), message),)), [], []
    # The values of a censoring flag are reasons for censoring.
    reasons = flag and labels[place] == "0"
    known = [label for label in others if label in meant]
    doubted = known * (competing is None and may_compete(known) and not reasons)
    note = on_states(name, labels[place], causes, others, doubted)
    return Response(column, y, (note, *notes)), causes, doubted


def _is_flag(source: Source, labels: Sequence[str]) -> bool:
    """Whether its name or its label speaks of censoring, and its values do not speak at all."""
    label = described(source.frame, "labels").get(source.name, "")
    # A label such as `0 = censored, 1 = dead` is a codebook.
    said = bool(_ONE_CENSORS.search(label)) or (marks_censoring(label) and "=" not in label)
    named = marks_censoring(source.name) and not _ZERO_CENSORS.search(label)
    return (named or said) and all(own.isdecimal() or is_answer(own) for own in labels)


def _two_states(source: Source) -> Response:
    read, options = source.typed("binary"), source.options
    column, y, notes = with_event(read.column, read.y, source.series, options)
    # Under a name such as `dead`, 1 and 2 are as often yes and no.
    as_in_r = source.name.casefold() == "status"
    if options.event is None and column.levels == ("1", "2") and as_in_r:
        message = f"The status {source.name!r} is read as in R: 1 is censored and 2 the event."
        notes = [Note("recoded", (source.name,), f"{message} `event: 1` reverses that.")]
    if options.event is None and _is_flag(source, column.levels):
        other, event = column.levels
        evidence = f"the event of {source.name!r} was taken to be {event!r}, not {other!r}"
        notes = [FLAG.about([source.name], evidence, as_setting(other))]
    return replace(read, column=column, y=y, notes=(*read.notes, *notes))


def _merge_close(times: Floats) -> Floats:
    merged, finite = times.copy(), np.isfinite(times)
    distinct = np.unique(times[finite])
    if not len(distinct):
        return merged
    closest = max(SAME_TIME * (distinct - distinct[0]).mean(), 4 * np.spacing(distinct[-1]))
    leaders = distinct[np.diff(distinct, prepend=-np.inf) > closest]
    merged[finite] = leaders[leaders.searchsorted(times[finite], side="right") - 1]
    return merged


def _read_strata(source: Source) -> tuple[dict[str, Column], Floats]:
    name = source.options.baseline_strata
    if name is None:
        return {}, np.zeros(len(source.series))
    cells = read_cells(source.beside(name), as_labels=True)
    counts = np.bincount(cells.values[~np.isnan(cells.values)].astype(np.int64))
    if counts.max(initial=0) < 2:
        raise InputError(
            f"No two rows share a value of {name!r}, and rows are compared only within their "
            "stratum. Name a column of a few groups as 'baseline_strata'."
        )
    shares = tuple((counts / counts.sum()).tolist())
    column = Column(name, "categorical", levels=cells.labels, shares=shares)
    return {"baseline_strata": column}, cells.values


def _no_events(source: Source, event: str, causes: str) -> str:
    return (
        f"There are no events: no row with {source.name!r} = {event!r} has any time at risk "
        f"({causes}). Check those columns and their missing codes."
    )


def _on_unplaced(source: Source, causes: str, status: Floats, n: int, events: int) -> Note:
    """Rows that are left out by their status, as when only a death has a date, bias the fit."""
    lost, kept = int((status == 1).sum()), n - len(status)
    censored = int((status == 0).sum())
    message = (
        f"{count_of(len(status), 'row')} of {n:,} cannot be placed in time and only help to fill "
        f"other rows' cells: {causes}."
    )
    grave = lost > 0.05 * (lost + events) or censored > 0.05 * (censored + kept - events)
    if grave:
        message += (
            f" They hold {lost:,} of the events and {censored:,} of the censored rows, so the "
            "estimates may be biased. A row without the event needs the time of its last contact. "
            "If another column has those times, join the two with `first_of` under 'derive'."
        )
    return Note("set aside", (source.name,), message, grave=grave)
