"""The observed likelihood of groups of rows that share random effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_groups
from missel.estimates import DegreesOfFreedom
from missel.likelihood import em
from missel.likelihood.covariates.expected import ExpectedColumns
from missel.likelihood.covariates.structure import complete_model, zero_model
from missel.likelihood.estep.completions import COARSE, FINE, Completions, complete
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.estep.outcome import normalise
from missel.likelihood.groups import freedom
from missel.likelihood.groups import notes as said
from missel.likelihood.groups.estep import GroupedPosterior, grouped_posterior
from missel.likelihood.groups.information import GroupedBread, group_scores, grouped_bread
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.groups.joined import joined_levels
from missel.likelihood.groups.levels import Level, split_levels
from missel.likelihood.groups.model import GroupedModel, without_outcome
from missel.likelihood.groups.nest import Nest
from missel.likelihood.groups.rowwise import RowWise, chunks_on, draw_groups, nearest_row_wise
from missel.likelihood.groups.score import (
    NODES,
    GroupedEvaluation,
    count_nodes,
    evaluate_grouped,
    rule_sizes,
    stepper,
)
from missel.likelihood.model import JointModel
from missel.likelihood.notes import on_misweighted, on_risk_ratios, response_name
from missel.likelihood.objective import (
    EVERY,
    Abandon,
    Bread,
    Effort,
    Maximum,
    Objective,
    Step,
    Verdict,
    posterior_terms,
)
from missel.likelihood.score import Evaluation
from missel.likelihood.separation import with_ridges
from missel.likelihood.tails import Stretches, with_renewed_margins
from missel.messages import Note
from missel.solvers.linear import profiled

EXACT, NEARLY_EXACT = 1e-8, 1e-7
ACCURACY, ACCURACY_WITH_SLOPES, ACCURACY_WITH_HOLES = 0.0005, 0.005, 0.03
"""Of the quadrature, in standard errors. With slopes or holes a larger rule costs much more."""
MOST_PAIRS = 30_000
"""Beyond it, no denser sample is drawn: the two levels' completions multiply."""
PATIENCE, MOST_CHECKS = 3, 40
"""With too few nodes the score may have no root. So a fit, which is checked at every eighth step,
ends after so many checks without a gain, or in all."""


@dataclass(frozen=True)
class Groups(Objective):
    """Its models are GroupedModels."""

    levels: tuple[Level, Level]
    proposals: tuple[RowWise, ...] = ()
    """What places each level's completions."""
    n_nodes: int = NODES[0]
    """The least of the quadrature, for each effect, or the sweeps of propagation."""
    node_error: float = 0.0
    """About how many standard errors the quadrature may move an estimate."""
    nearby: list[Step] | None = None
    """In a search, the covariate models' M-steps, which all its fits share as they do the nodes."""
    restricted: bool = False
    """Whether it is REML's. Models are compared by the ordinary likelihood all the same."""

    noise = 0.01  # The nodes move with the parameters.

    @cached_property
    def nest(self) -> Nest:
        return Nest(self.design, *self.levels, self.restricted)

    @property
    def _nodes(self) -> int:
        return max(self.n_nodes, rule_sizes(self.nest)[0])

    @cached_property
    def _last(self) -> list[GroupedPosterior]:
        return []

    def posterior(self, model: JointModel) -> GroupedPosterior:
        """The last one is kept, since much is asked of that at a maximum."""
        assert isinstance(model, GroupedModel)
        if not self._last or self._last[0].model is not model:
            self._last[:] = [grouped_posterior(self.nest, model, self._nodes)]
        return self._last[0]

    @property
    def sample(self) -> Completions:
        """A group with holes of its own counts as one more row."""
        parts = [level.completions for level in self.levels]
        count = sum(part.approximate_rows for part in parts)
        mass = sum(part.approximate_rows * part.sampled_mass for part in parts) / max(count, 1)
        degenerate = sum(part.degenerate_rows for part in parts)
        effort = parts[0].effort
        if effort == FINE and len(self.nest.pair_case) > MOST_PAIRS:
            effort = None
        return Completions((), count, mass, degenerate, effort)

    def schedule(self, model: JointModel) -> tuple[Effort, ...]:
        return COARSE, COARSE, FINE

    def redrawn(self, model: JointModel, seed: tuple[int, ...], effort: Effort) -> Self:
        """For an outcome that may depend on all of each level's regressors."""

        def completed(level: Level, proposal: RowWise) -> Level:
            own = proposal.model.restricted(np.union1d([0], level.places))
            found = complete(proposal.design, own, own, seed, effort)
            chunks = chunks_on(level.design, found.chunks)
            return replace(level, completions=replace(found, chunks=chunks))

        rows, top = map(completed, self.levels, self.proposals)
        return replace(self, levels=(rows, top))

    def renewed(self, model: JointModel, margins: bool) -> tuple[Self, JointModel]:
        post, proposals = self.posterior(model), []
        for own in nearest_row_wise(post):
            pooled = (
                with_renewed_margins(own.design, own.chunks, own.model) if margins else own.model
            )
            proposals.append(RowWise(own.design, (), pooled))
        covariates = tuple(without_outcome(proposal.model) for proposal in proposals)
        return replace(self, proposals=tuple(proposals)), replace(post.model, covariates=covariates)

    def tail_covariance(self, model: JointModel) -> Floats | float:
        """Each level's, for its own coefficients."""
        if not self.design.censored:
            return 0.0
        added = np.zeros([len(model.outcome.tabulated)] * 2)
        for level, own in zip(
            self.levels, nearest_row_wise(self.posterior(model), aimed=False), strict=True
        ):
            if stretches := Stretches.of(own.design, own.chunks, own.model):
                held = np.isin(level.regressors, model.outcome.predictors)
                inner = own.model.outcome.predictors.searchsorted(level.places[held])
                outer = model.outcome.predictors.searchsorted(level.regressors[held])
                added[np.ix_(outer, outer)] += stretches.covariance[np.ix_(inner, inner)]
        return added

    def seed_move(self, model: JointModel, bread: Bread, errors: Floats, seed: int) -> float:
        effort = self.sample.effort or FINE
        other = self.renewed(model, margins=False)[0].redrawn(model, (seed, 0, 1), effort)
        change = other.evaluate(model).score - self.evaluate(model).score
        moves = change[: len(bread.sensitivity)] @ bread.sensitivity
        return float(np.abs(moves[: len(errors)] / errors).max())

    def evaluate(self, model: JointModel, curved: bool = False) -> GroupedEvaluation:
        found = evaluate_grouped(self.posterior(model), curved, covariates=not self.nearby)
        if self.nearby is None or not curved:
            return found
        self.nearby.extend(found.steps)
        return replace(found, steps=tuple(self.nearby))

    def _curved(self, model: JointModel) -> GroupedEvaluation:
        return evaluate_grouped(self.posterior(model), curved=True, covariates=False)

    def step(self, evaluation: Evaluation, slow: bool = False) -> Step:
        return stepper(evaluation)

    def maximise(
        self, model: JointModel, tolerance: float, abandon: Abandon | None = None
    ) -> Maximum:
        """Estimates that are reported get as many nodes as they need."""
        assert isinstance(model, GroupedModel)
        least = 0.05 * np.sqrt(model.outcome.dispersion)
        model = model.with_covariance(model.covariance.at_least(least))
        found = self._maximum(model, tolerance, abandon)
        assert isinstance(found.model, GroupedModel)
        if self.nearby is None:
            said.check_covariance(self.design, found.model.covariance)
        if not self.restricted or tolerance > em.SAMPLED or not found.converged:
            return found
        plain = replace(self, restricted=False)._with_enough_nodes(found.model, em.SAMPLED, None)
        value = plain.evaluation.log_likelihood
        return replace(found, evaluation=replace(found.evaluation, log_likelihood=value))

    def _maximum(self, model: JointModel, tolerance: float, abandon: Abandon | None) -> Maximum:
        if tolerance > em.SAMPLED:
            return self._with_enough_nodes(model, tolerance, abandon)
        near = self._with_enough_nodes(model, em.ROUGH, abandon)
        if abandon and near.evaluation.curvatures and abandon(near.evaluation):
            return near
        holes = np.isnan(self.design.values).any()
        post = self.posterior(near.model)
        accuracy = ACCURACY if len(self.nest.constant) == 1 else ACCURACY_WITH_SLOPES
        n_nodes, error = count_nodes(post, ACCURACY_WITH_HOLES if holes else accuracy)
        finer = replace(self, n_nodes=n_nodes, node_error=error)
        tolerance = em.SAMPLED if self.sample.sampled_mass else NEARLY_EXACT if holes else EXACT
        found = finer._with_enough_nodes(post.model, tolerance, abandon)
        return replace(found, gain=near.gain + found.gain)

    def _with_enough_nodes(
        self, model: JointModel, tolerance: float, abandon: Abandon | None
    ) -> Maximum:
        """Maximise, going on with more nodes whenever the variance outgrows them."""
        if (wanted := self._wanted_nodes(model)) > self._nodes:
            return replace(self, n_nodes=wanted)._with_enough_nodes(model, tolerance, abandon)
        reached: list[float] = []

        def ends(at: Evaluation) -> bool:
            reached.append(at.objective)
            stalled = len(reached) - np.argmax(reached) > PATIENCE or len(reached) > MOST_CHECKS
            assert isinstance(at, GroupedEvaluation)
            abandoned = said.is_singular(at.model.covariance) or (abandon and abandon(at))
            return bool(abandoned or stalled or self._wanted_nodes(at.model) > self._nodes)

        found = em.maximise(self, model, tolerance, ends)
        if self._wanted_nodes(found.model) <= self._nodes:
            return found
        further = self._with_enough_nodes(found.model, tolerance, abandon)
        return replace(further, gain=found.gain + further.gain)

    def _wanted_nodes(self, model: JointModel) -> int:
        assert isinstance(model, GroupedModel)
        if model.outcome.has_variance or self.nearby is not None:
            return NODES[0]
        sizes = NODES if len(model.covariance.root) == 1 else rule_sizes(self.nest)
        return next((n for n in sizes if n >= 1 + model.covariance.whole.trace()), sizes[-1])

    def with_ridges(self, start: JointModel, reached: Evaluation) -> JointModel:
        assert isinstance(start, GroupedModel)
        assert isinstance(reached, GroupedEvaluation)
        parts = start.covariates, reached.model.covariates, reached.covariate_curvatures
        covariates = tuple(map(with_ridges, *parts))
        if any(new is not old for new, old in zip(covariates, start.covariates, strict=True)):
            start = replace(start, covariates=covariates)
        size = start.outcome.size
        return with_ridges(start, reached.model, [reached.curvature[:size, :size]])

    def for_search(self, full: JointModel, bread: Bread) -> Self:
        return replace(self, nearby=[], restricted=False)

    def slope_curvature(self, model: JointModel) -> Floats:
        """The random effects' covariance is held too."""
        whole, size = self._curved(model).curvatures[0], model.n_regressors
        end = size + len(model.outcome.own)
        hessian = profiled(whole[:end, :end], size) + model.ridge * model.outcome.ridged
        return hessian + 1e-10 * hessian.max() * np.eye(size)

    def outcome_log_likelihood(self, own: JointModel, other: JointModel) -> float:
        """Given the observed covariates: under their `own` model, and the `other`'s outcome."""
        assert isinstance(own, GroupedModel)
        assert isinstance(other, GroupedModel)
        model = replace(other, covariates=own.covariates)
        top = grouped_posterior(
            self.nest, model, max(self.n_nodes, rule_sizes(self.nest)[:3][-1])
        ).top
        return float(
            sum((p.log_likelihoods - normalise(p.chunk, p.log_prior)[0]).sum() for p in top)
        )

    def bread(self, model: JointModel) -> Bread:
        return grouped_bread(self.posterior(model), self._curved(model), self._nodes)

    def influences(self, model: JointModel, bread: Bread) -> Floats:
        assert isinstance(bread, GroupedBread)
        return group_scores(self.posterior(model), bread.regressions) @ bread.sensitivity

    def freedom(self, model: JointModel, robust: bool) -> tuple[DegreesOfFreedom, float]:
        """The standard errors stay the likelihood's own, and the intervals may be wider."""
        post, at = self.posterior(model), self._curved(model)
        if robust or self.nest.grouping.structure.is_intercept or not model.outcome.has_variance:
            return freedom.of_means(post, at, robust), 1.0
        return freedom.of_covariance(post, at, self._nodes), 1.0

    def check(self, model: JointModel, bread: Bread, standard_errors: str) -> Verdict:
        """`auto` only warns, unless the family's variance is known to be wrong."""
        design, robust = self.design, standard_errors == "robust"
        if design.distribution.needs_sandwich:
            robust, name = standard_errors != "model", response_name(design, model.outcome)
            advice = "Name the column under `clusters`, in place of `groups`."
            return Verdict(robust, (on_risk_ratios(name, robust), *on_misweighted(design, advice)))
        post, auto = self.posterior(model), standard_errors == "auto"
        if self.nest.grouping.structure.outer == "clusters":
            return Verdict(True, tuple(said.on_overdispersion(design, post, auto=False)))
        notes = said.on_overdispersion(design, post, auto)
        if auto and not notes:
            notes = said.on_misfit(design, post, bread)
        return Verdict(robust, tuple(notes))

    def reweighted(self, factors: Floats) -> Self:
        def weighted(level: Level, own: Floats) -> Level:
            design = replace(level.design, weights=level.design.weights * own)
            chunks = chunks_on(design, level.chunks)
            return replace(
                level, design=design, completions=replace(level.completions, chunks=chunks)
            )

        rows, top = map(weighted, self.levels, (factors, factors[self.nest.grouping.leaders]))
        return replace(self, levels=(rows, top))

    def draw(
        self, model: JointModel, rng: np.random.Generator, columns: Ints | slice = EVERY
    ) -> Floats:
        post = self.posterior(model)
        if post.outer is not None:
            ranks = canonical_groups(self.design, self.nest.grouping.units)
            normals = rng.standard_normal(len(ranks))[ranks]
            drawn = post.outer.means[:, 0] + np.sqrt(post.outer.covariances[:, 0, 0]) * normals
            post = grouped_posterior(self.nest, post.model, self._nodes, post, drawn)
        return draw_groups(post, rng)[:, columns]

    def on_complete(self, design: Design, model: JointModel) -> tuple["Groups", JointModel]:
        assert isinstance(model, GroupedModel)
        levels = split_levels(design, "normal")
        plain = [zero_model(level.design, ()) for level in levels]
        plain = [replace(m, outcome=replace(m.outcome, own=model.outcome.own)) for m in plain]
        proposals = tuple(RowWise(one.design, (), m) for one, m in zip(levels, plain, strict=True))
        model = GroupedModel.of(complete_model(design, model.outcome), model.covariance, plain)
        groups = Groups(design, levels, proposals, self.n_nodes, restricted=self.restricted)
        return groups.redrawn(model, (0,), FINE), model

    def by_rows(self, model: JointModel) -> tuple[Design, Iterator[Posterior]]:
        """The random effects are integrated out. The holes are drawn, once and always alike."""
        design, objective = self.design, self
        if np.isnan(design.values).any():
            values = self.draw(model, np.random.default_rng(0))[:, :-1]
            design = replace(design, values=values, censored={})
            objective, plain = self.on_complete(design, model)
            model = replace(plain, outcome=model.outcome)
        return design, iter(objective.posterior(model).rows)

    def expected_columns(self, model: JointModel) -> ExpectedColumns:
        return joined_levels(self.posterior(model))

    def expected_terms(self, model: JointModel, columns: list[int]) -> Floats:
        post, parts = self.posterior(model), []
        for j in columns:
            above = bool(self.design.group_level[j])
            level, posteriors = self.levels[above], post.top if above else post.rows
            own = posterior_terms(level.design, posteriors, [level.columns.tolist().index(j)])
            parts.append(own[self.nest.grouping.codes] if above else own)
        return np.hstack(parts)

    def covariate_models(self, model: JointModel) -> list[tuple[Design, JointModel]]:
        assert isinstance(model, GroupedModel)
        pairs = zip(self.levels, model.by_level(*self.levels), strict=True)
        return [(level.design, own) for level, own in pairs]

    def intercepts(self, model: JointModel) -> Intercepts:
        return self.posterior(model).fitted_intercepts()

    def notes(self, model: JointModel) -> list[Note]:
        rule = said.on_rule(self.nest, self._nodes, self.node_error)
        return said.on_crossed(self.design) + said.on_dependent(self.levels[0].dependent) + rule
