"""The observed likelihood of independent rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.survey import survey_df
from missel.estimates import DegreesOfFreedom
from missel.likelihood import em
from missel.likelihood.covariates.expected import Expected, ExpectedColumns
from missel.likelihood.covariates.factored import FactoredStep
from missel.likelihood.covariates.structure import complete_model
from missel.likelihood.draws import draw_cells
from missel.likelihood.errors.weights import unfixed
from missel.likelihood.estep.completions import (
    COARSE,
    FINE,
    FIRST,
    NOT_COMPLETED,
    Completions,
    complete,
)
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.bread import likelihood_bread
from missel.likelihood.information.dispersion import check_variance
from missel.likelihood.information.held import Held
from missel.likelihood.information.observed import (
    expected_regressors,
    outcome_information,
    row_curvatures,
    row_scores,
)
from missel.likelihood.information.profile_path import ProfilePath
from missel.likelihood.information.sampling import seed_deviations
from missel.likelihood.model import JointModel
from missel.likelihood.notes import on_misweighted, on_variance
from missel.likelihood.objective import (
    EVERY,
    Abandon,
    Bread,
    Effort,
    Leverage,
    Maximum,
    Objective,
    Step,
    Verdict,
)
from missel.likelihood.profile import by_row, efficient_scores, with_baseline
from missel.likelihood.score import Evaluation, MStep, evaluate
from missel.likelihood.tails import Stretches, with_renewed_margins
from missel.runtime import parallel_map
from missel.solvers.linear import profiled


@dataclass
class Nearby:
    """What the fits of a search share. They hardly move the covariate model, whose curvature can
    cost more than all else."""

    path: ProfilePath | None
    curvatures: list[Floats] = field(default_factory=list)
    step: MStep | None = None


@dataclass(frozen=True)
class Rows(Objective):
    completions: Completions = NOT_COMPLETED
    proposal: JointModel | None = None
    """What places the completions, for a model that cannot place its own."""
    nearby: Nearby | None = None
    held: Held | None = field(default=None, kw_only=True)

    @property
    def chunks(self) -> tuple[Chunk, ...]:
        return self.completions.chunks

    def with_chunks(self, chunks: Sequence[Chunk]) -> Self:
        return replace(self, completions=replace(self.completions, chunks=tuple(chunks)))

    def posteriors(self, model: JointModel) -> Iterator[Posterior]:
        return parallel_map(partial(posterior, model=model), self.chunks)

    def weighing_model(self, model: JointModel) -> JointModel:
        """The one whose posterior weighs the completions."""
        return model

    def weighing_posteriors(self, model: JointModel) -> list[Posterior]:
        return unfixed(self.chunks, self.weighing_model(model))

    @property
    def sample(self) -> Completions:
        return self.completions

    def schedule(self, model: JointModel) -> tuple[Effort, ...]:
        if self.proposal is None:
            return (FINE, FINE) if model.copula is None else (FIRST, COARSE, FINE)
        return FINE, FINE, FINE

    def redrawn(
        self, model: JointModel, seed: tuple[int, ...], effort: Effort, only: Ints | None = None
    ) -> Self:
        """`only` is as for `complete`."""
        completions = complete(self.design, model, self.proposal or model, seed, effort, only)
        return replace(self, completions=completions)

    def renewed(self, model: JointModel, margins: bool) -> tuple[Self, JointModel]:
        if margins and self.proposal is None:  # A proposal's draws are made for its own margins.
            model = with_renewed_margins(self.design, self.chunks, model)
        return self, model

    def tail_covariance(self, model: JointModel) -> Floats | float:
        stretches = Stretches.of(self.design, self.chunks, model)
        size = len(model.outcome.tabulated)
        return stretches.covariance[:size, :size] if stretches else 0.0

    def with_tails_drawn(
        self, model: JointModel, rng: np.random.Generator
    ) -> tuple[Self, JointModel]:
        if (stretches := Stretches.of(self.design, self.chunks, model)) is None:
            return self, model
        steps, seed = stretches.drawn(rng), (int(rng.integers(2**31)),)
        rows = replace(self, proposal=self.proposal and stretches.moved(self.proposal, steps))
        model = stretches.moved(model, steps)
        return rows.redrawn(model, seed, FINE), model

    def seed_move(self, model: JointModel, bread: Bread, errors: Floats, seed: int) -> float:
        def redraw(rows: Ints) -> Sequence[Chunk]:
            return self.redrawn(model, (seed, 0, 1), self.sample.effort or FINE, rows).chunks

        moves_of = partial(self.row_moves, model=model, bread=bread, errors=errors)
        return 2 * float(seed_deviations(self.design, self.chunks, moves_of, redraw).max())

    def row_moves(self, chunk: Chunk, model: JointModel, bread: Bread, errors: Floats) -> Floats:
        """Each row's unweighted influence on what `seed_move` is of, in standard errors."""
        scores = row_scores(posterior(chunk, model), len(bread.sensitivity) > model.outcome.size)
        return scores @ bread.sensitivity[:, : len(errors)] / errors

    def evaluate(self, model: JointModel, curved: bool = False) -> Evaluation:
        held = self.nearby.curvatures if self.nearby else []
        evaluation = evaluate(self.chunks, model, curved, held)
        if curved and self.nearby:
            self.nearby.curvatures = evaluation.curvatures[1:]
        return evaluation

    def step(self, evaluation: Evaluation, slow: bool = False) -> Step:
        if self.held and not slow and (newton := self.held.step(evaluation.model)):
            return newton
        step, model = MStep(evaluation, self.nearby.step if self.nearby else None), evaluation.model
        free = self.chunks[0].fixed is None and model.block.is_free
        if slow and free and not (step.factored or self.has_exact_steps):
            step.factored = FactoredStep.of(self.chunks, model)
        if self.nearby:
            self.nearby.step = step
        return step

    def maximise(
        self, model: JointModel, tolerance: float, abandon: Abandon | None = None
    ) -> Maximum:
        return em.maximise(self, model, tolerance, abandon)

    @property
    def has_exact_steps(self) -> bool:
        return all(chunk.is_complete for chunk in self.chunks)

    def for_search(self, full: JointModel, bread: Bread) -> "Rows":
        if not self.is_likelihood:  # The weights stay those of the full model.
            return Rows(self.design, self.completions, nearby=Nearby(None))
        # The other parameters do not follow the slopes in a line where a column is mostly missing.
        missing = np.isnan(self.design.values)
        sparse = missing[self.design.has_outcome].sum(axis=0) > (~missing).sum(axis=0)
        path = None if sparse.any() else ProfilePath.of(full, bread, self.design.n_observed)
        return replace(self, nearby=Nearby(path)).holding(bread.held)

    def holding(self, held: Held | None) -> Self:
        return replace(self, held=held) if type(self) is Rows else self

    def start_from(self, near: JointModel, regressors: Ints, slopes: Floats) -> JointModel:
        model, path = near.restricted(regressors, slopes), self.nearby and self.nearby.path
        return path.follow(near, model) if path else model

    def slope_curvature(self, model: JointModel) -> Floats:
        """The variance of least squares is held too."""
        size = int(self.design.layout.starts[-1])
        model = model.restricted(np.arange(self.design.starts[-1]))
        free = slice(size if model.outcome.has_variance else None)
        known = self.held.of_outcome(model) if self.held else None
        hessian = (outcome_information(self.chunks, model) if known is None else known)[free, free]
        if np.linalg.eigvalsh(hessian)[0] <= 0:  # Far from the MLE it need not be concave.
            expected = self.evaluate(model, curved=True).curvatures[0]
            hessian = (expected + model.ridge_of(model.outcome))[free, free]
            hessian = hessian + 1e-10 * hessian.max() * np.eye(len(hessian))
        return profiled(hessian, size)

    def bread(self, model: JointModel) -> Bread:
        return likelihood_bread(self.chunks, model, self.held)

    def influences(self, model: JointModel, bread: Bread) -> Floats:
        whole = len(bread.sensitivity) > model.outcome.size

        def scores(post: Posterior) -> Floats:
            return row_scores(post, whole) @ bread.sensitivity

        return efficient_scores(self.chunks, model, scores) * self.design.weights[:, None]

    def leverage(self, model: JointModel) -> Leverage | None:
        parts = [(expected_regressors(p), row_curvatures(p)) for p in self.posteriors(model)]
        x, curvatures = (by_row(self.chunks, own) for own in zip(*parts, strict=True))
        curvatures *= self.design.weights[:, None, None]
        if model.outcome.baseline is not None:
            x = model.outcome.baseline.centred(x, curvatures.ravel())
        size = model.outcome.coefficients.size
        return Leverage(x, curvatures, model.ridge_of(model.outcome)[:size, :size])

    def freedom(self, model: JointModel, robust: bool) -> tuple[DegreesOfFreedom, float]:
        return row_freedom(self.design, len(model.outcome.tabulated))

    def check(self, model: JointModel, bread: Bread, standard_errors: str) -> Verdict:
        check = check_variance(self.design, self.chunks, model)
        robust = standard_errors == "robust" or (standard_errors == "auto" and check.failed)
        notes = on_variance(self.design, check, robust)
        if check.failed and self.is_likelihood and not self.design.distribution.least_squares:
            other = "Write `distributions: auto`." if self.design.distribution.weighing else ""
            notes += on_misweighted(self.design, other or "Compare `method: complete-case`.")
        return Verdict(robust, tuple(notes), check.dispersion if check.failed else 1.0)

    def reweighted(self, factors: Floats) -> Self:
        design = replace(self.design, weights=self.design.weights * factors)
        chunks = [chunk.reweighted(weights=design.weights[chunk.rows]) for chunk in self.chunks]
        return replace(self, design=design).with_chunks(chunks)

    def draw(
        self, model: JointModel, rng: np.random.Generator, columns: Ints | slice = EVERY
    ) -> Floats:
        return draw_cells(self.design, self.chunks, model, rng, model.outcome, columns)

    def on_complete(self, design: Design, model: JointModel) -> tuple["Rows", JointModel]:
        plain = complete_model(design, model.outcome)
        rows = Rows(design).redrawn(plain, (0,), FINE)
        return rows, with_baseline(rows.chunks, plain)

    def by_rows(self, model: JointModel) -> tuple[Design, Iterator[Posterior]]:
        return self.design, self.posteriors(model)

    def expected_columns(self, model: JointModel) -> ExpectedColumns:
        parts = parallel_map(Expected.of, self.by_rows(model)[1])
        return ExpectedColumns(model.margins, sum(len(c.regressors) for c in self.chunks), parts)


def row_freedom(design: Design, size: int) -> tuple[DegreesOfFreedom, float]:
    """`Objective.freedom` for a model of so many coefficients."""
    if design.survey is not None:
        return DegreesOfFreedom(survey_df(design.survey.take(design.has_outcome))), 1.0
    if not design.distribution.least_squares:
        return DegreesOfFreedom(), 1.0
    df = max(design.n_observed - size, 1)
    return DegreesOfFreedom(df), design.n_observed / df
