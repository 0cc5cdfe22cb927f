"""Names in options, matched to the table's columns up to letter case, as patterns or as terms."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import combinations, pairwise, product
from math import inf
from typing import Any

from missel.messages import Note, own_name
from missel.options.analysis import OUTCOME_ROLES, Options
from missel.tables.logarithms import logarithms_in
from missel.tables.patterns import by_name, is_pattern, matches_of

SINGLE_ROLES = ("outcome", *OUTCOME_ROLES, "groups", "weights", "strata", "clusters", "fold_column")
_NAMING = (
    *SINGLE_ROLES, "predictors", "exclude", "keep", "auxiliary", "splines", "interactions",
    "chain", "missingness", "treatment", "random_slopes", "visits",
)  # fmt: skip
"""The options in which every text is a column's name."""
_BY_COLUMN = ("types", "levels", "reference", "knots")
"""The options in which only the keys are."""

_IN_MODELS = ("keep", "splines", "interactions", "random_slopes", "chain", "missingness")
_RIVALS = {
    "exclude": (*_IN_MODELS, "auxiliary"),
    "auxiliary": (*_IN_MODELS, "exclude"),
    **dict.fromkeys(_IN_MODELS, ("exclude", "auxiliary")),
}
"""The lists whose patterns are spelled out, each with those that cannot share a column with it. A
pattern under `predictors` stays, since a column that is asked for by name passes some checks."""

Matches = dict[str, str | tuple[str, ...] | list[str]]
"""The names in the options that no column has, each with the column that differs by letter case
alone. A term under `keep` has instead the column of its spline, or those of its product. A
pattern has a list of the columns that it covers."""


def named_in(options: Options) -> list[str]:
    """The columns, and the terms under `keep`."""
    asked = [text for option in _NAMING for text in _texts(getattr(options, option))]
    return asked + [key for option in _BY_COLUMN for key in getattr(options, option)]


def single_roles(options: Options) -> dict[str, str]:
    """The columns that have one of these roles, by role. Of nested groups, the inner one."""
    named = {role: getattr(options, role) for role in SINGLE_ROLES} | {"groups": options.group}
    return {role: name for role, name in named.items() if name is not None}


def match_names(options: Options, names: Collection[str]) -> Matches:
    asked = named_in(options)
    if logarithms := logarithms_in(asked, names):
        names = {*names, *logarithms}
    absent = [name for name in asked if name not in names]
    by_folded: dict[str, list[str]] = {}
    for name in names if absent else ():
        by_folded.setdefault(name.casefold(), []).append(name)
    matches: Matches = {}
    for name in absent:
        if (own := own_name(by_folded.get(name.casefold(), ()), name)) != name:
            matches[name] = own
        elif name in options.keep and (parents := parents_of(name, names)):
            matches[name] = parents
        elif is_pattern(name, names) and (covered := matches_of(name, names)):
            matches[name] = list(covered)
    return matches


def parents_of(term: str, names: Collection[str]) -> tuple[str, ...]:
    """Those of `spline(a)`, `a^2`, `a:b` or `a:b:c`, whose names may have colons of their own."""
    colons = [at for at, sign in enumerate(term) if sign == ":"]
    readings = [
        tuple(term[start + 1 : end] for start, end in pairwise((-1, *cuts, len(term))))
        for count in (1, 2)
        for cuts in combinations(colons, count)
    ]
    curve = re.fullmatch(r"(?:spline|rcs)\((.+)\)", term, re.I)
    for parts in (*([curve.groups()] if curve else ()), *readings, (term.removesuffix("^2"),) * 2):
        parents = tuple(own_name(names, part if part in names else part.strip()) for part in parts)
        if all(parent in names for parent in parents):
            return parents
    return ()


def with_names(options: Options, found: Matches) -> Options:
    """The options with the names that `match_names` found."""
    if not found:
        return options
    matches = _spellings(found)
    values = {option: _renamed(getattr(options, option), matches) for option in _NAMING}
    for option in _BY_COLUMN:
        values[option] = {matches.get(k, k): v for k, v in getattr(options, option).items()}
    changed = {name: value for name, value in values.items() if value != getattr(options, name)}
    return _with_kept_terms(_spelled_out(options.model_copy(update=changed), found), found)


def _spelled_out(options: Options, found: Matches) -> Options:
    """A pattern passes over the columns that have another role, or that a rival list claims by
    name or by a longer pattern."""
    if not (patterns := {name: own for name, own in found.items() if isinstance(own, list)}):
        return options
    names = {name: None for own in patterns.values() for name in own}
    claims: dict[str, dict[str, float]] = {
        option: {
            name: len(text) if text in patterns else inf
            for text in sorted(
                _texts(getattr(options, option)), key=lambda t: (t not in patterns, len(t))
            )
            for name in patterns.get(text, [text])
        }
        for option in _RIVALS
    }
    each = options.for_each
    taken = {*single_roles(options).values(), options.outer_group, options.treatment}
    taken.update(
        *(matches_of(own, names) for own in (*each.outcome, each.subgroup or "")) if each else ()
    )

    def spelled(option: str, text: str) -> list[str]:
        rivals = [claims[rival] for rival in _RIVALS[option]]
        asked = options.predictors or () if option in ("exclude", "auxiliary") else ()
        return [
            name
            for name in patterns.get(text, [text])
            if text not in patterns
            or not (
                name in taken or name in asked or any(r.get(name, 0) > len(text) for r in rivals)
            )
        ]

    def listed(option: str, texts: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for text in texts for name in spelled(option, text)))

    values: dict[str, Any] = {}
    for option in (
        option for option in _RIVALS if patterns.keys() & {*_texts(getattr(options, option))}
    ):
        given = getattr(options, option)
        if option == "interactions":
            values[option] = _products(given, lambda text: spelled("interactions", text))
        elif option == "missingness":
            values[option] = {
                name: listed(option, own)
                for key, own in given.items()
                for name in spelled(option, key)
            }
        else:
            values[option] = listed(option, given)
    for option in _BY_COLUMN:
        if patterns.keys() & (given := getattr(options, option)).keys():
            values[option] = by_name(given, names)
    return options.changed(**values)


def _products(
    given: Iterable[tuple[str, ...]], spelled: Callable[[str], list[str]]
) -> list[tuple[str, ...]]:
    """Each product once. A pattern makes no square."""
    products: dict[tuple[str, ...], tuple[str, ...]] = {}
    for texts in given:
        for own in product(*map(spelled, texts)):
            if own == texts or len(set(own)) == len(own):
                products.setdefault(tuple(sorted(own)), own)
    return list(products.values())


def _with_kept_terms(options: Options, found: Matches) -> Options:
    """A kept term is declared by that alone, under its usual name, and its columns are kept too."""
    terms = {name: own for name, own in found.items() if isinstance(own, tuple)}
    if not terms:
        return options
    keep, splines, products = list[str](), [*options.splines], [*options.interactions]
    for name in options.keep:
        match terms.get(name):
            case (column,):
                splines += [column] * (column not in splines)
                keep += [column, spline_name(column)]
            case (*columns,):
                keep += columns
                for own in (own for size in (2, 3) for own in combinations(columns, size)):
                    same = next((other for other in products if sorted(other) == sorted(own)), own)
                    products += [same] * (same not in products)
                    keep.append(product_name(*same))
            case _:
                keep.append(name)
    keep = [name for name in keep if name != options.treatment or name in options.keep]
    return options.changed(keep=list(dict.fromkeys(keep)), splines=splines, interactions=products)


def spline_name(name: str) -> str:
    """The name of a column's curved part."""
    return f"spline({name})"


def product_name(*factors: str) -> str:
    return f"{factors[0]}^2" if factors[0] == factors[1] else ":".join(factors)


def _spellings(found: Matches) -> dict[str, str]:
    return {name: own for name, own in found.items() if isinstance(own, str)}


def note_matches(found: Matches) -> list[Note]:
    matches = _spellings(found)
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
