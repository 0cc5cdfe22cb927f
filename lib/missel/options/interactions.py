"""The option `interactions`: named products, and the word that asks for a search."""

from itertools import combinations
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from missel.options.base import as_list
from missel.options.model_formula import HIGHEST_ORDER

Products = tuple[tuple[str, ...], ...]
ALL = "all"
ALL_PAIRS: tuple[str, ...] = ()
"""The entry that `all` becomes. It names no column, and so cannot be taken for one."""


def _read(value: Any) -> Any:
    if not isinstance(entries := as_list(value), list | tuple):
        return entries
    for own in entries:
        if (isinstance(own, str) and own != ALL) or (isinstance(own, list) and not own):
            raise ValueError(
                f"should be `all` or a list of pairs, as in [[age, sex]], and it has {own!r}."
            )
    return [ALL_PAIRS if isinstance(own, str) else own for own in entries]


def _with_pairs(products: Products) -> Products:
    """A triple brings its pairs, and follows them."""
    pairs = [own for own in products if len(own) == 2 or own == ALL_PAIRS]
    triples = [own for own in products if own not in pairs]
    for own in triples:
        if len(own) != HIGHEST_ORDER or len(set(own)) < len(own):
            raise ValueError(f"{list(own)} should be two columns, or three different ones.")
        pairs += [two for two in combinations(own, 2) if set(two) not in map(set, pairs)]
    return (*pairs, *triples)


def _written(products: Products) -> tuple[tuple[str, ...] | str, ...]:
    return tuple(own or ALL for own in products)


Interactions = Annotated[
    Products, BeforeValidator(_read), AfterValidator(_with_pairs), PlainSerializer(_written)
]
