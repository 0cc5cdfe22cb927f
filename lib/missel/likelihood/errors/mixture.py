"""A regression with holes, when the outcome does not vary as its family says.

The family's E-step explains an outlier by rare values in its row's holes, and invents effects. Here
the completions are weighted by a law that is fitted to the residuals (`families.weighing`), and the
M-step stays the family's. That solves an estimating equation and maximises nothing. So the weights
are then fixed, as in fractional imputation (Kim, 2011), and a sandwich allows for them.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from missel.arrays import Bools, Floats, Ints
from missel.estimates import variances
from missel.families import family_of
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.start import start_model
from missel.likelihood.draws import draw_cells
from missel.likelihood.errors.scale import scale_slopes
from missel.likelihood.errors.weights import (
    OWN,
    estimating_jacobian,
    fix,
    refitted,
    under_mixture,
    weigh,
)
from missel.likelihood.estep.completions import COARSE, FINE, complete
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.information.bread import (
    MAX_PARAMETERS,
    bread_of,
    on_too_many,
    wanted_columns,
)
from missel.likelihood.information.dispersion import VarianceCheck
from missel.likelihood.information.observed import observed_information, outcome_information
from missel.likelihood.model import JointModel
from missel.likelihood.notes import on_variance, response_name
from missel.likelihood.objective import EVERY, Abandon, Bread, Effort, Maximum, Verdict
from missel.likelihood.rows import Rows
from missel.likelihood.score import Evaluation, MStep, evaluate_posteriors
from missel.messages import Note, quote_names
from missel.runtime import track
from missel.solvers.extrapolation import extrapolate

MOST_ITERATIONS = 200
REFITS = 4
"""The mixture is fitted again in so many iterations of each round, and then held."""
STALE = 0.25
"""A move of the log dispersion that outdates the curvature. With one that is too small, the slopes
overshoot, and the iteration can run away."""
PATIENCE, STILL = 20, 0.01
"""The iteration also ends when, over so many steps, the outcome's coefficients have stayed within
this squared distance, in standard errors. The model of a mostly missing column can drift on."""
MOST_LOSS = 4.0
"""Of variance to holes, beyond what dropping the most incomplete column's rows would lose."""


@dataclass(frozen=True, kw_only=True)
class MixtureRows(Rows):
    """Its completions' probabilities are fixed, and its value is the expected log-likelihood of
    the family under them."""

    mixture: Floats

    is_likelihood, moves_limits = False, True

    @classmethod
    def start(cls, rows: Rows, normal: JointModel) -> tuple[Self, JointModel]:
        """Afresh, since the family's own estimates may already hold a false effect."""
        design, seen = rows.design, rows.design.has_outcome
        copula = replace(normal.copula or Copula({}, int(design.starts[-1])), draws_all=True)
        model = start_model(design, replace(normal, copula=copula))
        if normal.classes is not None:  # A start knows nothing of them.
            model = replace(model, equations=normal.equations, block=normal.block)
        eta = design.matrix() @ model.slopes[: design.starts[-1]] + design.exposure.offset
        law = family_of(design.distribution.weighing)
        mixture = law.fit_own(design.y[seen], eta[seen], design.weights[seen], np.zeros(0))
        return cls(design, proposal=rows.proposal, mixture=mixture), model

    def schedule(self, model: JointModel) -> tuple[Effort, ...]:
        return COARSE, COARSE, FINE

    def redrawn(
        self, model: JointModel, seed: tuple[int, ...], effort: Effort, only: Ints | None = None
    ) -> Self:
        """Every hole is drawn. The completions of `only` some rows come with their weights."""
        weighing = under_mixture(model, self.mixture)
        proposal = self.proposal and replace(
            self.proposal, outcome=weighing.outcome, copula=model.copula
        )
        drawn = complete(self.design, weighing, proposal or weighing, seed, effort, only)
        objective = replace(self, completions=drawn)
        return objective if only is None else objective.weighted(model)

    def weighing_model(self, model: JointModel) -> JointModel:
        return under_mixture(model, self.mixture)

    def weighted(self, model: JointModel) -> Self:
        return self.with_chunks(fix(weigh(self.chunks, model, self.mixture)))

    def renewed(self, model: JointModel, margins: bool) -> tuple[Self, JointModel]:
        """The errors' scale. The margins stay those of the family's own fit."""
        mixture = self.mixture
        if not model.outcome.has_variance:
            return self, model
        slopes = scale_slopes(self.design, self.design.matrix(), weigh(self.chunks, model, mixture))
        if len(slopes) or len(mixture) > OWN:
            mixture = np.append(mixture[:OWN], slopes)
            mixture = refitted(weigh(self.chunks, model, mixture), mixture)
        return replace(self, mixture=mixture), model

    def maximise(
        self, model: JointModel, tolerance: float, abandon: Abandon | None = None
    ) -> Maximum:
        """With no value to maximise, alternate the weights and the M-step, and extrapolate."""
        history: deque[tuple[Floats, Floats]] = deque(maxlen=8)
        visited: deque[Floats] = deque(maxlen=PATIENCE)
        position, lowest, mixture, first = np.zeros(1), np.inf, self.mixture, model.outcome.flat
        curved_at = model.outcome.own
        for iteration in track(range(MOST_ITERATIONS), "EM"):
            posteriors = weigh(self.chunks, model, mixture)
            fixed = fix(posteriors)
            squares = [p.under(model.outcome, c) for p, c in zip(posteriors, fixed, strict=True)]
            stale = np.abs(model.outcome.own - curved_at).max(initial=0.0) > STALE
            current = evaluate_posteriors(squares, curved=stale or iteration in (0, REFITS))
            if current.curvatures:
                m_step, curvature = MStep(current), current.curvatures[0]
                curved_at = model.outcome.own
            step = m_step(model, current.score)
            if model.classes is not None:  # Their many flat directions would not let it rest.
                step[model.outcome.size :] = 0.0
            gain = float(current.score @ step)
            visited.append(np.append(model.outcome.flat, model.outcome.own))
            gaps = np.array(visited) - visited[-1]
            still = len(gaps) == PATIENCE and variances(gaps, curvature).max() < STILL
            if converged := iteration >= REFITS and (gain < tolerance or still):
                break
            if iteration < REFITS:
                mixture = refitted(posteriors, mixture)
            if iteration < REFITS or stale or gain > 4 * lowest:
                history.clear()
            lowest = gain if not history else min(lowest, gain)
            history.append((position + 0 * step, step))
            step = _proper_step(model, step, extrapolate(history))
            model, position = model.moved(step), position + step
        move = np.append(current.model.outcome.flat - first, 0 * model.outcome.own)
        objective = replace(self.with_chunks(fixed), mixture=mixture)
        gain = float(move @ curvature @ move) / 2 / len(move)
        return Maximum(objective, current, converged, iteration, gain)

    def with_ridges(self, start: JointModel, reached: Evaluation) -> JointModel:
        """It has those of the family's own fit."""
        return start

    def bread(self, model: JointModel) -> Bread:
        """With a sharp mixture and few rows, the equation can be nearly flat by chance. No slope is
        much less certain than the rows that observe its column make it, so the Jacobian is then
        moved toward that of complete data."""
        whole, size = model.n_parameters <= MAX_PARAMETERS, len(model.outcome.predictors)
        jacobian = estimating_jacobian(self.chunks, model, self.mixture, whole)
        jacobian.flat[:: len(jacobian) + 1] += 1e-10 * np.abs(jacobian.diagonal()) + 1e-10
        information = outcome_information(self.chunks, model)
        if np.linalg.eigvalsh(information)[0] <= 0:
            # The slopes do not maximise the family's likelihood, and far from its maximum that is
            # concave only at a fixed dispersion.
            information = information[:size, :size]
        assumed = np.asarray(np.linalg.inv(information), float)[:size, :size]
        seen = max(1 - np.isnan(self.design.values).mean(axis=0).max(), 0.01)
        filled, units, flat = None, wanted_columns(model, len(jacobian)), np.zeros(size, bool)
        for _ in range(20):
            inverse = np.asarray(np.linalg.solve(jacobian.T, units))
            losses = inverse.diagonal()[:size] / assumed.diagonal()
            unlikely = ~((losses > 1 / 4) & (losses < MOST_LOSS / seen))
            if model.indicator_equations or not unlikely.any():
                break
            if filled is None:
                filled = (observed_information if whole else outcome_information)(
                    self.chunks, model
                )
            flat |= unlikely
            jacobian += (filled - jacobian) / 20
        notes = _on_flat(model, flat) + on_too_many(model) * (not whole)
        covariance = (inverse[:size, :size] + inverse[:size, :size].T) / 2
        return bread_of(model, inverse, _at_least(covariance, assumed), assumed, notes)

    def row_moves(self, chunk: Chunk, model: JointModel, bread: Bread, errors: Floats) -> Floats:
        """On the confidence limits. A sample is balanced on the score and not on its derivative,
        which a few far completions can decide. The model's variance moves in proportion to that,
        and a sandwich twice as much."""
        weighed = weigh([chunk], model, self.mixture)[0]
        post, chances = weighed.under(model.outcome, chunk), chunk.fixed
        assert chances is not None
        pulls = post.filled[:, model.outcome.predictors] @ bread.covariance
        gaps = weighed.g[1][:, None] * pulls
        gaps -= chunk.repeat(chunk.total(gaps * chances[:, None]))
        slopes = pulls * (post.g[2][:, None] * pulls + post.g[1][:, None] * gaps)
        modelled = bread.covariance.diagonal()
        powers = np.where(np.isclose(errors**2, modelled, rtol=0.1, atol=0), 0.5, 1.0)
        widths = ndtri(0.975) * powers * chunk.total(slopes * chances[:, None]) / modelled
        moves = super().row_moves(chunk, model, bread, errors)
        return np.hstack([moves - widths, moves + widths])

    def check(self, model: JointModel, bread: Bread, standard_errors: str) -> Verdict:
        verdict = super().check(model, bread, standard_errors)
        unequal = standard_errors == "auto" and len(self.mixture) > OWN
        if verdict.robust or not unequal:
            return verdict
        return Verdict(True, tuple(on_variance(self.design, VarianceCheck(failed=True), True)))

    def draw(
        self, model: JointModel, rng: np.random.Generator, columns: Ints | slice = EVERY
    ) -> Floats:
        errors = under_mixture(model, self.mixture).outcome
        return draw_cells(self.design, self.weighted(model).chunks, model, rng, errors, columns)

    @property
    def weighing(self) -> str:
        return family_of(self.design.distribution.weighing).words.model

    def notes(self, model: JointModel) -> list[Note]:
        name = response_name(self.design, model.outcome)
        family = self.design.distribution
        model_name = "least squares" if family.least_squares else f"{family.words.model} regression"
        message = (
            f"The errors of {name!r} are not taken as normal"
            if family.least_squares
            else f"The outcome {name!r} is not taken to follow its family"
        ) + (
            f": missing values are weighted by {self.weighing}. The slopes "
            f"are those of {model_name}, and since they maximise no likelihood, none is given."
        )
        if not family.needs_sandwich:
            message += (
                " A term that rests on such values has the larger of the model's standard error "
                "and a robust one."
            )
        return [Note("approximated", (name,), message)]


def _proper_step(model: JointModel, step: Floats, faster: Floats) -> Floats:
    """The faster step if it is in bounds, short enough to leave the covariance positive."""
    step = faster if np.abs(faster).max() < 30 * np.abs(step).max() else step
    step = step / max(1.0, float(np.abs(step).max()))
    while np.linalg.eigvalsh(model.moved(step).block.covariance).min(initial=1.0) <= 0:
        step = step / 2
    return step


def _at_least(covariance: Floats, least: Floats) -> Floats:
    """Holes make no direction more certain, although an estimate of what they hide can say so."""
    values, vectors = eigh(covariance, least)
    root = least @ vectors
    return np.asarray(root * np.maximum(values, 1.0) @ root.T)


def _on_flat(model: JointModel, flat: Bools) -> tuple[Note, ...]:
    names = model.layout.owners(model.outcome.predictors[flat])
    message = (
        "Under the mixture for the errors, few rows decide how much the missing values hide of "
        f"{quote_names(names) or 'the intercept'}. The standard errors were held within what the "
        "share of those values allows, and so are rough. Compare them with `bootstrap: 200`."
    )
    return (Note("regularised", names, message, grave=True),) * bool(flat.any())
