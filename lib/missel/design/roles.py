"""Which column plays which part in an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from missel.design.design import Design
from missel.design.splines import FEWEST_VALUES, find_knots
from missel.design.terms import term_of
from missel.messages import InputError
from missel.options.analysis import Options
from missel.readers.frames import find_column
from missel.tables.column import Column
from missel.tables.names import SINGLE_ROLES, product_name, spline_name


def required_columns(options: Options) -> dict[str, str]:
    """The predictors that the analysis cannot do without, each with the option that says so."""
    factors = {name: "interactions" for pair in options.interactions for name in pair}
    held = dict.fromkeys(options.held, "treatment") | dict.fromkeys(options.keep, "keep")
    terms = {product_name(*pair) for pair in options.interactions}
    terms.update(map(spline_name, options.splines))
    held = {name: role for name, role in held.items() if name not in terms}
    return factors | dict.fromkeys(options.splines, "splines") | held


def find_predictors(places: Mapping[str, int], options: Options) -> list[str]:
    """Check every name in the options, and list the predictors in the user's order."""
    taken: dict[str, str] = {}
    for role in SINGLE_ROLES:
        if (name := getattr(options, role)) is not None:
            find_column(places, name, role)
            # A centre may have its own baseline hazard, and be a stratum or cluster of the sample.
            centre = taken.get(name) == "baseline_strata" and role in (
                "strata",
                "clusters",
                "groups",
            )
            if name in taken and not centre and (role != "fold_column" or taken[name] == "outcome"):
                raise InputError(_two_roles(name, taken[name], role))
            taken.setdefault(name, role)
    for role in ("exclude", "types", "chain", "levels", "reference", "auxiliary"):
        for name in getattr(options, role):
            find_column(places, name, role)
    for role in ("levels", "reference"):
        for name in getattr(options, role):
            if options.types.get(name) == "continuous":
                raise InputError(
                    f"Option {role!r} names {name!r}, which is continuous under 'types' and so has "
                    "no levels. Remove it from one."
                )
    for name, causes in options.missingness.items():
        for cause in (name, *causes):
            find_column(places, cause, "missingness")
    required, excluded = required_columns(options), set(options.exclude)
    asked = dict.fromkeys(options.predictors or (), "predictors") | required
    for name, role in asked.items():
        find_column(places, name, role)
        if taken.get(name) in ("outcome", "time", "baseline_strata", "groups"):
            raise InputError(_two_roles(name, taken[name], role))
        if name in excluded and name in required:
            raise InputError(_two_roles(name, "exclude", role))
    for name in options.auxiliary:
        if rival := asked.get(name) or (name in excluded and "exclude"):
            raise InputError(_two_roles(name, "auxiliary", rival))
        if name == options.outcome:
            raise InputError(_two_roles(name, "outcome", "auxiliary"))
    if options.task == "mixture":
        return []
    if options.predictors is None:
        left_out = excluded | (taken.keys() - asked.keys()) | set(options.auxiliary)
        return [name for name in places if name not in left_out]
    for name in required.keys() - {*options.predictors, *options.held}:
        raise InputError(
            f"Option 'interactions' names {name!r}, which is not among the 'predictors'. "
            "Add it there."
        )
    return [name for name in asked if name not in excluded]


def with_derived_terms(design: Design, options: Options) -> Design:
    """The design with the terms that `interactions` and `splines` name."""
    if not (options.interactions or options.splines):
        return design
    columns = [
        _with_knots(design, j, options) if column.name in options.splines else column
        for j, column in enumerate(design.columns)
    ]
    curves = [(j,) for j, column in enumerate(columns) if column.knots]
    derived = tuple(term_of(columns, own) for own in (*_pairs(columns, options), *curves))
    count = design.n_choices + len(derived)
    design = replace(design, columns=tuple(columns), derived=derived, n_choices=count)
    return design.keeping(options.keep)


def _with_knots(design: Design, j: int, options: Options) -> Column:
    column = design.columns[j]
    knots = () if column.discrete else find_knots(design.values[design.has_outcome, j])
    if not knots:
        raise InputError(
            f"Option 'splines' names {column.name!r}, and a spline needs a continuous column "
            f"with at least {FEWEST_VALUES} different values in the rows that have an outcome. "
            "Remove it from 'splines'."
        )
    if (column.name, column.name) in options.interactions:
        raise InputError(
            f"Column {column.name!r} has both a square under 'interactions' and a spline, "
            "which would say the same. Remove one."
        )
    return replace(column, knots=knots)


def _pairs(columns: Sequence[Column], options: Options) -> list[tuple[int, int]]:
    place = {column.name: j for j, column in enumerate(columns)}
    pairs: dict[frozenset[str], tuple[int, int]] = {}
    for left, right in options.interactions:
        if left == right and columns[place[left]].discrete:
            raise InputError(
                f"Option 'interactions' squares {left!r}, which is {columns[place[left]].kind}. "
                "Only a continuous column has a square: remove the pair."
            )
        if product_name(left, right) in place:
            raise InputError(
                f"The interaction {product_name(left, right)!r} has the name of a column. "
                "Rename or exclude that column."
            )
        pairs.setdefault(frozenset((left, right)), (place[left], place[right]))
    return list(pairs.values())


def _two_roles(name: str, first: str, second: str) -> str:
    return f"Options {first!r} and {second!r} both name column {name!r}. Remove it from one."
