"""Column names in options, matched to the table's own up to letter case."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from missel.messages import Note, own_name
from missel.options.analysis import OUTCOME_ROLES, Options

SINGLE_ROLES = ("outcome", *OUTCOME_ROLES, "groups", "weights", "strata", "clusters", "fold_column")
_NAMING = (
    *SINGLE_ROLES, "predictors", "exclude", "keep", "auxiliary", "splines", "interactions",
    "chain", "missingness", "treatment",
)  # fmt: skip
"""The options in which every text is a column's name."""
_BY_COLUMN = ("types", "levels", "reference")
"""The options in which only the keys are."""


def match_names(options: Options, names: Collection[str]) -> dict[str, str]:
    """The names in the options that the table spells in another case, each with its spelling."""
    asked = [text for option in _NAMING for text in _texts(getattr(options, option))]
    asked += [key for option in _BY_COLUMN for key in getattr(options, option)]
    absent = [name for name in asked if name not in names]
    by_folded: dict[str, list[str]] = {}
    for name in names if absent else ():
        by_folded.setdefault(name.casefold(), []).append(name)
    matches = {name: own_name(by_folded.get(name.casefold(), ()), name) for name in absent}
    return {name: own for name, own in matches.items() if own != name}


def with_names(options: Options, matches: Mapping[str, str]) -> Options:
    """The options with the names that `match_names` found."""
    if not matches:
        return options
    values = {option: _renamed(getattr(options, option), matches) for option in _NAMING}
    for option in _BY_COLUMN:
        values[option] = {matches.get(k, k): v for k, v in getattr(options, option).items()}
    changed = {name: value for name, value in values.items() if value != getattr(options, name)}
    return options.model_copy(update=changed)


def note_matches(matches: Mapping[str, str]) -> list[Note]:
    pairs = ", ".join(f"{name!r} as {own!r}" for name, own in list(matches.items())[:8])
    message = f"Names were matched to the table's columns up to letter case: {pairs}."
    return [Note("recoded", (), message)] if matches else []


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    else:
        for part in value.items() if isinstance(value, Mapping) else value or ():
            yield from _texts(part)


def _renamed(value: Any, matches: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        return dict(_renamed(tuple(value.items()), matches))
    if isinstance(value, tuple):
        return tuple(_renamed(part, matches) for part in value)
    return matches.get(value, value)
