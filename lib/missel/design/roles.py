"""Which column plays which part in an analysis."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from missel.design.design import Design
from missel.design.splines import FEWEST_VALUES, find_knots
from missel.design.terms import Product, term_of
from missel.messages import InputError, Note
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
    pairs = _pairs(design, options)
    doubts = {pair: note for pair in pairs if (note := _on_empty_cells(design, *pair))}
    pairs = [pair for pair in pairs if pair not in doubts or doubts[pair].action != "set aside"]
    derived = tuple(term_of(columns, own) for own in (*pairs, *curves))
    count = design.n_choices + len(derived)
    design = replace(design, columns=tuple(columns), derived=derived, n_choices=count)
    return design.keeping(options.keep).noting(*doubts.values())


def _on_empty_cells(design: Design, j: int, k: int) -> Note | None:
    """Of two factors' product. It is set aside if their main effects can fit every other cell."""
    left, right = design.columns[j], design.columns[k]
    if not (left.discrete and right.discrete):
        return None
    cells = design.values[design.has_outcome][:, [j, k]]
    seen = np.zeros((len(left.levels), len(right.levels)), bool)
    seen[tuple(cells[~np.isnan(cells).any(axis=1)].astype(int).T)] = True
    if seen.all():
        return None
    (a, b), name = np.argwhere(~seen)[0], product_name(left.name, right.name)
    message = (
        f"No row has {left.name!r} = {left.levels[a]!r} together with {right.name!r} = "
        f"{right.levels[b]!r}, so "
    )
    additive = np.hstack(
        [np.eye(size)[own] for size, own in zip(seen.shape, seen.nonzero(), strict=True)]
    )
    if np.linalg.matrix_rank(additive) == seen.sum():
        message += f"the data cannot show the interaction {name!r}, and it was set aside."
        return Note("set aside", (left.name, right.name), message, grave=True)
    message += (
        f"part of the interaction {name!r} is unknown, and so are the average effects of both. "
        "Their tests then say little. Merge levels with 'derive', or remove the interaction."
    )
    return Note("caution", (left.name, right.name), message)


def centred_by_weight(design: Design) -> Design:
    """A main effect is that at which the other column of a product is zero on the inside scale. So
    that it is the population's average effect, such a column is centred at its weighted mean."""
    products = [term for term in design.derived if isinstance(term, Product)]
    if not products or not np.ptp(design.weights):
        return design
    columns, values, censored = list(design.columns), design.values.copy(), dict(design.censored)
    for j in {j for term in products for j in term.parents}:
        column, seen = columns[j], ~np.isnan(values[:, j])
        if column.discrete:
            totals = np.bincount(values[seen, j].astype(int), design.weights[seen])
            columns[j] = replace(column, shares=tuple((totals / totals.sum()).tolist()))
            continue
        mean = float(np.average(values[seen, j], weights=design.weights[seen]))
        knots = tuple(knot - mean for knot in column.knots)
        columns[j] = replace(column, centre=column.centre + column.scale * mean, knots=knots)
        values[:, j] -= mean
        censored |= {j: censored[j] - mean} if j in censored else {}
    derived = tuple(term_of(columns, term.parents) for term in design.derived)
    return replace(
        design, columns=tuple(columns), values=values, censored=censored, derived=derived
    )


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


def _pairs(design: Design, options: Options) -> list[tuple[int, int]]:
    columns, place = design.columns, design.places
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
