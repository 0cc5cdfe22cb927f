"""A follow-up time that stands in two columns: one for the events, and one for the last contact."""

import re
from itertools import count

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.families.response import Source
from missel.messages import Note
from missel.readers.cells import read_cells
from missel.readers.dates import read_dates
from missel.readers.frames import column_places, count_of
from missel.tables.checks.endpoint_names import (
    endpoint_of,
    has_span,
    may_end_follow_up,
    spaced,
    unit_of,
)
from missel.tables.checks.suspicion import Complaint
from missel.tables.steps import derivations_of

SPLIT = Complaint(
    "a time in two columns",
    "derive",
    "Rows that are lost or mistimed by their outcome bias every estimate. Take the event's time "
    "where there is one, and else the last contact, with {line}.",
)
MOST_TRIED = 200
MOST, FEWEST_ROWS = 0.8, 3


def doubt_split_times(source: Source, time: str, status: Floats) -> list[Note]:
    """A time between two dates is judged by the second."""
    frame, places, outcome = source.frame, column_places(source.frame), source.name
    rule = derivations_of(frame).get(time)
    dates = rule.between if rule and places.keys() >= set(rule.sources) else None
    if rule is not None and dates is None and rule.first_of is None:
        return []
    name = dates[1] if dates else time
    taken = {outcome, time, *(rule.sources if rule else ())}
    if (own := _values(source.beside(name), bool(dates))) is None:
        return []
    event, censored, found = status == 1, status == 0, []
    sought = "relapse" if endpoint_of(outcome) == "relapse" else "death"
    lost = int(np.count_nonzero(np.isnan(own) & ~np.isnan(status))) >= FEWEST_ROWS
    for other in (other for other in _candidates(source, lost) if other not in taken):
        values = _values(source.beside(other), bool(dates))
        if values is None or not (dates or _is_alike(name, own, other, values)):
            continue
        kinds = endpoint_of(name), endpoint_of(other)
        if own_first := _completes(own, values, event, censored, (sought, kinds[1]), sought):
            gained = (censored & np.isnan(own) & ~np.isnan(values)).sum()
            evidence = f"{count_of(gained, 'censored row')}, which {name!r} lacks"
        elif _completes(values, own, event, censored, kinds[::-1], sought):
            gained = (event & ~np.isnan(values) & (own != values)).sum()
            evidence = f"{count_of(gained, 'event')}, for which {name!r} has none or another"
        else:
            continue
        fit = kinds[1] == ("contact" if own_first else sought)
        order = [name, other] if own_first else [other, name]
        if gained >= FEWEST_ROWS:
            found.append(
                (fit, gained, other, order, f"column {other!r} has the times of {evidence}")
            )
    if not found:
        return []
    *_, other, order, evidence = max(found)
    setting: dict[str, object] = {time: {"first_of": order}}
    if rule is not None and dates is not None:
        end = next(new for k in count() if (new := f"end_of_follow_up{'_' * k}") not in places)
        key = "days_between" if rule.days_between else "years_between"
        days = rule.model_dump(exclude_defaults=True) | {key: [dates[0], end]}
        setting = {end: {"first_of": order}, time: days}
    elif rule is not None:
        sources = [own for one in order for own in (rule.sources if one == time else [one])]
        setting = {time: {"first_of": sources}}
    return [SPLIT.about([other], evidence, setting)]


def _candidates(source: Source, lost: bool) -> list[str]:
    """Those that are named so, used or not, and if rows are `lost`, the analysis's own columns."""
    names, options = list(column_places(source.frame)), source.options
    own = names if "." in (options.predictors or ".") else options.predictors or ()
    unused = {*options.exclude, *options.keep, *options.roles.values()}
    own = [name for name in own[:MOST_TRIED] if lost and name in names and name not in unused]
    return list(dict.fromkeys([*[*filter(may_end_follow_up, names)][:MOST_TRIED], *own]))


def _values(series: pd.Series, dates: bool) -> Floats | None:
    cells = read_cells(series)
    if not dates:
        return cells.values if cells.form == "numbers" else None
    if cells.form != "dates" and not (cells.form == "numbers" and (cells.values > 1e7).any()):
        return None
    return np.asarray((read_dates(series).cells - np.datetime64(0, "D")) / np.timedelta64(1, "D"))


def _is_alike(name: str, own: Floats, other: str, values: Floats) -> bool:
    """Whether two columns can be times from one origin in one unit."""
    seen, units = values[~np.isnan(values)], {unit_of(name), unit_of(other)} - {""}
    ages = {bool(re.search(r"\b(age|year)\b", spaced(one))) for one in (name, other)}
    if len(units) > 1 or len(ages) > 1 or not len(seen) or np.isnan(own).all():
        return False
    varied = len(np.unique(seen)) > min(len(seen) / 3, 10) or has_span(other)
    size = np.nanmax(own)
    return bool(varied and (seen < 0).mean() < 0.05 and size / 6 <= seen.max() <= 6 * size)


def _completes(
    first: Floats, last: Floats, event: Bools, censored: Bools, kinds: tuple[str, str], sought: str
) -> bool:
    """Whether `first` has the events' times and `last` the other rows'. `kinds` are the endpoints
    that they are named for, and `sought` is the outcome's."""
    has_first, has_last = ~np.isnan(first), ~np.isnan(last)
    named, rest = kinds == (sought, "contact"), censored & ~has_first
    # A death from another cause has a time of death too.
    if not event.any() or rest.sum() <= (0.3 if named else 0.95) * censored.sum():
        return False
    if min(has_first[event].mean(), has_last[rest].mean()) < (0.5 if named else MOST):
        return False
    both = has_first & has_last
    apart = has_last[event].mean() < MOST or (last[both] == first[both]).mean() > MOST
    # A last contact that is seldom brought up to date still never follows the event.
    stale = kinds == (sought, "") and (last[both] <= first[both]).all()
    return bool(named or apart or (stale and (last[both] > np.roll(first[both], 1)).mean() > 0.1))
