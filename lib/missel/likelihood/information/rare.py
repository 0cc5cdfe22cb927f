"""A floor under a sandwich, for a level with too few rows or clusters to show its variance."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.likelihood.model import Equation
from missel.messages import Note, quote_names

FEWEST = 5
"""The rows, and the clusters, that a level needs."""


def with_rare_levels(
    design: Design, outcome: Equation, robust: Floats, plain: Floats
) -> tuple[Floats, tuple[Note, ...]]:
    """A level's few rows or clusters are fitted so closely that a sandwich finds next to no
    variance in them. So its effect keeps at least the variance in `plain`, times a design effect.
    """
    ratios, width = robust.diagonal() / plain.diagonal(), outcome.width
    usual, seen = max(np.median(ratios), 1.0), ~np.isnan(design.y)
    # A level's effect takes the intercept's design effect, and a product that of its other factor.
    between = ratios[1:].max(initial=1.0) if outcome.baseline else ratios[:width].max()
    robust, names = robust.copy(), dict[str, list[str]]()
    for j, column in enumerate(design.columns):
        if not column.discrete or design.starts[j] not in outcome.predictors:
            continue
        for (level, unit, size), k in product(_rare_levels(design, j, seen), range(width)):
            for term, other, effect in _effects(design, outcome, j, level):
                places = _places(design, outcome, term, k)
                along, own = plain[:, places] @ effect, robust[places[:, None], places]
                least, found = along[places] @ effect, effect @ own @ effect
                ratio = (
                    between if other is None else ratios[_places(design, outcome, other, k)].mean()
                )
                floor = usual if other is None or ratio >= 1 else ratio
                excess = max(floor, 1 + (ratio - 1) * size)
                if found < excess * least:
                    robust += np.outer(along, along) * (excess * least - found) / least**2
                    names.setdefault(unit, []).append(column.name)
    return robust, tuple(_on_rare(tuple(dict.fromkeys(own)), unit) for unit, own in names.items())


def _places(design: Design, outcome: Equation, term: int, predictor: int) -> Ints:
    regressors = outcome.predictors.searchsorted(np.arange(*design.starts[term : term + 2]))
    return outcome.width * regressors + predictor


def _effects(
    design: Design, outcome: Equation, j: int, level: int
) -> Iterator[tuple[int, int | None, Floats]]:
    """What rests on a level's rows: its own effect and its products'. Each comes with its term
    and any other factor."""
    own = design.columns[j].coding[level]
    yield j, None, own
    for g, term in enumerate(design.derived, len(design.columns)):
        if j in term.parents and design.starts[g] in outcome.predictors:
            rest = set(term.parents) - {j}
            other = next(k for k in design.needs[g] if set(design.parents.get(k, [k])) == rest)
            factors = [
                own[None] if k == j else np.eye(design.columns[k].width) for k in term.parents
            ]
            yield from ((g, other, effect) for effect in reduce(np.kron, factors))


def _rare_levels(design: Design, j: int, seen: Bools) -> Iterator[tuple[int, str, float]]:
    """Each with what it has too few of, and how many of its rows share a cluster with one of them,
    as a share of that number among all rows."""
    known = seen & ~np.isnan(design.values[:, j])
    cells = design.values[known, j].astype(np.int64)
    counts = np.bincount(cells, minlength=len(design.columns[j].levels))
    clusters = design.units[known]
    if ((sizes := np.unique(clusters, return_counts=True)[1]) == 1).all():
        yield from ((level, "rows", 0.0) for level in np.flatnonzero(counts < FEWEST).tolist())
        return
    for level, count in enumerate(counts.tolist()):
        own = np.unique(clusters[cells == level], return_counts=True)[1]
        size = own @ (own - 1) / max(count, 1) / (sizes @ (sizes - 1) / len(cells))
        if count < FEWEST or len(own) < min(FEWEST, len(sizes) / 2):
            yield level, "rows" if count < FEWEST else "clusters", float(size)


def _on_rare(names: tuple[str, ...], unit: str) -> Note:
    message = (
        f"In {quote_names(names)}, a level has fewer than {FEWEST} {unit}. That is too few for a "
        "robust standard error, so it was raised to the model's"
        f"{', times the design effect' * (unit == 'clusters')}."
    )
    return Note("regularised", names, message)
