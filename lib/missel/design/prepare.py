"""From a user's table and options to a Design."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.checks import find_doubts, without_moot_advice
from missel.design.checks.detection import doubt_low_values
from missel.design.checks.repeats import with_baselines
from missel.design.checks.uninformed import on_strata, on_unused_sources
from missel.design.collinear import is_wide, mark_duplicates, set_aside_collinear
from missel.design.design import Design, scaled_weights
from missel.design.nesting import with_grouping
from missel.design.outcome import absorbed_by_strata, read_outcome, why_absorbed, with_surv_parts
from missel.design.patients import (
    find_intervals_to_join,
    on_joined,
    read_labels,
    with_clustering,
    with_patient_values,
)
from missel.design.replicates import set_aside_replicates
from missel.design.roles import (
    centred_by_weight,
    find_predictors,
    required_columns,
    with_derived_terms,
)
from missel.design.sampling import (
    on_frequencies,
    read_folds,
    read_survey,
    read_weights,
)
from missel.design.scarcity import check_scarcity
from missel.design.sources import informing_sources, takes_auxiliary, with_formulas
from missel.messages import InputError, Note, own_name, quote_names, suggest
from missel.options.analysis import Options
from missel.readers.cells import read_cells
from missel.readers.frames import (
    ELSEWHERE,
    RARE,
    carried,
    carried_notes,
    carry,
    column_places,
    count_of,
    described,
    name_columns,
    name_row,
)
from missel.readers.limits import check_size
from missel.tables.checks.suspicion import Suspicion, merged
from missel.tables.column import Column
from missel.tables.kinds import REASONS, Reading, read_columns
from missel.tables.measurements import without_rare_names
from missel.tables.names import match_names, named_in, note_matches, with_names
from missel.tables.numbers import censored_below, explain_censored
from missel.tables.steps import derivations_of, logged_columns, with_logarithms

FEWEST_ROWS = 3
FEWEST_COMPLETE_ROWS = 10
_BEFORE_DERIVING = ("missing_codes", "fill", "skipped")
_CENSORING = ("one-step", "penalized-em", "complete-case", "pairwise")


def build_design(frame: pd.DataFrame, options: Options) -> Design:
    """Type, check and standardise the columns that an analysis uses. The frame is not changed."""
    design = draft_design(frame, options)
    _check_censored(design, options)
    _check_enough(design, options)
    _check_chain(design, options)
    return replace(design, notes=tuple(merged(design.notes)))


def draft_design(frame: pd.DataFrame, options: Options) -> Design:
    """The design, usable or not, with each suspicion as a note of its own."""
    frame = with_logarithms(frame, named_in(options))
    places, options = column_places(frame), without_rare_names(frame, options)
    matches = match_names(options, places)
    options = with_surv_parts(with_names(options, matches), frame)
    check_size(*frame.shape)
    if not len(frame):
        raise InputError("The table has no rows. Check the file and any filter.")
    names, notes = _without_sources(frame, find_predictors(places, options), options)
    names, parts = _without_parts(frame, names, options)
    notes += [*parts, *note_matches(matches)]
    if options.clusters is not None and options.outcome is not None:
        frame = with_baselines(frame, places, options.clusters, options.outcome, names)
    frame = with_patient_values(frame, places, options, names)
    weights = read_weights(frame, places, options.weights)
    rows = np.flatnonzero(weights)
    notes += on_frequencies(options.weights, weights)
    if len(rows) < len(frame):
        dropped = count_of(len(frame) - len(rows), "row")
        message = f"Left out {dropped} with a weight of zero in column {options.weights!r}."
        notes.append(Note("set aside", (str(options.weights),), message))
    design = _design_on(frame, places, names, rows, options)
    if ends := find_intervals_to_join(frame, places, options, design, weights):
        (first, joined), entry = ends, places[str(options.entry)]
        frame = frame.copy(deep=False)
        frame.isetitem(entry, frame.iloc[:, entry].array.take(first))
        design = _on_joined_rows(frame, places, names, design, joined, options)
    if options.task == "mixture" or options.method in ("complete-case", "pairwise"):
        design = _on_complete_rows(frame, places, design, options)
    if len(design.rows) < FEWEST_ROWS:
        _check_enough(design, options)
    weights = weights[design.rows] / weights.max()
    design = replace(design, weights=scaled_weights(weights, design.y))
    design = centred_by_weight(design, options.searches_pairs)
    design = with_formulas(design, frame, options)
    sources = informing_sources(design, frame, places, options)
    if options.groups:
        design = design.noting(*on_unused_sources(design, frame, places, sources))
    elif informing := dict.fromkeys(options.auxiliary, False) | sources:
        design = _with_auxiliary(frame, places, design, informing, options)
    survey, unknown = read_survey(frame, places, options, design.rows)
    design = replace(
        design,
        survey=survey,
        row_labels=carry(pd.DataFrame(index=frame.index), numbered=carried(frame).get("numbered")),
        folds=read_folds(frame, places, options.fold_column, design.rows),
    )
    if takes_auxiliary(options) and not options.groups:
        design = design.noting(*on_strata(design, options))
    if options.groups is not None:
        design = with_grouping(design, frame, places, options)
    if options.groups or options.clusters:
        design = with_clustering(design, options, read_labels(frame, places, options, design.rows))
    used = {options.outcome, *options.roles.values(), *names, *options.auxiliary}
    used.update(*(made for name, made in carried(frame).get("sources", {}).items() if name in used))
    read = [
        note
        for note in carried_notes(frame)
        if not note.columns or note.kind in (RARE, ELSEWHERE) or used.intersection(note.columns)
    ]
    own = _without_late_advice(without_moot_advice(design.notes), derivations_of(frame))
    return replace(design, notes=(*read, *notes, *unknown, *own))


def _without_late_advice(notes: Sequence[Note], derived: Collection[str]) -> list[Note]:
    """The options that settle blanks apply before a column is derived, and so cannot name it."""
    kept = []
    for note in notes:
        early = isinstance(note, Suspicion) and note.complaint.option in _BEFORE_DERIVING
        if not (early and note.columns[0] in derived):
            kept.append(note)
        elif note.action == "set aside":
            kept.append(_set_aside(note.columns, REASONS["constant"]))
    return kept


def _without_sources(
    frame: pd.DataFrame, names: list[str], options: Options
) -> tuple[list[str], list[Note]]:
    """Leave out the outcome's relatives by derivation, which would explain it trivially."""
    sources = carried(frame).get("sources")
    if not sources:
        return names, []
    origin = {options.outcome, options.time}
    origin.update(*(sources.get(name, ()) for name in tuple(origin)))
    starts, earlier = _before_follow_up(frame, origin)
    leaks = origin | {
        name
        for name, made in sources.items()
        if (origin - starts if earlier & {name, *made} else origin).intersection(made)
    }
    leaks -= {*(options.predictors or ()), *required_columns(options)}
    found = [name for name in names if name in leaks]
    reason = (
        f"tied to the outcome {options.outcome!r} by 'derive' (list it in 'predictors' to use it)"
    )
    return [name for name in names if name not in leaks], [
        _set_aside(found, reason)
    ] if found else []


def _before_follow_up(frame: pd.DataFrame, origin: set[str | None]) -> tuple[set[str], set[str]]:
    """The dates that only start the outcome's duration, and the durations that end on one.

    Such a duration, as the age at diagnosis is, was known when follow-up began.
    """
    sources = carried(frame)["sources"]
    spans = {name: rule.between for name, rule in derivations_of(frame).items() if rule.between}
    starts, ends = (
        {
            own
            for name in filter(origin.__contains__, spans)
            for own in (spans[name][k], *sources.get(spans[name][k], ()))
        }
        for k in (0, 1)
    )
    return starts - ends, {name for name, (_, end) in spans.items() if end in starts - ends}


def _without_parts(
    frame: pd.DataFrame, names: list[str], options: Options
) -> tuple[list[str], list[Note]]:
    """A predictor that `first_of` joins takes the place of its parts."""
    rules = derivations_of(frame) if carried(frame).get("sources") else {}
    asked, notes = {*(options.predictors or ()), *required_columns(options)}, []
    for name, rule in rules.items():
        parts = [own for own in rule.first_of or () if own in names and own not in asked]
        if parts and name in names:
            reason = f"a part of {name!r} (list it in 'predictors' to use it)"
            names = [own for own in names if own not in parts]
            notes.append(_set_aside(parts, reason))
    return names, notes


def _design_on(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    names: Sequence[str],
    rows: Ints,
    options: Options,
) -> Design:
    """The design of some rows, with levels and scales of their own and without a survey."""
    subset = None if len(rows) == len(frame) else rows
    position = None if options.outcome is None else places[options.outcome]
    if position is not None:
        _refuse_censored_outcome(frame, position)
    outcome = read_outcome(frame, position, options, subset)
    required = required_columns(options)
    wanted = {*(options.predictors or ()), *required}
    reading = _read(frame, places, names, subset, wanted, options)
    if options.task == "graph":
        for j in [j for j, column in reading.columns.items() if column.discrete]:
            reading.reasons[j] = "not numeric, and a graph joins numeric columns"
    check_scarcity(reading, outcome.contrast if options.task == "regression" else None)
    for j in np.flatnonzero(absorbed_by_strata(outcome, reading)).tolist():
        if not any(names[j] in own for own in options.interactions):  # A product can still vary.
            reading.reasons.setdefault(j, why_absorbed(options))
    if not options.replicate_weights:
        set_aside_replicates(frame, places, reading, options)
    if is_wide(reading.columns.values()):
        mark_duplicates(reading, required)
    usable = sorted(reading.columns.keys() - reading.reasons.keys())
    doubts = find_doubts(frame, places, rows, reading, outcome, options)
    doubts += doubt_low_values(frame, reading) if options.task == "regression" else []
    notes = [
        *outcome.notes,
        *_explain_reasons(reading, required),
        *_notes_on_used(reading),
        *doubts,
    ]
    columns = _described(frame, reading, usable)
    held = set(options.held)
    keep = tuple(j for j, c in enumerate(columns) if c.name in held)
    design = Design(
        columns=columns,
        values=_compact(reading.cells, usable).T,
        outcome=outcome.column and _with_facts(frame, outcome.column),
        family=outcome.family,
        y=outcome.y,
        exposure=outcome.exposure,
        weights=np.ones(len(rows)),
        rows=rows,
        n_rows=len(frame),
        n_choices=len(columns) - len(keep) + carried(frame).get("n_elsewhere", 0),
        keep=keep,
        notes=tuple(notes),
        censored=_limits(reading, usable),
    )
    if design.censored:
        limited = {columns[j].name for j in design.censored}
        design = replace(design, logged=tuple(sorted(limited & logged_columns(frame))))
    design = set_aside_collinear(with_derived_terms(design, options))
    return design if options.select else design.keeping(design.names)


def _read(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    names: Sequence[str],
    rows: Ints | None,
    wanted: Collection[str],
    options: Options,
) -> Reading:
    reading = read_columns(
        frame,
        names,
        np.array([places[name] for name in names], dtype=np.int64),
        options.types,
        rows=rows,
        wanted=wanted,
        two_values="continuous" if options.task == "graph" else "binary",
        censoring=True,
        levels=options.levels,
        reference=options.reference,
    )
    reading.raise_first_error()
    return reading


def _with_auxiliary(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    design: Design,
    informing: Mapping[str, bool],
    options: Options,
) -> Design:
    """Each with whether it is lognormal. One that the user did not name is passed over if it cannot
    be used."""
    names, n = list(informing), len(design.rows)
    reading = _read(frame, places, names, None if n == len(frame) else design.rows, names, options)
    check_scarcity(reading, None)
    _explain_reasons(reading, dict.fromkeys(options.auxiliary, "auxiliary"))
    if not (usable := sorted(reading.columns.keys() - reading.reasons.keys())):
        return design
    own = Design(
        _described(frame, reading, usable), _compact(reading.cells, usable).T, None, "gaussian",
        np.full(n, np.nan), design.weights, design.rows, len(frame), len(usable),
        censored=_limits(reading, usable), by_logarithm=tuple(filter(informing.get, names)),
    )  # fmt: skip
    own = set_aside_collinear(own)
    return replace(design, auxiliary=replace(own, notes=())).noting(*reading.notes, *own.notes)


def _described(frame: pd.DataFrame, reading: Reading, usable: Sequence[int]) -> tuple[Column, ...]:
    columns = reading.columns | {
        j: replace(reading.columns[j], unit=unit)
        for j, unit in reading.units.items()
        if j in reading.columns
    }
    known = {name for fact in ("labels", "units", "listed_in") for name in described(frame, fact)}
    found = map(columns.__getitem__, usable)
    if not known:
        return tuple(found)
    return tuple(_with_facts(frame, column) if column.name in known else column for column in found)


def _with_facts(frame: pd.DataFrame, column: Column) -> Column:
    """The column with what the file says of it."""
    label, unit, listed_in = (
        described(frame, fact).get(column.name, "") for fact in ("labels", "units", "listed_in")
    )
    return replace(column, label=label, unit=column.unit or unit, listed_in=listed_in)


def _limits(reading: Reading, usable: Sequence[int]) -> dict[int, Floats]:
    return {k: reading.limits[j] for k, j in enumerate(usable) if j in reading.limits}


def _notes_on_used(reading: Reading) -> list[Note]:
    gone = {reading.names[j] for j in reading.reasons}
    return [note for note in reading.notes if not gone.issuperset(note.columns)]


def _refuse_censored_outcome(frame: pd.DataFrame, position: int) -> None:
    series = frame.iloc[:, position]
    limited = str(series.name) in described(frame, "below_limit")
    if (series.dtype.kind == "O" or limited) and (
        cells := censored_below(read_cells(series))
    ).limits is not None:
        row, problem = explain_censored(cells)
        raise InputError(f"The outcome {str(series.name)!r}, {name_row(frame, row)}, {problem}")


def _check_censored(design: Design, options: Options) -> None:
    """A method that took censored cells for holes at random would be biased."""
    if design.censored and (options.task != "regression" or options.method not in _CENSORING):
        names = [design.columns[j].name for j in design.censored]
        unable = (
            f"method {options.method!r}" if options.task == "regression" else f"a {options.task}"
        )
        raise InputError(
            f"{name_columns(names)}: some cells are censored, as `<0.5` is, and {unable} cannot "
            "use them. A regression by method 'one-step' or 'penalized-em' can. Otherwise exclude "
            "the column, take it out of 'below_limit', or give those values a value with a "
            "'recode' under 'derive'."
        )


def _check_chain(design: Design, options: Options) -> None:
    if not options.chain or options.task != "regression":
        return
    names = [column.name for column in design.columns]
    for name in (name for name in options.chain if own_name(names, name) not in names):
        raise InputError(
            f"Option 'chain' names {name!r}, which is not a predictor.{suggest(name, names)}"
        )


def _compact(cells: Floats, usable: Sequence[int]) -> Floats:
    """Move the usable rows to the front in place, since a wide table has no room for a copy."""
    for new, old in enumerate(usable if len(usable) < len(cells) else ()):
        if new != old:
            cells[new] = cells[old]
    return cells[: len(usable)]


def _explain_reasons(reading: Reading, required: Mapping[str, str]) -> list[Note]:
    by_reason: dict[str, list[str]] = {}
    for j, key in sorted(reading.reasons.items()):
        name, reason = reading.names[j], REASONS.get(key, key)
        if name in required:
            remedy = f" {reading.remedies[j].message}" if j in reading.remedies else ""
            raise InputError(
                f"Column {name!r} cannot be used: {reason}. Remove it from {required[name]!r}."
                f"{remedy}"
            )
        if j not in reading.remedies:
            by_reason.setdefault(reason, []).append(name)
    plain = [_set_aside(names, reason) for reason, names in sorted(by_reason.items())]
    return [*plain, *(reading.remedies[j] for j in sorted(reading.remedies))]


def _set_aside(names: Sequence[str], reason: str) -> Note:
    verb = "were each" if len(names) > 1 else "was"
    each = tuple(f"Column {name!r} was set aside: {reason}." for name in names if len(names) > 1)
    message = f"{name_columns(names)} {verb} set aside: {reason}."
    return Note("set aside", tuple(names), message, by_column=each)


def _on_joined_rows(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    names: Sequence[str],
    design: Design,
    joined: Ints,
    options: Options,
) -> Design:
    """A column that was set aside and tells the pieces apart, as a row's number does, stays out."""
    used, out = {column.name for column in design.columns}, set[str]()
    for name in (name for name in names if name not in used):
        codes = pd.factorize(frame.iloc[:, places[name]].astype(str))[0]
        out |= {name} if (codes != codes[joined]).any() else set()
    rows, kept = np.unique(joined[design.rows]), [name for name in names if name not in out]
    whole = _design_on(frame, places, kept, rows, options)
    earlier = [n for n in design.notes if n.action == "set aside" and out.intersection(n.columns)]
    named = {name for note in earlier for name in note.columns}
    later = [n for n in whole.notes if not (n.columns and named.issuperset(n.columns))]
    return replace(whole, joined=joined, notes=(*earlier, on_joined(options, joined), *later))


def _on_complete_rows(
    frame: pd.DataFrame, places: Mapping[str, int], design: Design, options: Options
) -> Design:
    rows = design.rows[design.complete]
    lost = design.count_rows(~design.complete)
    if not lost:
        return design
    names = [column.name for column in design.columns]
    if options.task == "mixture":
        message = f"Left out {count_of(lost, 'row')} in which {options.outcome!r} is missing."
    elif len(rows) < FEWEST_COMPLETE_ROWS:
        worst = np.argsort(-np.isnan(design.values).sum(axis=0), kind="stable")[:3]
        raise InputError(
            f"Method {options.method!r} uses complete rows only, and the table has {len(rows)} of "
            f"them where it needs {FEWEST_COMPLETE_ROWS}. Use the default method, or exclude the "
            f"most incomplete columns, such as {quote_names(names[j] for j in worst)}."
        )
    else:
        message = (
            f"Method {options.method!r} uses complete rows only, so {lost:,} of "
            f"{design.count_rows():,} rows were left out."
        )
        message += " A row with a censored value counts as incomplete." * bool(design.censored)
    kept = {column.name: column.kind for column in design.columns if not column.discrete}
    narrowed = options.model_copy(update={"types": kept | options.types})
    try:
        complete = _design_on(frame, places, names, rows, narrowed)
    except InputError as error:
        raise InputError(f"Among the {len(rows):,} complete rows: {error}") from None
    earlier = [note for note in design.notes if note.action != "caution"]
    later = [
        replace(note, message=f"Among the complete rows: {note.message}")
        if note.action == "set aside"
        else note
        for note in complete.notes
        if note not in earlier
    ]
    notes = (*earlier, Note("set aside", (), message), *later)
    return replace(complete, joined=design.joined, notes=notes)


def _check_enough(design: Design, options: Options) -> None:
    fewest = {"mixture": 0, "graph": 2}.get(options.task, 1)
    if len(design.columns) < fewest:
        why = " ".join(note.message for note in design.notes if note.action == "set aside")
        raise InputError(
            f"The analysis needs at least {count_of(fewest, 'usable column')} to choose from, and "
            f"has {len(design.columns)}. {why or 'Check the separator and the options.'}"
        )
    count = len(design.rows) if design.outcome is None else design.n_observed
    if count < FEWEST_ROWS:
        raise InputError(
            f"The table has {count_of(count, 'usable row')}, and an analysis needs at least "
            f"{FEWEST_ROWS}. Check the file and any filter."
        )
