"""Rows that belong to one patient: repeated visits, repeated forms, or a row entered twice."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from missel.arrays import Bools, Floats, Ints
from missel.design.grouping import FEWEST_GROUPS
from missel.design.intervals import are_successive
from missel.design.outcome import Outcome
from missel.families.cox.follow_up import FollowUp
from missel.messages import Note, quote_names
from missel.readers.cells import Cells, distinct_texts, read_cells, to_number
from missel.readers.frames import carry, name_columns
from missel.tables.checks.bookkeeping import (
    PARAMETER_NAME,
    TIME_AXIS,
    is_named_as_identifier,
    is_named_as_unit,
    words_of,
)
from missel.tables.checks.endpoint_names import endpoint_of
from missel.tables.checks.suspicion import Complaint, as_setting
from missel.tables.kinds import Reading

MOST_TRIED = 10
_RARE = 0.05
"""Up to this share of repeated rows, a repeat is likelier a slip than a design."""
FEWEST_CODES = 8
FEWEST_LEVELS = 11
"""A column that is a predictor needs so many values to be taken for one of groups."""
MOST_TERMS = 200
MOST_GRADES = 10
FEWEST_OUTER = 15
"""Fewer centres are better kept as a factor than named as groups."""
REPEATS = Complaint(
    "repeated rows",
    "groups",
    "They were treated as independent, so too many columns are selected and the intervals are too "
    "narrow. Write {line} for a random intercept, or name the column under `clusters` for "
    "intervals that allow for it.",
)
RECURRENT = Complaint(
    REPEATS.name,
    "groups",
    "They were treated as independent and counted as patients, so too many columns are selected "
    "and the intervals are too narrow. Write {line}.",
)
INTERVALS = Complaint(
    REPEATS.name,
    "groups",
    "With one event each at most, the standard errors need no correction. But the counts and the "
    "median follow-up take each row for a patient, and a missing baseline value is modelled anew "
    "in each row. Write {line}.",
)
UNITS = Complaint(
    "groups as a predictor",
    "groups",
    "It was taken as a predictor like any other. If it names patients, centres or the like, their "
    "rows are not independent: write {line} for a random intercept.",
)
FINER = Complaint(
    "groups within a patient",
    "groups",
    "Those were treated as independent, so too many columns are selected and the intervals are too "
    "narrow. Write {line}.",
)
STACKED = Complaint(
    "stacked endpoints",
    "filter",
    "If those are different endpoints, they were analysed as one. Take one at a time, as with "
    "{line}, or all in turn as the subgroups of 'for_each'.",
)
FORMS = Complaint(
    "repeated forms",
    "groups",
    "The table seems to hold baseline values and repeated forms on separate rows. With {line}, or "
    "with that column as `clusters`, baseline values reach the patient's other rows.",
    "set aside",
)


def doubt_repeats(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    rows: Ints,
    reading: Reading,
    roles: Collection[str | None],
    outcome: Outcome,
) -> list[Note]:
    """Look at each column that may name groups, excluded or not, unless it has a role."""
    y = None if outcome.column is None else outcome.y
    usable = {reading.names[j]: j for j in sorted(reading.columns.keys() - reading.reasons.keys())}
    aside = {reading.names[j] for j, reason in reading.reasons.items() if reason == "identifier"}
    unused = [name for name in places if name not in usable and name not in roles]
    identifiers = [name for name in unused if name in aside or is_named_as_identifier(name)]
    others = []
    if y is not None:
        labelled = {reading.names[j] for j, why in reading.reasons.items() if why == "free text"}
        others = [name for name in unused if name in labelled or is_named_as_unit(name)]
        others += [name for name in _coded_units(reading, usable) if name not in roles]
    notes: list[Note] = []
    repeated: list[tuple[int, str, Cells]] = []
    for name in list(dict.fromkeys([*identifiers, *others]))[:MOST_TRIED]:
        series = frame.iloc[rows, places[name]]
        codes = distinct_texts(series)[0] if series.dtype == object else pd.factorize(series)[0]
        if codes.max() + 1 == np.count_nonzero(codes >= 0) or name.startswith("redcap_"):
            continue
        cells = read_cells(series, as_labels=True)
        counts = np.bincount(cells.codes + 1)[1:]
        common = counts.sum() - len(counts) > _RARE * counts.sum()
        if (common or name in identifiers) and (found := _on_intervals(name, cells.codes, outcome)):
            return [*notes, found]
        if common:
            if name in identifiers or len(counts) >= FEWEST_GROUPS:
                repeated.append((len(counts), name, cells))
        elif name in identifiers and (
            twice := [cells.labels[k] for k in np.flatnonzero(counts > 1)]
        ):
            message = (
                f"The identifier {name!r} holds {quote_names(twice, 5)} more than once. If a row "
                "was entered twice, remove it from the file."
            )
            notes.append(Note("caution", (name,), message))
    repeated.sort(key=lambda own: (own[1] not in identifiers, -own[0]))
    labels = {name: cells.codes for _, name, cells in repeated}
    if y is not None and (stacked := _on_endpoints(frame, places, rows, labels, roles)):
        return [*notes, stacked]
    for count, name, cells in repeated:
        if y is not None and name in identifiers and _mark_forms(reading, name, y):
            break
        predictors = [j for other, j in usable.items() if other != name]
        if y is not None and _is_grade(name, cells, reading, predictors, y):
            continue
        residuals = None if y is None else _residuals(reading, predictors, y)
        level = 0.01 if name in identifiers else 0.001
        if count > 1 and (residuals is None or _alike(cells.codes, residuals) < level):
            groups = [name]
            if residuals is not None:
                outer = {own: labels[own] for own in labels if own not in usable or own == name}
                groups = _levels(name, outer, residuals, outcome)
            count = int(labels[groups[0]].max()) + 1
            evidence = (
                f"rows repeat within {groups[0]!r}, with {len(rows):,} rows for {count:,} values"
            )
            evidence += " and residuals that agree within them" * (y is not None)
            complaint = UNITS if groups[0] in usable else REPEATS
            notes.append(complaint.about(groups, evidence, groups if groups[1:] else groups[0]))
            break
    return notes


def _is_grade(
    name: str, cells: Cells, reading: Reading, predictors: Sequence[int], y: Floats
) -> bool:
    """Whether a numbered "group" is a scale, as the deciles of a score are. The numbers of clusters
    are arbitrary, so no column's means would rise or fall with them."""
    few = len(cells.labels) <= MOST_GRADES and len(predictors) <= MOST_TERMS
    if not (few and words_of(name) & {"group", "grp"}):
        return False
    codes = np.append([to_number(label) for label in cells.labels], np.nan)[cells.codes]
    means = pd.DataFrame(np.vstack([reading.cells[list(predictors)], y]).T).groupby(codes).mean()
    if (df := len(means) - 2) < 1:
        return False
    ranks = means.rank().assign(code=np.arange(len(means))).corr(min_periods=len(means))["code"]
    share = (ranks.drop("code") ** 2).max()
    return bool(fdtrc(1, df, df * share / max(1 - share, 1e-3)) * means.shape[1] < 0.01)


def doubt_finer_groups(
    frame: pd.DataFrame, places: Mapping[str, int], rows: Ints, given: str, role: str, y: Outcome
) -> list[Note]:
    """For groups or clusters that are parts of a patient, whose outcome they all repeat."""
    names = [name for name in places if name != given and is_named_as_identifier(name)]
    if not names:
        return []
    labels = {
        name: read_cells(frame.iloc[rows, places[name]], as_labels=True).codes
        for name in (given, *names[:MOST_TRIED])
    }
    if (name := _owner_of_outcome(given, labels, y)) == given:
        return []
    evidence = (
        f"the {labels[given].max() + 1:,} values of {given!r} belong to {labels[name].max() + 1:,} "
        f"of {name!r}, each with one outcome"
    )
    return [replace(FINER, option=role).about([given, name], evidence, name)]


def _coarser(name: str, labels: Mapping[str, Ints]) -> list[str]:
    """The columns whose groups each hold whole groups of this one, the coarsest first."""
    own, found = labels[name], []
    for other, codes in labels.items():
        seen = (own >= 0) & (codes >= 0)
        pairs = np.unique(own[seen] * (codes.max() + 1) + codes[seen])
        nested = len(pairs) == len(np.unique(own[seen])) and (codes >= 0).all()
        found += [other] * bool(nested and FEWEST_OUTER <= codes.max() + 1 < len(pairs))
    return sorted(found, key=lambda other: labels[other].max())


def _owner_of_outcome(name: str, labels: Mapping[str, Ints], outcome: Outcome) -> str:
    """The coarsest column within which the outcome is only copied."""
    values, own = outcome.y if outcome.times is None else outcome.times, labels[name]
    seen = ~np.isnan(values)
    for other in _coarser(name, labels):
        spread = pd.Series(values[seen]).groupby(labels[other][seen]).nunique()
        if (spread == 1).mean() > 0.98 and _alike_in_means(own, labels[other], values) < 1e-4:
            return other
    return name


def _levels(
    name: str, labels: Mapping[str, Ints], residuals: Floats, outcome: Outcome
) -> list[str]:
    """The columns to name as groups, the outer first. Groups that are too fine leave their
    dependence in place."""
    if (owner := _owner_of_outcome(name, labels, outcome)) != name:
        return [owner]
    for other in _coarser(name, labels):
        if _alike_in_means(labels[name], labels[other], residuals) < 0.001:
            within = residuals - pd.Series(residuals).groupby(labels[other]).transform("mean")
            return [other, name] if _alike(labels[name], within.to_numpy()) < 0.01 else [other]
    return [name]


def _alike_in_means(inner: Ints, outer: Ints, y: Floats) -> float:
    means = pd.DataFrame({"outer": outer, "y": y})[inner >= 0].groupby(inner[inner >= 0]).mean()
    return _alike(means["outer"].to_numpy().round().astype(np.int64), means["y"].to_numpy())


def _on_endpoints(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    rows: Ints,
    labels: Mapping[str, Ints],
    roles: Collection[str | None],
) -> Note | None:
    """A row for each patient and endpoint, as CDISC's ADTTE has."""
    names = (name for name in places if name not in roles and PARAMETER_NAME.fullmatch(name))
    for name in sorted(names, key=lambda own: own.casefold() != "paramcd") if labels else ():
        cells = read_cells(frame.iloc[rows, places[name]], as_labels=True)
        for key, codes in labels.items():
            each = pd.Series(cells.codes).groupby(codes).agg(["nunique", "size"])
            once = (each["nunique"] == each["size"]).all() or name.casefold() == "paramcd"
            if once and len(each) >= FEWEST_GROUPS and (each["nunique"] > 1).mean() > 0.5:
                first = max(cells.labels, key=lambda label: endpoint_of(label) == "death")
                evidence = (
                    f"each {key!r} has rows for several values of {name!r} "
                    f"({quote_names(cells.labels, 4)})"
                )
                return STACKED.about([name], evidence, {name: as_setting(first)})
    return None


def _on_intervals(name: str, labels: Ints, outcome: Outcome) -> Note | None:
    """Rows that follow each other in time are one patient's, whatever their residuals say."""
    if not isinstance(outcome.exposure, FollowUp) or not are_successive(labels, outcome.exposure):
        return None
    events = np.bincount(labels + 1, outcome.y == 1)[1:]
    evidence = (
        f"rows repeat within {name!r}, with {len(labels):,} intervals of follow-up for "
        f"{len(events):,} values"
    )
    if several := np.count_nonzero(events > 1):
        return RECURRENT.about([name], f"{evidence}, {several:,} of them with several events", name)
    return INTERVALS.about([name], evidence, name)


def _coded_units(reading: Reading, usable: Mapping[str, int]) -> Iterator[str]:
    """The labels and whole numbers that are named like units, or that count off blocks of rows
    within which another predictor is constant."""
    few = list(usable.values()) if len(usable) <= MOST_TERMS else []
    ranges = reading.high - reading.low
    fractional = (np.abs(ranges - ranges.round()) > 1e-3).tolist()  # NaN for labels.
    for name, j in usable.items():
        if fractional[j]:
            continue
        if not ((named := is_named_as_unit(name)) or (few and not TIME_AXIS.fullmatch(name))):
            continue
        column, cells = reading.columns[j], reading.cells[j]
        same = np.diff(cells) == 0
        if not named and same.mean() < 0.4:
            continue
        values = np.unique(cells[~np.isnan(cells)]) * (1.0 if column.discrete else column.scale)
        steps = np.diff(values).round(6)
        coded = (steps % 1 == 0).all() and (named or np.mean(steps == 1) > 0.5)
        if not coded or len(values) < (FEWEST_LEVELS if column.discrete else FEWEST_CODES):
            continue
        in_blocks = np.count_nonzero(~same) == len(values) - 1
        if named or (in_blocks and _count_constant(reading.cells[few], same) > 1):
            yield name


def _count_constant(cells: Floats, same: Bools) -> int:
    """How many columns never change from a row to the next where those are the `same` unit's."""
    return int(np.count_nonzero(~(np.abs(np.diff(cells)[:, same]) > 0).any(axis=1)))


def _residuals(reading: Reading, predictors: Sequence[int], y: Floats) -> Floats:
    """Of least squares with the holes at their means. A wide table's are the outcome itself."""
    seen, columns = ~np.isnan(y), reading.columns
    if sum(columns[j].width for j in predictors) > min(seen.sum() / 3, MOST_TERMS):
        return y
    x = np.hstack(
        [np.ones((len(y), 1)), *(columns[j].encode(reading.cells[j]) for j in predictors)]
    )
    moments = x[seen].T @ x[seen] + 1e-6 * np.eye(x.shape[1])
    return y - x @ np.linalg.solve(moments, y[seen] @ x[seen])


def _alike(groups: Ints, y: Floats) -> float:
    """The p-value of a one-way ANOVA: small if `y` varies less within groups than between them."""
    seen = (groups >= 0) & ~np.isnan(y)
    _, groups, counts = np.unique(groups[seen], return_inverse=True, return_counts=True)
    y, between, within = y[seen], len(counts) - 1, int(seen.sum()) - len(counts)
    if min(between, within) < 1:
        return 1.0
    means = (np.bincount(groups, y) / counts)[groups]
    error = max(((y - means) ** 2).sum() / within, 1e-300)
    return float(fdtrc(between, within, ((means - y.mean()) ** 2).sum() / between / error))


def _mark_forms(reading: Reading, key: str, y: Floats) -> bool:
    """Give the cause for the columns that are observed only on rows without the outcome."""
    has_outcome = ~np.isnan(y)
    aside = [j for j in reading.reasons if j in reading.columns]
    apart = [j for j in aside if np.isnan(reading.cells[j, has_outcome]).all()]
    names = [reading.names[j] for j in apart]
    evidence = (
        f"rows repeat within {key!r}, and {quote_names(names)} had to be set aside, being never on "
        "a row with the outcome"
    )
    reading.remedies |= dict.fromkeys(apart, FORMS.about(names, evidence, key))
    return bool(apart)


def with_baselines(
    frame: pd.DataFrame, places: Mapping[str, int], key: str, outcome: str, names: Collection[str]
) -> pd.DataFrame:
    """Copy to all of a patient's rows what is recorded once, and never beside the outcome."""
    has_outcome = ~read_cells(frame.iloc[:, places[outcome]]).missing
    if has_outcome.all() or not has_outcome.any():
        return frame
    patients = read_cells(frame.iloc[:, places[key]], as_labels=True).codes
    blank, frame, copied = frame[has_outcome].isna().all().to_numpy(), frame.copy(deep=False), []
    for name in (name for name in names if blank[places[name]]):
        series = frame.iloc[:, places[name]].reset_index(drop=True)
        by_patient = series.groupby(np.where(patients < 0, -1 - np.arange(len(frame)), patients))
        if by_patient.nunique().max() == 1:
            frame.isetitem(places[name], by_patient.transform("first").array)
            copied.append(name)
    message = f"{name_columns(copied)}: each value was copied to the other rows of its {key!r}."
    return carry(frame, [Note("recoded", tuple(copied), message)]) if copied else frame
