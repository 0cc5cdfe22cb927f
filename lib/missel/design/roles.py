"""Which column plays which part in an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from missel.design.design import Design
from missel.design.replicates import replicate_columns
from missel.design.splines import FEWEST_VALUES, find_knots
from missel.design.terms import Product, term_of
from missel.messages import InputError, Note
from missel.options.analysis import Options
from missel.options.model_formula import EVERY_COLUMN
from missel.readers.frames import find_column
from missel.tables.column import Column
from missel.tables.names import product_name, single_roles, spline_name
from missel.tables.patterns import covered, is_pattern


def required_columns(options: Options) -> dict[str, str]:
    """The predictors that the analysis cannot do without, each with the option that says so."""
    factors = {name: "interactions" for pair in options.products for name in pair}
    held = dict.fromkeys(options.held, "treatment") | dict.fromkeys(options.keep, "keep")
    held |= dict.fromkeys(options.random_slopes, "random_slopes")
    held |= {name: "visits" for name in held if name == options.visits}
    terms = {product_name(*pair) for pair in options.products}
    terms.update(map(spline_name, options.splines))
    held = {name: role for name, role in held.items() if name not in terms}
    return factors | dict.fromkeys(options.splines, "splines") | held


def find_predictors(places: Mapping[str, int], options: Options) -> list[str]:
    """Check every name in the options, and list the predictors in the user's order."""
    if "~" in (options.outcome or "") and options.outcome not in places:
        raise InputError(f"The outcome {options.outcome!r} is a formula. Give it as 'formula'.")
    taken: dict[str, str] = {}
    for role, name in (*single_roles(options).items(), ("groups", options.outer_group)):
        if name is not None:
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
    if options.outer_group in options.held:
        del taken[options.outer_group]
    if options.outer_group and options.group in (*options.held, *(options.predictors or ())):
        del taken[str(options.group)]  # The same plots or sides may recur in every outer group.
    if options.visits is not None:
        find_column(places, options.visits, "visits")
    for name in replicate_columns(options, places):
        if taken.setdefault(name, "replicate_weights") != "replicate_weights":
            raise InputError(_two_roles(name, taken[name], "replicate_weights"))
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
    for name in options.knots.keys() - set(options.splines):
        raise InputError(f"Option 'knots' names {name!r}, which is not among the 'splines'.")
    required, excluded = required_columns(options), set(options.exclude)
    others = {*taken, *options.auxiliary}
    listed = [
        name
        for given in options.predictors or ()
        for name in (
            [name for name in covered(given, places, "predictors") if name not in others]
            if is_pattern(given, places)
            else [given]
        )
    ]
    # A stratum's own baseline hazard takes the place of its hazard ratio, as in R.
    asked = {name: "predictors" for name in listed if name != options.baseline_strata} | required
    every = options.predictors is None or (
        EVERY_COLUMN not in places and asked.pop(EVERY_COLUMN, "")
    )
    for name, role in asked.items():
        find_column(places, name, role)
        if taken.get(name) in (
            "outcome",
            "time",
            "baseline_strata",
            "groups",
            "matched",
            "failures",
        ):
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
    if every:
        left_out = excluded | (taken.keys() - asked.keys()) | set(options.auxiliary)
        return [name for name in places if name not in left_out]
    for name in required.keys() - {*listed, *options.held}:
        raise InputError(
            f"Option 'interactions' names {name!r}, which is not among the 'predictors'. "
            "Add it there."
        )
    return [name for name in asked if name not in excluded]


def with_derived_terms(design: Design, options: Options) -> Design:
    """The design with the terms that `interactions` and `splines` name."""
    if not (options.products or options.splines):
        return design
    columns = [
        _with_knots(design, j, options) if column.name in options.splines else column
        for j, column in enumerate(design.columns)
    ]
    curves = [(j,) for j, column in enumerate(columns) if column.knots]
    products, doubts, lacking = [], [], list[set[int]]()
    for own in _products(design, options):
        if pair := next((pair for pair in lacking if pair < set(own)), None):
            note: Note | None = _without_pair(design, own, pair)
        else:
            note = on_empty_cells(design, own)
        doubts += [note] if note else []
        if note and note.action == "set aside":
            lacking.append(set(own))
        else:
            products.append(own)
    derived = tuple(term_of(columns, own) for own in (*products, *curves))
    count = design.n_choices + len(derived)
    design = replace(design, columns=tuple(columns), derived=derived, n_choices=count)
    return design.keeping(options.keep).noting(*doubts)


def _without_pair(design: Design, triple: tuple[int, ...], pair: set[int]) -> Note:
    names = tuple(design.columns[j].name for j in triple)
    lacking = product_name(*(design.columns[j].name for j in triple if j in pair))
    message = f"The interaction {product_name(*names)!r} was set aside with {lacking!r}."
    return Note("set aside", names, message, grave=True)


def on_empty_cells(design: Design, parents: tuple[int, ...]) -> Note | None:
    """Of a product of factors. It is set aside if the lower terms can fit every other cell."""
    columns = [design.columns[j] for j in parents]
    if not all(column.discrete for column in columns):
        return None
    cells = design.values[design.has_outcome][:, list(parents)]
    seen = np.zeros([len(column.levels) for column in columns], bool)
    seen[tuple(cells[~np.isnan(cells).any(axis=1)].astype(int).T)] = True
    if seen.all():
        return None
    names = tuple(column.name for column in columns)
    first, *others = (
        f"{column.name!r} = {column.levels[level]!r}"
        for column, level in zip(columns, np.argwhere(~seen)[0], strict=True)
    )
    name, message = (
        product_name(*names),
        f"No row has {first} together with {' and '.join(others)}, so ",
    )
    found = np.argwhere(seen)
    margins = (found[:, list(own)] for own in combinations(range(seen.ndim), seen.ndim - 1))
    lower = np.hstack([(own[:, None] == np.unique(own, axis=0)).all(axis=2) for own in margins])
    if np.linalg.matrix_rank(lower) == seen.sum():
        message += f"the data cannot show the interaction {name!r}, and it was set aside."
        return Note("set aside", names, message, grave=True)
    message += (
        f"part of the interaction {name!r} is unknown, and so are the average effects of each. "
        "Their tests then say little. Merge levels with 'derive', or remove the interaction."
    )
    return Note("caution", names, message)


def centred_by_weight(design: Design, every: bool = False) -> Design:
    """A main effect is that at which the other column of a product is zero on the inside scale. So
    that it is the population's average effect, such a column is centred at its weighted mean.
    Before a search for pairs, `every` column may become one."""
    crossed = {j for term in design.derived if isinstance(term, Product) for j in term.parents}
    crossed.update(range(len(design.columns) * every))
    weights = design.weights * np.maximum(design.distribution.trials(design.y), 1)
    if not crossed or not np.ptp(weights):
        return design
    columns, values, censored = list(design.columns), design.values.copy(), dict(design.censored)
    for j in crossed:
        column, seen = columns[j], ~np.isnan(values[:, j])
        if column.discrete:
            totals = np.bincount(values[seen, j].astype(int), weights[seen])
            columns[j] = replace(column, shares=tuple((totals / totals.sum()).tolist()))
            continue
        mean = float(np.average(values[seen, j], weights=weights[seen]))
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
    count = options.knots.get(column.name)
    knots = () if column.discrete else find_knots(design.values[design.has_outcome, j], count)
    if not knots:
        raise InputError(
            f"Option 'splines' names {column.name!r}, and a spline needs a continuous column "
            f"with at least {FEWEST_VALUES} different values in the rows that have an outcome. "
            "Remove it from 'splines'."
        )
    if (column.name, column.name) in options.products:
        raise InputError(
            f"Column {column.name!r} has both a square under 'interactions' and a spline, "
            "which would say the same. Remove one."
        )
    return replace(column, knots=knots)


def _products(design: Design, options: Options) -> list[tuple[int, ...]]:
    columns, place = design.columns, design.places
    products: dict[frozenset[str], tuple[int, ...]] = {}
    for names in options.products:
        if len(set(names)) == 1 and (own := columns[place[names[0]]]).discrete:
            raise InputError(
                f"Option 'interactions' squares {own.name!r}, which is {own.kind}. "
                "Only a continuous column has a square: remove the pair."
            )
        if product_name(*names) in place:
            raise InputError(
                f"The interaction {product_name(*names)!r} has the name of a column. "
                "Rename or exclude that column."
            )
        products.setdefault(frozenset(names), tuple(place[name] for name in names))
    return list(products.values())


def _two_roles(name: str, first: str, second: str) -> str:
    return f"Options {first!r} and {second!r} both name column {name!r}. Remove it from one."
