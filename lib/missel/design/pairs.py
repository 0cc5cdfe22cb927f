"""The pairs of columns that `interactions: all` can search, and the design with those it found."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

from missel.design.design import Design
from missel.design.roles import on_empty_cells
from missel.design.terms import Product, Term

Pair = tuple[str, str]


def open_pairs(design: Design, columns: Sequence[int]) -> dict[Pair, bool]:
    """The pairs of these columns that are no term yet, each with whether it can be estimated."""
    declared, room = [*map(set, design.parents.values())], design.n_observed / 2
    found = {}
    for own in combinations(columns, 2):
        if set(own) not in declared:
            first, second = (design.columns[j].name for j in own)
            term = product_of(design, (first, second))
            found[first, second] = (
                term.name not in design.places
                and design.width * (design.starts[-1] + term.width) <= room
                and on_empty_cells(design, own) is None
            )
    return found


def product_of(design: Design, pair: Pair, searched: int = 0) -> Product:
    parents = tuple(design.places[name] for name in pair)
    return Product(parents, tuple(design.columns[j] for j in parents), searched=searched)


def with_terms(design: Design, terms: Iterable[Term]) -> Design:
    return replace(design, derived=(*design.derived, *terms))


def with_found_pairs(design: Design, source: Design) -> Design:
    """With the pairs of `source` that a search found. Each that it tried counts as a choice."""
    found = [
        product_of(design, (term.columns[0].name, term.columns[1].name), term.searched)
        for term in source.derived
        if term.searched
    ]
    if not found:
        return design
    return replace(with_terms(design, found), n_choices=design.n_choices + found[0].searched)
