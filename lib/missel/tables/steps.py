"""What the table options do to a table, in their order, and again to new rows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from missel.arrays import Bools
from missel.messages import Note, own_name, quote_names
from missel.options.data import Derivation, TableOptions
from missel.readers.frames import (
    carried,
    carried_notes,
    carry,
    column_places,
    describe,
    described,
    find_column,
)
from missel.tables.blanks import fill_blanks, find_blanks
from missel.tables.choices import split_choices
from missel.tables.column import Column
from missel.tables.derive import add_column, sources_first
from missel.tables.filters import filtered
from missel.tables.foreign import as_frame
from missel.tables.logarithms import logarithms_in
from missel.tables.measurements import (
    on_limits_of_transformed,
    resolved,
    transformed,
    with_low_cells,
    with_typed_limits,
    without_rare,
)
from missel.tables.missing_codes import blank_codes
from missel.tables.patterns import by_name
from missel.tables.reshape import reshaped, reshaped_again
from missel.tables.swapped_dates import swap_back

_REPLAYED = {
    "missing_codes", "swapped_dates", "fill", "skipped", "choices", "below_limit", "transform",
    "derive",
}  # fmt: skip
_SOURCE_KEYS = {
    "log",
    "threshold",
    "recode",
    "ratio",
    "days_between",
    "years_between",
    "first_of",
    "extract",
    "same_as",
}


def apply_table_options(
    frame: pd.DataFrame,
    options: TableOptions,
    private: bool = False,
    second: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Reshape, settle the blanks and lists, derive columns and filter rows, on a new frame.

    Conditions on the table's own columns come before the derived columns, so that a row which is
    left out cannot make one of them fail. A `private` result is one that the user never sees, so
    that new rows will be like the frame as it came. `second` is the table of `join`.
    """
    frame, options, absent = reshaped(frame, options, second)
    return with_cells_changed(frame, options, private, absent)


def with_cells_changed(
    frame: pd.DataFrame, options: TableOptions, private: bool, absent: Mapping[str, Bools]
) -> pd.DataFrame:
    """The steps that follow `reshaped`."""
    options = _with_own_names(options, frame)
    low = resolved(frame, dict.fromkeys(options.below_limit or (), 1), "below_limit")
    how = resolved(frame, options.transform, "transform")
    least = resolved(frame, options.min_observed, "min_observed")
    if options.below_limit == ():
        carry(frame, none_below_limit=True)
    options = options.model_copy(update={"below_limit": tuple(low) or None, "transform": how})
    earlier = carried_notes(frame)
    frame = _with_cells_settled(frame, options, True, absent)
    carry(frame, _on_late_changes(frame, earlier, options))
    for name in options.choices:
        frame = split_choices(frame, name)
    late = {name: rule for name, rule in options.filter.items() if name in options.derive}
    frame = filtered(frame, {k: rule for k, rule in options.filter.items() if k not in late})
    frame = transformed(carry(frame, on_limits_of_transformed(frame, how, options.derive)), how)
    sources = dict(carried(frame).get("sources", {}))
    for name in _derived_in_order(options):
        rule = options.derive[name]
        add_column(frame, name, rule, strict=True)
        carry(frame, _on_replaced_sources(name, options))
        sources[name] = sorted({s for used in rule.sources for s in (used, *sources.get(used, ()))})
        carry(frame, sources=dict(sources))
    frame = filtered(frame, late)
    frame = describe(without_rare(frame, least), covered={"below_limit": [*low], "transform": how})
    # New rows like a table that the user has in hand hold the replaced column already.
    again: dict[str, Any] = {
        "derive": {k: rule for k, rule in options.derive.items() if k not in rule.sources},
        "below_limit": tuple(name for name in low if name not in how) or None,
        "transform": {},
    }
    replayed = options if private else options.model_copy(update=again)
    step = replayed.model_dump_json(include=_REPLAYED, exclude_defaults=True)
    return frame if step == "{}" else carry(frame, steps=[*steps_of(frame), step])


def with_logarithms(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The table with those of these columns that are named as logarithms, such as `log(bili)`."""
    places = column_places(frame)
    if not (rules := logarithms_in(names, places)):
        return frame
    for rule in rules.values():
        find_column(places, rule.sources[0], "formula")
    return apply_table_options(frame, TableOptions(derive=rules), private=True)


def replay_logarithms(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The same for new rows, as far as they have the sources."""
    rules = logarithms_in(names, column_places(frame))
    return replay_table_options(frame, TableOptions(derive=rules)) if rules else frame


def _on_replaced_sources(name: str, options: TableOptions) -> list[Note]:
    """The order of the entries means nothing, which one who lists a source later may not expect."""
    later = list(options.derive)[list(options.derive).index(name) + 1 :]
    replaced = [
        k for k in later if k in options.derive[name].sources and k in options.derive[k].sources
    ]
    message = (
        f"The derived column {name!r} is made from {quote_names(replaced)} as 'derive' replaces "
        "it, and not as the file has it. If that is meant, list the replacement first. If not, "
        "give the replacement a new name."
    )
    return [Note("caution", (name,), message)] * bool(replaced)


def _on_late_changes(frame: pd.DataFrame, earlier: list[Note], options: TableOptions) -> list[Note]:
    """A column that was derived when the table was read does not follow its sources."""
    changed = {name for note in carried_notes(frame)[len(earlier) :] for name in note.columns}
    rules = derivations_of(frame) if changed else {}
    return [
        Note(
            "caution",
            (name,),
            f"The column {name!r} was derived before the cells of {quote_names(sources)} were "
            "changed, and keeps its old values. Give all those options in one call.",
        )
        for name, rule in rules.items()
        if name not in options.derive and (sources := sorted(changed.intersection(rule.sources)))
    ]


def steps_of(frame: pd.DataFrame) -> tuple[str, ...]:
    """The options that changed the frame's cells, each time they were applied, as JSON."""
    return tuple(carried(frame).get("steps", ()))


def derivations_of(frame: pd.DataFrame) -> dict[str, Derivation]:
    """The rules of the columns that were derived from others, each after those of its sources."""
    rules: dict[str, Derivation] = {}
    for options in map(TableOptions.model_validate_json, steps_of(frame)):
        for name in _derived_in_order(options):
            # A column that is made anew no longer gives what was derived from it before.
            rules = {k: rule for k, rule in rules.items() if name not in (k, *rule.sources)}
            rules |= {} if name in options.derive[name].sources else {name: options.derive[name]}
    return rules


def logged_columns(frame: pd.DataFrame) -> set[str]:
    """Those that were made as plain logarithms, and so may be negative whatever was observed."""
    transforms = described(frame, "covered").get("transform", {})
    names = {name for name, how in transforms.items() if how not in ("log1p", "sqrt")}
    for options in map(TableOptions.model_validate_json, steps_of(frame)):
        names |= {name for name, rule in options.derive.items() if rule.log and not rule.shift}
    return names


def replay_table_options(
    frame: pd.DataFrame,
    options: TableOptions,
    needed: Collection[str] | None = None,
    answers: Collection[str] = (),
    second: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Treat new rows as the training table was treated, but keep them all.

    A derived column is made if its sources are there and, if `needed` is given, leads to one of
    those columns. Otherwise a column of that name is taken as given. `answers` are the model's
    columns that `choices` made. `below_limit` and `transform` must have no patterns, since which
    columns those cover depends on the cells.
    """
    frame, options, absent = reshaped_again(frame, options, second)
    options = _with_own_names(options, frame)
    frame = transformed(_with_cells_settled(frame, options, False, absent), options.transform)
    order = _derived_in_order(options)
    wanted = set(order if needed is None else needed)
    wanted |= {own_name(order, name) for name in wanted} if order else set()
    sources: set[str] = set()
    for name in reversed(order):
        sources.update(options.derive[name].sources if name in wanted | sources else ())
    for name in options.choices:
        if name in column_places(frame):
            frame = split_choices(frame, name, [*answers, *sorted(sources)])
    for name in (name for name in order if name in wanted or name in sources):
        if column_places(frame).keys() >= set(options.derive[name].sources):
            add_column(frame, name, options.derive[name], strict=False)
    return frame


def new_rows(rows: Any, steps: Sequence[str], columns: Sequence[Column]) -> pd.DataFrame:
    """Rows for a model of these columns, taken through the steps that they have not yet had.

    A derived column that they hold is taken as given, unless it replaces its own source.
    """
    frame = as_frame(rows)
    done, names = steps_of(frame), [column.name for column in columns]
    answers = [column.name for column in columns if column.listed_in]
    logged = [rule.sources[0] for rule in logarithms_in(names).values()]
    parsed = [TableOptions.model_validate_json(step) for step in steps]
    for k, options in enumerate(parsed):
        if steps[k] not in done:
            later = [s for one in parsed[k + 1 :] for r in one.derive.values() for s in r.sources]
            replaced = {name for name, rule in options.derive.items() if name in rule.sources}
            given = column_places(frame).keys() - replaced
            frame = replay_table_options(frame, options, {*names, *logged, *later} - given, answers)
    return replay_logarithms(frame, names)


def _with_cells_settled(
    frame: pd.DataFrame, options: TableOptions, strict: bool, absent: Mapping[str, Bools]
) -> pd.DataFrame:
    codes = options.missing_codes
    every = [*chain(*codes.values())] if isinstance(codes, Mapping) else codes
    frame = with_low_cells(frame, options.below_limit or (), [*dict.fromkeys(every)], absent)
    blanks = find_blanks(frame, options, strict, absent)
    frame = with_typed_limits(blank_codes(frame, codes, strict))
    for name in options.swapped_dates:
        swap_back(frame, name, strict)
    return fill_blanks(frame, blanks, options, strict)


def _derived_in_order(options: TableOptions) -> list[str]:
    return sources_first({name: rule.sources for name, rule in options.derive.items()}, "derived")


def _with_own_names(options: TableOptions, frame: pd.DataFrame) -> TableOptions:
    """The options with the table's own spelling of each column that they name."""
    values = options.model_dump(include=set(TableOptions.model_fields), exclude_defaults=True)
    places = column_places(frame) if values else {}
    known = {*places, *options.derive}

    def own(name: str, among: Collection[str] = known) -> str:
        return own_name(among, name)

    def by_column(entries: Mapping[str, Any], among: Collection[str] = places) -> dict[str, Any]:
        return {own(name, among): entry for name, entry in by_name(entries, among).items()}

    for option in values.keys() & {"missing_codes", "fill", "skipped", "filter"}:
        if isinstance(values[option], Mapping):
            values[option] = by_column(values[option], known if option == "filter" else places)
    for skip in values.get("skipped", {}).values():
        skip["when"] = by_column(skip["when"])
    for option in ("choices", "swapped_dates"):
        values[option] = list(by_column(dict.fromkeys(getattr(options, option))))
    derived = {}
    for name, rule in values.get("derive", {}).items():
        replaces = name in options.derive[name].sources
        among = places if replaces else known - {name}
        for key in rule.keys() & _SOURCE_KEYS:
            one = isinstance(rule[key], str)
            rule[key] = own(rule[key], among) if one else [own(s, among) for s in rule[key]]
        derived[own(name, places) if replaces else name] = rule
    return TableOptions.parse(values | {"derive": derived})
