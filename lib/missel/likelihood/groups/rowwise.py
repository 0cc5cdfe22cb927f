"""Each level as an ordinary model of independent rows, for the row-wise code to work on."""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import canonical_groups
from missel.families.exposure import Offset
from missel.likelihood.draws import draw_cells
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.estep import SMALLEST_VARIANCE, GroupedPosterior
from missel.likelihood.groups.levels import Level
from missel.likelihood.model import JointModel


@dataclass(frozen=True)
class RowWise:
    design: Design
    chunks: tuple[Chunk, ...]
    model: JointModel


def with_offsets(design: Design, offsets: Floats) -> Design:
    return replace(design, exposure=Offset(design.exposure.offset + offsets))


def chunks_on(design: Design, chunks: tuple[Chunk, ...]) -> tuple[Chunk, ...]:
    """The same completions, with this design's outcome, offset and weights."""
    return tuple(
        chunk.reweighted(
            responses=np.vstack([chunk.repeat(design.y[chunk.rows]), chunk.responses[1:]]),
            exposure=design.exposure.take(chunk.rows),
            weights=design.weights[chunk.rows],
        )
        for chunk in chunks
    )


def _at(level: Level, design: Design, model: JointModel, variance: float | None = None) -> RowWise:
    if variance is not None:
        model = replace(model, outcome=replace(model.outcome, own=np.log([variance])))
    return RowWise(design, chunks_on(design, level.chunks), model)


def nearest_row_wise(post: GroupedPosterior) -> tuple[RowWise, RowWise]:
    """Models that give the holes about the posterior which they have. A normal error takes up what
    is unknown of the intercept, and the outcome is placed so that its score stays the same."""
    nest, (mean, variance) = post.nest, post.totals
    (rows, top), codes = post.model.by_level(nest.rows, nest.top), nest.grouping.codes
    curvatures, offsets, widened = post.by_row(post.curvatures), mean[codes], None
    if rows.outcome.has_variance:
        kept = np.maximum(1 - variance[codes] * curvatures, 0.01)
        unknown = float(np.median(variance[codes] / kept))
        offsets = offsets - unknown * post.by_row(np.concatenate([p.g[1] for p in post.rows]))
        widened = rows.outcome.dispersion + unknown
    information = nest.grouping.total(curvatures)
    noise = 1 / float(np.median(information[information > 0]))
    readings = np.where(information > 0, mean + noise * post.by_group(post.case_g[1]), np.nan)
    return (
        _at(nest.rows, with_offsets(nest.rows.design, offsets), rows, widened),
        _at(nest.top, replace(nest.top.design, y=readings), top, post.model.deviation**2 + noise),
    )


def draw_groups(design: Design, post: GroupedPosterior, rng: np.random.Generator) -> Floats:
    """The columns and the outcome, with their holes drawn from their posterior. A group's total
    intercept is drawn first, from the normal law of one of its cases."""
    nest, codes = post.nest, post.nest.grouping.codes
    rows, top = post.model.by_level(nest.rows, nest.top)
    ranks = canonical_groups(design)
    uniforms, normals = rng.random(len(ranks))[ranks], rng.standard_normal(len(ranks))[ranks]
    _, first, counts = np.unique(nest.group_of_case, return_index=True, return_counts=True)
    passed = post.chances.cumsum()
    cases = passed.searchsorted(passed[first] - post.chances[first] + uniforms)
    cases = cases.clip(first, first + counts - 1)
    totals = post.case_means[cases] + np.sqrt(post.case_variances[cases]) * normals

    variance = post.model.deviation**2 + 100 * SMALLEST_VARIANCE
    below = _at(nest.rows, with_offsets(nest.rows.design, totals[codes]), rows)
    above = _at(nest.top, replace(nest.top.design, y=totals), top, variance)
    own, shared = (
        draw_cells(one.design, one.chunks, one.model, rng, one.model.outcome, slice(None))
        for one in (below, above)
    )
    values = design.values.copy()
    values[:, nest.rows.columns] = own[:, : len(nest.rows.columns)]
    values[:, nest.top.columns] = shared[codes, : len(nest.top.columns)]
    return np.column_stack([values, own[:, -1]])
