"""Each level as an ordinary model of independent rows, for the row-wise code to work on."""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import canonical_groups
from missel.families.exposure import Offset
from missel.likelihood.draws import draw_cells
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.covariance import SMALLEST_VARIANCE
from missel.likelihood.groups.estep import GroupedPosterior
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.normal import conditioned, product, times
from missel.likelihood.model import JointModel
from missel.solvers.linear import gram

CAUTIOUS = 0.25
"""The quantile of the groups' precisions that a reading has. A proposal had better be too wide."""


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


def nearest_row_wise(post: GroupedPosterior, aimed: bool = True) -> tuple[RowWise, RowWise]:
    """Models that give the holes about the posterior which they have. A normal error takes up what
    is unknown of the effects, and the outcome is placed so that its score stays the same. Unless
    `aimed`, the groups' level keeps its own coefficients although there are shared products."""
    nest, constant = post.nest, post.nest.constant
    rows, top = post.model.by_level(nest.rows, nest.top)
    curvatures, offsets, widened = post.by_row(post.curvatures), post.shifts, None
    if rows.outcome.has_variance:
        variance = nest.every_row.variances(post.totals[1])
        unknown = float(np.median(variance / np.maximum(1 - variance * curvatures, 0.01)))
        offsets = offsets - unknown * post.by_row(np.concatenate([p.g[1] for p in post.rows]))
        widened = rows.outcome.dispersion + unknown
    information = nest.every_row.grams(curvatures)
    left = conditioned(post.model.covariance.effects[None], information)[0]
    precision = product(information, left) @ constant @ constant
    noise = 1 / float(np.median(precision[precision > 0])) + float(np.median(post.others[1]))
    centres, variances = np.hstack([part.predictor for part in post.top])
    readings = post.by_group(centres + (variances + noise) * post.case_g[1])
    if aimed and nest.shared and (found := _along_products(post, curvatures, left)):
        direction, readings, noise = found
        slopes = np.zeros(top.n_regressors)
        slopes[nest.top.places] = direction
        top = top.restricted(np.union1d([0], nest.top.places), slopes)
    readings[precision <= 0] = np.nan
    return (
        _at(nest.rows, with_offsets(nest.rows.design, offsets), rows, widened),
        _at(nest.top, replace(nest.top.design, y=readings), top, noise),
    )


def _along_products(
    post: GroupedPosterior, curvatures: Floats, left: Floats
) -> tuple[Floats, Floats, float] | None:
    """With shared products, a group's holes move each of its rows differently. This gives their
    combination of which the rows say most, each group's reading of it, and that one's variance."""
    nest, slopes, grouping = post.nest, post.model.slopes, post.nest.grouping
    means, rows = post.by_group(nest.case_regressors), np.arange(len(grouping.codes))
    holes = (post.by_group(nest.case_regressors**2) - means**2)[:, nest.top.places] > 1e-9
    units = np.eye(means.shape[1])[nest.top.places]
    moved = (nest.products(rows, (means + unit)[grouping.codes]) - post.products for unit in units)
    loadings = np.transpose([own @ slopes[nest.shared_regressors] for own in moved])
    loadings = (loadings + slopes[nest.top.regressors]) * holes[grouping.codes]
    across = nest.every_row.sums(loadings * curvatures[:, None])
    absorbed = across.mT @ product(left, post.model.covariance.effects[None]) @ across
    values, vectors = np.linalg.eigh(gram(loadings, curvatures) - absorbed.sum(axis=0))
    if values[-1] < 1e-6:
        return None
    direction = vectors[:, -1]
    along = loadings @ direction
    precisions = grouping.total(curvatures * along**2) - absorbed @ direction @ direction
    noise = 1 / float(np.quantile(precisions[precisions > 1e-6 * precisions.max()], CAUTIOUS))
    scores = grouping.total(along * post.by_row(np.concatenate([p.g[1] for p in post.rows])))
    shares = np.maximum(holes @ direction**2, 0.1)
    return direction, means[:, nest.top.places] @ direction + noise * scores / shares, noise


def draw_groups(post: GroupedPosterior, rng: np.random.Generator) -> Floats:
    """The columns and the outcome, with their holes drawn from their posterior, given any outer
    intercepts. A group's total effects are drawn first, from the normal law of one of its cases."""
    nest, design, codes = post.nest, post.nest.design, post.nest.grouping.codes
    rows, top = post.model.by_level(nest.rows, nest.top)
    ranks, constant = canonical_groups(design, nest.grouping), nest.constant
    uniforms = rng.random(len(ranks))[ranks]
    normals = rng.standard_normal((len(ranks), len(constant)))[ranks]
    _, first, counts = np.unique(nest.group_of_case, return_index=True, return_counts=True)
    passed = post.chances.cumsum()
    cases = passed.searchsorted(passed[first] - post.chances[first] + uniforms)
    cases = cases.clip(first, first + counts - 1)
    values, vectors = np.linalg.eigh(post.cases.covariances[cases])
    roots = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.mT
    totals = post.case_totals[cases] + times(roots, normals)

    # All that the totals say of the group's holes is in one normal reading of their part.
    covariance = post.model.covariance.effects + 100 * SMALLEST_VARIANCE * np.eye(len(constant))
    weights = np.linalg.solve(covariance, constant)
    variance = 1 / float(weights @ constant)
    readings = totals @ weights * variance - post.others[0]
    above = _at(nest.top, replace(nest.top.design, y=readings), top, variance)
    offsets = nest.every_row.means(totals)
    if nest.shared:  # The products depend on the case, which then stays as it was drawn.
        products = nest.products(np.arange(len(codes)), nest.case_regressors[cases[codes]])
        offsets += products @ post.model.slopes[nest.shared_regressors]
        drawn = np.bincount(cases, minlength=len(passed)).astype(float)
        parts = np.split(drawn, np.cumsum([chunk.first[-1] for chunk in above.chunks]))
        chunks = (c.reweighted(fixed=own) for c, own in zip(above.chunks, parts, strict=False))
        above = replace(above, chunks=tuple(chunks))
    below = _at(nest.rows, with_offsets(nest.rows.design, offsets), rows)
    own, shared = (
        draw_cells(one.design, one.chunks, one.model, rng, one.model.outcome, slice(None))
        for one in (below, above)
    )
    values = design.values.copy()
    values[:, nest.rows.columns] = own[:, : len(nest.rows.columns)]
    values[:, nest.top.columns] = shared[codes, : len(nest.top.columns)]
    return np.column_stack([values, own[:, -1]])
