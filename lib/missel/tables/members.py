"""The analyses that one with `for_each` stands for. Only names are needed, and no cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from missel.messages import InputError, own_name, quote_names, suggest
from missel.options.analysis import Options
from missel.tables.logarithms import logarithms_in
from missel.tables.names import match_names, single_roles, with_names
from missel.tables.patterns import covered, is_pattern

MOST_SUBGROUPS = 200


@dataclass(frozen=True)
class Member:
    """One outcome in one subgroup."""

    name: str
    outcome: str
    subgroup: tuple[str, str] | None
    """The column and its value."""
    barred: tuple[str, ...]
    """The columns that no member may choose: the outcomes, their relatives, and the subgroup's."""
    reported: bool

    def options(self, shared: Options) -> Options:
        others = [name for name in self.barred if name not in (self.outcome, *shared.exclude)]
        own: dict[str, Any] = {"outcome": self.outcome, "exclude": [*shared.exclude, *others]}
        if shared.predictors is not None:
            own["predictors"] = [
                n for n in shared.predictors if own_name(self.barred, n) not in self.barred
            ]
        return shared.changed(for_each=None, **own)


def members_of(
    options: Options,
    names: Collection[str],
    sources: Mapping[str, Sequence[str]],
    values: Sequence[str],
) -> list[Member]:
    """`names` are the table's columns, `sources` those of each derived one, and `values` those of
    the column of subgroups."""
    each = options.for_each
    assert each is not None
    used = {*single_roles(options).values(), *options.held, *options.exclude, each.subgroup}
    listed = [
        name
        for given in each.outcome or [str(options.outcome)]
        for name in (
            [n for n in covered(given, names, "for_each") if n not in {*used, *each.outcome}]
            if is_pattern(given, names)
            else [given]
        )
    ]
    logarithms = {
        name: [_column(names, str(rule.log))] for name, rule in logarithms_in(listed, names).items()
    }
    sources = {**sources, **logarithms}
    outcomes = [_column({**dict.fromkeys(names), **sources}, name) for name in listed]
    if len(set(outcomes)) < len(outcomes):
        raise InputError("Option 'for_each' lists an outcome more than once, in different cases.")
    column = each.subgroup and _column(names, each.subgroup)
    _check_subgroups(column, values, outcomes)
    # What a derivation ties to one outcome would stand in for it in another's model.
    origin = {*outcomes, *(source for name in outcomes for source in sources.get(name, ()))}
    tied = {name for name, own in sources.items() if origin.intersection(own)}
    asked = [
        *(options.predictors or ()),
        *options.held,
        *options.auxiliary,
        *options.roles.values(),
    ]
    relatives = (origin | tied) - {own_name(names, name) for name in asked} if each.outcome else ()
    barred = tuple(name for name in names if name in {*outcomes, column, *relatives})
    _check_unheld(with_names(options, match_names(options, names)), names, {*outcomes, column})
    members = []
    for outcome in outcomes:
        for value in values if column else [None]:
            words = [outcome] * bool(each.outcome) + [str(value)] * (value is not None)
            subgroup = (column, str(value)) if column else None
            members.append((", ".join(words), outcome, subgroup, words))
    wanted = _reported(each.reports, {word for name, *_, own in members for word in (name, *own)})
    return [
        Member(name, outcome, subgroup, barred, not wanted.isdisjoint([name, *words]))
        for name, outcome, subgroup, words in members
    ]


def _column(names: Collection[str], name: str) -> str:
    if (own := own_name(names, name)) not in names:
        raise InputError(
            f"The analysis names {name!r}, a column that the table lacks.{suggest(name, names)}"
        )
    return own


def _check_subgroups(column: str | None, values: Sequence[str], outcomes: Sequence[str]) -> None:
    if column in outcomes:
        raise InputError(f"Column {column!r} cannot be both an outcome and the 'subgroup'.")
    if column and not 0 < len(values) <= MOST_SUBGROUPS:
        count = f"over {MOST_SUBGROUPS} different values" if values else "no value"
        raise InputError(
            f"The 'subgroup' column {column!r} has {count}. Name a column of labels, or make one "
            "with a 'threshold' or a 'recode' under 'derive'."
        )


def _check_unheld(options: Options, names: Collection[str], varied: set[str | None]) -> None:
    """A plain predictor is only a candidate, and is left out. No term can be."""
    terms = [*options.held, *options.auxiliary, *options.splines, *chain(*options.interactions)]
    terms += [
        str(rule.log)
        for rule in logarithms_in([*terms, *(options.predictors or ())], names).values()
    ]
    for name in terms:
        if (own := own_name(names, name)) in varied:
            raise InputError(
                f"Option 'for_each' takes {own!r} as an outcome or as the subgroup, so it cannot "
                "also be in a model's terms. Remove it from one of them."
            )


def _reported(asked: Sequence[str], words: set[str]) -> set[str]:
    if list(asked) == ["all"] and "all" not in words:
        return words
    if unknown := [word for word in asked if own_name(words, word) not in words]:
        raise InputError(
            f"Option 'for_each' asks for a report on {quote_names(unknown)}, which is no outcome "
            f"or subgroup. It has {quote_names(sorted(words))}."
        )
    return {own_name(words, word) for word in asked}
