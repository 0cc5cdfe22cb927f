"""Rows that belong to one patient: repeated visits, repeated forms, or a row entered twice."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from missel.arrays import Floats, Ints
from missel.messages import Note, quote_names
from missel.readers.cells import Cells, distinct_texts, read_cells
from missel.readers.frames import carry, name_columns
from missel.tables.checks.bookkeeping import is_named_as_identifier
from missel.tables.checks.suspicion import Complaint
from missel.tables.kinds import Reading

MOST_TRIED = 10
_RARE = 0.05
"""Up to this share of repeated rows, a repeat is likelier a slip than a design."""
REPEATS = Complaint(
    "repeated rows",
    "clusters",
    "They were treated as independent, so too many columns are selected and the intervals are too "
    "narrow. They need that column as their `groups`, for a random intercept, or {line}, for "
    "intervals that allow for it.",
)
FORMS = Complaint(
    "repeated forms",
    "clusters",
    "The table seems to hold baseline values and repeated forms on separate rows. With that column "
    "as `groups`, or with {line}, baseline values reach the patient's other rows.",
    "set aside",
)


def doubt_repeats(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    rows: Ints,
    reading: Reading,
    taken: Collection[str],
    y: Floats | None,
) -> list[Note]:
    """Look at each identifier, excluded or not, that is not `taken` by a role or by the model."""
    aside = [reading.names[j] for j, reason in reading.reasons.items() if reason == "identifier"]
    read = set(reading.names) | set(taken)
    others = [name for name in places if name not in read and is_named_as_identifier(name)]
    notes: list[Note] = []
    repeated: list[tuple[int, str, Cells]] = []
    for name in [name for name in (*aside, *others) if name not in taken][:MOST_TRIED]:
        series = frame.iloc[rows, places[name]]
        codes = distinct_texts(series)[0] if series.dtype == object else pd.factorize(series)[0]
        if codes.max() + 1 == np.count_nonzero(codes >= 0) or name.startswith("redcap_"):
            continue
        cells = read_cells(series, as_labels=True)
        counts = np.bincount(cells.codes + 1)[1:]
        if counts.sum() - len(counts) > _RARE * counts.sum():
            repeated.append((len(counts), name, cells))
        elif twice := [cells.labels[k] for k in np.flatnonzero(counts > 1)]:
            message = (
                f"The identifier {name!r} holds {quote_names(twice, 5)} more than once. If a row "
                "was entered twice, remove it from the file."
            )
            notes.append(Note("caution", (name,), message))
    for count, name, cells in sorted(repeated, key=lambda entry: -entry[0]):
        if y is not None and _mark_forms(reading, name, y):
            break
        if count > 1 and (y is None or _are_alike(cells.codes, y)):
            evidence = f"rows repeat within {name!r}, with {len(rows):,} rows for {count:,} values"
            notes.append(REPEATS.about([name], evidence, name))
            break
    return notes


def _are_alike(groups: Ints, y: Floats) -> bool:
    """Whether the outcome varies less within groups than between them, by one-way ANOVA."""
    seen = (groups >= 0) & ~np.isnan(y)
    _, groups, counts = np.unique(groups[seen], return_inverse=True, return_counts=True)
    y, between, within = y[seen], len(counts) - 1, int(seen.sum()) - len(counts)
    if min(between, within) < 1:
        return False
    means = (np.bincount(groups, y) / counts)[groups]
    error = max(((y - means) ** 2).sum() / within, 1e-300)
    return bool(fdtrc(between, within, ((means - y.mean()) ** 2).sum() / between / error) < 0.01)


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
