"""From first estimates to a maximum, with sampled completions drawn again as it gets nearer."""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.flexible import Copula, choose_copula
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import chain_order, skeleton
from missel.likelihood.em import Ascent
from missel.likelihood.estep.completions import COARSE, FINE, complete
from missel.likelihood.groups.estep import Nest, grouped_posterior
from missel.likelihood.groups.levels import Level, split_levels
from missel.likelihood.groups.model import GroupedModel, without_outcome
from missel.likelihood.groups.rowwise import RowWise, chunks_on, nearest_row_wise
from missel.likelihood.groups.score import NODES, GroupedEvaluation, climb, count_nodes
from missel.likelihood.model import JointModel
from missel.likelihood.rounds import MARGIN_ROUNDS, ROUGH, SAMPLED, with_pooled_margins
from missel.likelihood.score import Evaluation
from missel.likelihood.separation import separating_terms, with_ridges
from missel.options.analysis import Options
from missel.solvers.linear import gram

FIRST_DEVIATION = 0.7
"""On the scale of the linear predictor, which for least squares is that of the residuals."""
EXACT = 1e-8
ACCURACY, ACCURACY_WITH_HOLES = 0.0005, 0.03
"""Of the quadrature, in standard errors. With holes a node costs much more."""


@dataclass(frozen=True)
class Maximum:
    nest: Nest
    ascent: Ascent
    n_nodes: int
    node_error: float = 0.0
    """About how many standard errors the quadrature may move an estimate."""

    @property
    def model(self) -> GroupedModel:
        model = self.ascent.evaluation.model
        assert isinstance(model, GroupedModel)
        return model


@dataclass(frozen=True)
class Separation:
    """The terms' second moments, and the terms that separate each regression: for the whole
    design's outcome, and then for each level's covariate models. Those without moments are left
    as they are."""

    moments: list[Floats]
    terms: list[dict[int, Ints]]

    def finds(self, evaluation: Evaluation) -> bool:
        assert isinstance(evaluation, GroupedEvaluation)
        model, known = evaluation.model, sum(map(len, self.terms))
        curvatures = ([evaluation.curvature[:-1, :-1]], *evaluation.covariate_curvatures)
        levels = zip((model, *model.covariates), curvatures, self.moments, strict=False)
        for level, (own, parts, moments) in enumerate(levels):
            for k, equation in list(enumerate(own.regressions))[level > 0 :]:
                if not equation.ridged and len(
                    found := separating_terms(equation, parts[k], moments)
                ):
                    self.terms[level][k] = found
        return sum(map(len, self.terms)) > known

    def ridged(self, model: GroupedModel) -> GroupedModel:
        rest = (
            with_ridges(m, set(t)) for m, t in zip(model.covariates, self.terms[1:], strict=True)
        )
        outcome = replace(model.outcome, ridged=model.outcome.ridged or 0 in self.terms[0])
        return replace(model, outcome=outcome, covariates=tuple(rest))


def settle(
    nest: Nest, model: GroupedModel, n_nodes: int, tolerance: float, separation: Separation
) -> Maximum:
    """Maximise, starting again with a ridge on each regression that turns out to be separated, and
    going on with more nodes whenever the variance outgrows them."""

    def interrupts(evaluation: Evaluation) -> bool:
        return separation.finds(evaluation) or _least_nodes(evaluation.model) > n_nodes

    while True:
        known, n_nodes = sum(map(len, separation.terms)), max(n_nodes, _least_nodes(model))
        ascent = climb(nest, separation.ridged(model), n_nodes, tolerance, (), interrupts)
        found = Maximum(nest, ascent, n_nodes)
        if sum(map(len, separation.terms)) == known:
            if _least_nodes(found.model) <= n_nodes:
                return found
            model = found.model


def _least_nodes(model: JointModel) -> int:
    assert isinstance(model, GroupedModel)
    wanted = 0.0 if model.outcome.has_variance else 1 + model.deviation**2
    return next((count for count in NODES if count >= wanted), NODES[-1])


def refine(near: Maximum, separation: Separation) -> Maximum:
    """Go on to the maximum, with as many nodes as it needs."""
    nest = near.nest
    holes = any(np.isnan(level.design.values).any() for level in (nest.rows, nest.top))
    n_nodes, error = count_nodes(nest, near.model, ACCURACY_WITH_HOLES if holes else ACCURACY)
    found = settle(nest, near.model, n_nodes, SAMPLED if holes else EXACT, separation)
    return replace(found, node_error=error)


def find_maximum(
    design: Design, options: Options, terms: Ints | None = None
) -> tuple[Maximum, Separation]:
    """Fit the model whose outcome depends on these terms, or on all."""
    assert design.grouping is not None
    levels = split_levels(design, options.distributions)
    model, guides, separation = _start(design, levels, options.distributions)
    model = model if terms is None else model.restricted(terms)
    for number in range(MARGIN_ROUNDS + 1):
        last = number == MARGIN_ROUNDS
        seed, effort = (options.seed * last, number + 1), FINE if last else COARSE
        nest = with_completions(design, levels, guides, seed, effort)
        near = settle(nest, model, NODES[1], 10 * ROUGH, separation)
        if last or not any(level.completions.sampled_mass for level in (nest.rows, nest.top)):
            break
        guides = tuple(
            map(_pooled, nearest_row_wise(grouped_posterior(nest, near.model, near.n_nodes)))
        )
        model = replace(near.model, covariates=tuple(without_outcome(g.model) for g in guides))
    return refine(near, separation), separation


def with_completions(
    design: Design,
    levels: tuple[Level, ...],
    guides: tuple[RowWise, ...],
    seed: tuple[int, ...],
    effort: tuple[int, int] = FINE,
) -> Nest:
    """Complete each level for an outcome that may depend on all its terms."""
    assert design.grouping is not None
    completed = []
    for level, guide in zip(levels, guides, strict=True):
        model = guide.model.restricted(np.union1d([0], level.places))
        found = complete(guide.design, model, model, seed, effort)
        found = replace(found, chunks=chunks_on(level.design, found.chunks))
        completed.append(replace(level, completions=found))
    return Nest(design.grouping, *completed)


def _pooled(guide: RowWise) -> RowWise:
    if guide.model.copula is None:
        return guide
    return replace(guide, model=with_pooled_margins(guide.design, guide.chunks, guide.model))


def level_skeleton(level: Level, distributions: str) -> JointModel:
    """A product of a column with holes is integrated over draws, as under a copula."""
    design = level.design
    copula, holed = choose_copula(design, distributions), np.isnan(design.values).sum(axis=0) > 0
    factors = [j for pair in design.products for j in pair if not design.columns[j].discrete]
    if copula is None and holed[factors].any():
        copula = Copula({}, int(design.starts[-1]))
    return skeleton(design, chain_order(design, ()), copula).restricted(
        np.union1d([0], level.places)
    )


def _start(
    design: Design, levels: tuple[Level, Level], distributions: str
) -> tuple[GroupedModel, tuple[RowWise, ...], Separation]:
    """The rows' fit without groups, and no effect yet of the group-level columns with holes."""
    skeletons = (reduced(level.design, level_skeleton(level, distributions)) for level in levels)
    models, moments, separating = zip(
        *(start_model(level.design, own) for level, own in zip(levels, skeletons, strict=True)),
        strict=True,
    )
    rows, top = models
    top = replace(top, outcome=replace(top.outcome, own=np.zeros(1), added_squares=0.0))
    plain, slopes = skeleton(design, ()), np.zeros((1, design.starts[-1]))
    slopes[0, levels[0].terms] = rows.slopes[levels[0].places]
    outcome = replace(
        plain.outcome,
        coefficients=slopes,
        own=rows.outcome.own - np.log(2) * rows.outcome.has_variance,
        added_squares=rows.outcome.added_squares,
    )
    deviation = FIRST_DEVIATION * np.sqrt(rows.outcome.dispersion)
    model = GroupedModel(
        outcome, (), plain.block, plain.ridge,
        deviation=float(deviation), covariates=(without_outcome(rows), without_outcome(top)),
    )  # fmt: skip
    unbounded = {}
    if 0 in separating[0]:
        unbounded[0] = levels[0].terms[levels[0].places.searchsorted(separating[0].pop(0))]
    whole = gram(design.matrix(), design.weights / len(design.y))
    guides = tuple(
        RowWise(one.design, (), own) for one, own in zip(levels, (rows, top), strict=True)
    )
    return model, guides, Separation([whole, *moments], [unbounded, *separating])
