"""The maximum-likelihood fit with a random intercept, and refits with fewer terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_groups
from missel.design.units import outcome_terms, wald_table
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.estep.completions import complete
from missel.likelihood.estep.exact import normalise
from missel.likelihood.fit import JointFit, log_jacobian
from missel.likelihood.groups import notes as said
from missel.likelihood.groups.estep import GroupedPosterior, Nest, grouped_posterior
from missel.likelihood.groups.information import (
    Information,
    as_variance,
    group_sandwich,
    grouped_information,
)
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.rounds import (
    Maximum,
    Separation,
    find_maximum,
    refine,
    settle,
    with_completions,
)
from missel.likelihood.groups.rowwise import chunks_on, draw_groups, nearest_row_wise
from missel.likelihood.groups.score import GroupedEvaluation, climb, evaluate_grouped
from missel.likelihood.imputation import TOLERANCE, UNSTABLE
from missel.likelihood.information.rare import with_rare_levels
from missel.likelihood.information.variance import design_effects
from missel.likelihood.model import JointModel
from missel.likelihood.notes import on_outcome, on_size
from missel.likelihood.rounds import ROUGH
from missel.messages import InputError, Note
from missel.options.analysis import Options


@dataclass(frozen=True, kw_only=True)
class GroupedFit(JointFit):
    """Its `completions` are one draw of the holes and of the intercepts, which are their offset.
    So whatever checks the independent rows of a JointFit checks these."""

    model: GroupedModel
    drawn: Design
    levels: tuple[Level, ...]
    n_nodes: int
    intercepts: Intercepts
    between: Floats
    """The part of the `tabulated` parameters' model-based covariance that is due to the groups'
    means, and then the whole."""
    spent: float
    """How many of the coefficients those means determine."""
    seed: int

    @property
    def margins(self) -> dict[int, Margin]:
        """Those of both levels, by the whole design's columns."""
        return {
            int(level.columns[j]): margin
            for level, model in zip(self.levels, self.model.covariates, strict=True)
            for j, margin in model.margins.items()
            if j < len(level.columns)
        }

    @property
    def is_sampled(self) -> bool:
        return any(level.completions.approximate_rows for level in self.levels)

    def nest(self, design: Design) -> Nest:
        assert design.grouping is not None
        return Nest(design.grouping, *self.levels)

    def reference(self, design: Design, contrasts: Floats) -> tuple[Floats, Floats]:
        """Satterthwaite's degrees of freedom, and what undoes the bias of a maximum-likelihood
        variance. A contrast between groups rests on their number, however many rows they have."""
        size, count = contrasts.shape[1], design.n_informative_groups
        part, whole = ((contrasts @ v[:size, :size] * contrasts).sum(axis=1) for v in self.between)
        share = np.ones(len(part)) if self.robust else np.nan_to_num(part / whole).clip(0, 1)
        above, within = max(count - self.spent, 1.0), design.n_observed - count
        below = max(within - len(self.model.outcome.predictors) + self.spent, 1.0)
        exact = self.model.outcome.has_variance
        factor = share * count / above + (1 - share) * (within / below if exact else 1.0)
        return 1 / (share**2 / above + exact * (1 - share) ** 2 / below + 1e-9), factor

    def table(self, design: Design, groups: Ints) -> pd.DataFrame:
        """The standard errors are those of maximum likelihood, and the intervals a little wider."""
        estimates = self.model.outcome.tabulated
        terms, transform, shift = outcome_terms(design, groups, estimates)
        variance = (transform @ self.variance.tabulated * transform).sum(axis=1)
        df, factor = self.reference(design, transform)
        table = wald_table(terms, transform @ estimates + shift, np.sqrt(factor * variance), df)
        return table.assign(std_error=np.sqrt(variance))


def fit_grouped(design: Design, options: Options) -> GroupedFit:
    """Fit the model in which the outcome depends on every term."""
    said.check_groups(design)
    found, separation = find_maximum(design, options)
    robust = options.standard_errors == "robust"
    fit, post, at, information = _described(design, found, separation, robust, options.seed)
    notes = said.on_covariates(design, found, separation, options.distributions)
    if options.standard_errors == "auto":
        notes += said.on_misfit(design, post, information)
    if fit.is_sampled:
        move = _seed_move(design, post, at, information, fit)
        notes.append(said.on_samples(fit.levels, move))
    effects = design_effects(design, fit.variance, 1.0) if robust else None
    return replace(
        fit, notes=tuple(notes), distributions=options.distributions, design_effects=effects
    )


def refit_grouped(design: Design, full: JointFit, groups: Ints, slopes: Floats) -> GroupedFit:
    """Fit the model whose outcome depends on these groups of terms alone."""
    assert isinstance(full, GroupedFit)
    model = restart(full.model, design.terms_of(groups), slopes)
    model = replace(model, outcome=replace(model.outcome, ridged=False))
    separation = Separation([full.moments], [{}, {}, {}])
    near = settle(full.nest(design), model, full.n_nodes, 10 * ROUGH, separation)
    fit = _described(design, refine(near, separation), separation, full.robust, full.seed)[0]
    return replace(fit, notes=full.notes, distributions=full.distributions)


def restart(near: GroupedModel, terms: Ints, slopes: Floats) -> GroupedModel:
    """A deviation of zero is stationary in every model, so a climb cannot start there."""
    least = 0.05 * np.sqrt(near.outcome.dispersion)
    return replace(near.restricted(terms, slopes), deviation=max(abs(near.deviation), least))


def _described(
    design: Design, found: Maximum, separation: Separation, robust: bool, seed: int
) -> tuple[GroupedFit, GroupedPosterior, GroupedEvaluation, Information]:
    nest, model, ascent = found.nest, found.model, found.ascent
    post = grouped_posterior(nest, model, found.n_nodes)
    at = evaluate_grouped(post, curved=True, covariates=False)
    information = grouped_information(post, at, found.n_nodes)
    reported, on_levels = information.inverse, tuple[Note, ...]()
    if robust:
        sandwich = group_sandwich(post, information, whole=True)
        reported, on_levels = with_rare_levels(design, model.outcome, sandwich, reported)
    variance, intercepts = as_variance(model, information, reported), Intercepts.of(design, post)
    drawn = replace(draw_groups(design, post, np.random.default_rng(seed)), y=design.y)
    notes = (
        *on_outcome(design, separation.terms[0].get(0), ascent),
        *variance.notes,
        *on_levels,
        *on_size(design, model),
        *said.on_nodes(found),
    )
    inverse = np.linalg.pinv(at.curvature, hermitian=True)
    fit = GroupedFit(
        model=model,
        completions=complete(drawn, model, model, (0,)),
        moments=separation.moments[0],
        log_likelihood=at.log_likelihood + log_jacobian(design),
        variance=variance,
        converged=ascent.converged,
        notes=(),
        outcome_notes=notes,
        robust=robust,
        drawn=drawn,
        levels=(nest.rows, nest.top),
        n_nodes=found.n_nodes,
        intercepts=intercepts,
        between=np.array([inverse @ at.between @ inverse, inverse]),
        spent=float((inverse * at.between).sum()),
        seed=seed,
    )
    return fit, post, at, information


def _seed_move(
    design: Design,
    post: GroupedPosterior,
    at: GroupedEvaluation,
    information: Information,
    fit: GroupedFit,
) -> float:
    """How many standard errors other completions move the coefficient that they move most."""
    other = with_completions(design, fit.levels, nearest_row_wise(post), (fit.seed, 0, 1))
    score = evaluate_grouped(grouped_posterior(other, fit.model, fit.n_nodes)).score
    inverse, size = information.inverse, len(fit.model.outcome.predictors)
    moves = inverse @ (score - at.score)[: len(inverse)] / np.sqrt(inverse.diagonal())
    return float(np.abs(moves[:size]).max())


def draw_grouped_table(
    design: Design, fit: JointFit, rng: np.random.Generator, model: JointModel | None
) -> Floats:
    """As `draw_table`. Parameters are drawn by a refit under one random weight for each group."""
    assert design.grouping is not None
    assert isinstance(fit, GroupedFit)
    nest, codes = fit.nest(design), design.grouping.codes
    if model is None:
        factors = rng.standard_exponential(design.grouping.count)[canonical_groups(design)]
        factors /= factors.mean()
        weighted = map(_weighted, fit.levels, (factors[codes], factors))
        start = restart(fit.model, fit.model.outcome.predictors, fit.model.slopes)
        ascent = climb(Nest(design.grouping, *weighted), start, fit.n_nodes, TOLERANCE)
        if not ascent.converged:
            raise InputError(UNSTABLE)
        model = ascent.evaluation.model
    assert isinstance(model, GroupedModel)
    drawn = draw_groups(design, grouped_posterior(nest, model, fit.n_nodes), rng)
    return np.column_stack([drawn.values, drawn.y])


def _weighted(level: Level, weights: Floats) -> Level:
    design = replace(level.design, weights=weights)
    completions = replace(level.completions, chunks=chunks_on(design, level.chunks))
    return replace(level, design=design, completions=completions)


def held_out_log_likelihoods(
    design: Design, options: Options, models: Sequence[JointModel]
) -> Floats:
    """The log-likelihood of the design's outcomes given its observed covariates, under the outcome
    and the deviation of each model. The covariates' own model is fitted without the outcome."""
    found = find_maximum(design, options, np.zeros(1, np.int64))[0]
    n_nodes, covariates = max(found.n_nodes, 10), found.model.covariates
    values = [
        sum(
            (post.log_likelihoods - normalise(post.chunk, post.log_prior)[0]).sum()
            for post in grouped_posterior(
                found.nest, replace(m, covariates=covariates), n_nodes
            ).top
        )
        for m in models
        if isinstance(m, GroupedModel)
    ]
    return np.array(values)
