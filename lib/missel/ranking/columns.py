"""The ranking of a design's candidate columns."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.ranking.block import Block
from missel.ranking.comparison import Comparison, comparison_of
from missel.ranking.features import rank_block
from missel.ranking.result import Ranking
from missel.ranking.shared import Shared, learn_shared, sample_of
from missel.ranking.table import ranked, tabulate
from missel.readers.blocks import CHUNK_CELLS, chunks
from missel.solvers.multiplicity import q_values


def rank_columns(
    design: Design, robust: bool = False, sample: Collection[str] | None = None
) -> Ranking | None:
    """None if every column is kept. What the columns share is learnt from all, or a `sample`."""
    comparison = comparison_of(design, robust)
    free = ~np.isin([column.name for column in design.columns], comparison.adjusted_for)
    if not free.any():
        return None
    numeric, factors = (np.flatnonzero(free & own) for own in (~design.discrete, design.discrete))
    some = (
        numeric if sample is None else numeric[[design.columns[j].name in sample for j in numeric]]
    )
    n, centres = len(design.y), np.array([design.columns[j].centre for j in some])
    shared = learn_shared(comparison, _numeric(design, some[sample_of(centres, n)]))
    parts = []
    for part in chunks(len(numeric), n, 10 * CHUNK_CELLS):
        tests = rank_block(comparison, shared, _numeric(design, numeric[part]))
        parts.append(tabulate(comparison, [design.columns[j].name for j in numeric[part]], tests))
    parts += [_factors(design, comparison, factors[own]) for own in chunks(len(factors), n)]
    return ranked(comparison, shared, parts)


def _numeric(design: Design, places: Ints) -> Block:
    columns = [design.columns[j] for j in places]
    centres = np.array([column.centre for column in columns])[:, None]
    scales = np.array([column.scale for column in columns])[:, None]
    block = Block.of(centres + scales * design.values.T[places])
    if not (censored := [k for k, j in enumerate(places.tolist()) if j in design.censored]):
        return block
    lower, upper = np.stack([design.censored[places[k]].T for k in censored], axis=1)
    sides, limits = np.zeros((2, *block.values.shape))
    sides[censored] = np.where(np.isfinite(upper), 1.0, -1.0 * np.isfinite(lower))
    limits[censored] = np.where(np.isfinite(upper), upper, np.nan_to_num(lower, neginf=0.0))
    soft = np.array([column.below_limit for column in columns])
    return replace(block, sides=sides, limits=(centres + scales * limits) * (sides != 0), soft=soft)


def _factors(design: Design, comparison: Comparison, places: Ints) -> pd.DataFrame:
    """Each level is tested against the rest, so that no reference matters. A factor has the row of
    its clearest level, and Simes's (1986) p-value of them all."""
    cells: list[Floats] = []
    names, levels = [], []
    for j in places:
        column, codes = design.columns[j], design.values[:, j]
        step = column.numbers[1] - column.numbers[0] if column.numbers else 1.0
        for k in range(column.width == 1, len(column.levels)):
            cells.append(step * (codes == k) + 0 * codes)
            names.append(column.name)
            levels.append("" if column.numbers else column.levels[k])
    block = replace(Block.of(np.array(cells)), discrete=np.ones(len(cells), bool))
    tests = rank_block(comparison, Shared(), block)
    table, p = tabulate(comparison, names, tests).assign(level=levels), tests.p_values
    starts = np.flatnonzero(~table.index.duplicated())
    clearest, joint = starts.copy(), p[starts]
    for k, own in enumerate(np.split(p, starts[1:])):
        if len(own) > 1 and len(tested := own[~np.isnan(own)]):
            clearest[k], joint[k] = starts[k] + np.nanargmin(own), q_values(tested).min()
    return table.iloc[clearest].assign(p_value=joint)
