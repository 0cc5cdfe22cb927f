"""Least squares with holes, when the outcome's errors are not normal.

Under normal errors the E-step explains an outlier by rare values in its row's holes, and invents
effects. Here the completions are weighted by a normal mixture fitted to the residuals, and the
M-step stays least squares. That solves an estimating equation and maximises nothing. So the weights
are then fixed, as in fractional imputation (Kim, 2011), and a sandwich allows for them.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.errors import FAMILY as MIXTURE
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.start import start_model
from missel.likelihood.em import Ascent
from missel.likelihood.errors.scale import scale_slopes
from missel.likelihood.estep.completions import COARSE, FINE, Completions, complete
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.information.observed import observed_information, outcome_information
from missel.likelihood.information.scores import Scores, completion_scores, listed_terms
from missel.likelihood.model import JointModel
from missel.likelihood.score import MStep, evaluate_posteriors, sum_over
from missel.runtime import parallel_map, track
from missel.solvers.extrapolation import extrapolate

MOST_SKEWNESS, MOST_KURTOSIS = 0.5, 1.0
OWN = 9
"""A `mixture` holds the components' parameters, and after so many any slopes of the log scale."""
MOST_ITERATIONS = 200
MOST_ROUNDS = 8
REFITS = 4
"""The mixture is fitted again in so many iterations of each round, and then held."""
PATIENCE, STILL = 20, 0.01
"""The iteration also ends when, over so many steps, the outcome's coefficients have stayed within
this squared distance, in standard errors. The model of a mostly missing column can drift on."""


@dataclass(frozen=True)
class Solved:
    """The estimates, with completions whose probabilities are fixed."""

    ascent: Ascent
    chunks: tuple[Chunk, ...]
    mixture: Floats


def has_flexible_errors(
    design: Design, chunks: Sequence[Chunk], model: JointModel, distributions: str
) -> bool:
    """Whether holes could be blamed for errors that are skewed or heavy-tailed."""
    holes = np.isnan(design.values[~np.isnan(design.y)]).any()
    if distributions == "normal" or not (holes and design.distribution.least_squares):
        return False
    if distributions == "flexible":
        return True

    def statistics(post: Posterior) -> list[Floats]:
        """The residual is normal within a completion, with this mean and variance."""
        dispersion, seen = model.outcome.dispersion, ~np.isnan(post.chunk.responses[0])
        mean, variance = np.sqrt(dispersion) * post.g[1], 1 + dispersion * post.g[2]
        third = mean**3 + 3 * mean * variance
        fourth = mean**4 + 6 * mean**2 * variance + 3 * variance**2
        return [np.array([np.ones(len(seen)), third, fourth]) @ (post.weights * seen)]

    total, third, fourth = sum_over(chunks, model, statistics)[0]
    chance = 4 * np.sqrt(6 / design.n_observed)
    return bool(
        abs(third / total) > max(MOST_SKEWNESS, chance)
        or fourth / total - 3 > max(MOST_KURTOSIS, 2.5 * chance)
    )


def under_mixture(model: JointModel, mixture: Floats) -> JointModel:
    slopes = mixture[OWN:] if len(mixture) > OWN else None
    outcome = replace(model.outcome, family=MIXTURE.name, own=mixture[:OWN], scale_slopes=slopes)
    return replace(model, outcome=outcome)


def draw_completions(
    design: Design,
    model: JointModel,
    guide: JointModel | None,
    mixture: Floats,
    seed: tuple[int, ...],
    effort: tuple[int, int] = FINE,
    only: Ints | None = None,
) -> Completions:
    """Completions for every hole, placed under the mixture."""
    model = under_mixture(model, mixture)
    guide = model if guide is None else replace(guide, outcome=model.outcome, copula=model.copula)
    return complete(design, model, guide, seed, effort, only)


def fit_with_mixture(
    design: Design, normal: JointModel, guide: JointModel | None, seed: int, tolerance: float
) -> tuple[Solved, Completions]:
    """Fit the model of `normal` afresh, since its estimates may already hold a false effect."""
    copula = replace(normal.copula or Copula({}, int(design.starts[-1])), draws_all=True)
    model = start_model(design, replace(normal, copula=copula))[0]
    seen = ~np.isnan(design.y)
    terms = design.matrix()
    eta = terms @ model.slopes[: design.starts[-1]]
    eta += design.distribution.offset(design.exposure)
    mixture = MIXTURE.fit_own(design.y[seen], eta[seen], design.weights[seen], np.zeros(0))
    effort = COARSE
    for number in range(1, MOST_ROUNDS + 1):
        completions = draw_completions(design, model, guide, mixture, (seed, number), effort)
        solved = solve(completions.chunks, model, mixture, tolerance if effort == FINE else 0.05)
        before, model, mixture = model, solved.ascent.evaluation.model, solved.mixture
        if effort == FINE:
            break
        slopes = scale_slopes(design, terms, weigh(completions.chunks, model, mixture))
        if len(slopes) or len(mixture) > OWN:
            mixture = np.append(mixture[:OWN], slopes)
            mixture = _refitted(weigh(completions.chunks, model, mixture), mixture)
        move = (model.slopes - before.slopes)[: terms.shape[1]] / np.sqrt(model.outcome.dispersion)
        # Alone or together, the slopes have moved by no more than a few standard errors.
        near = np.abs(move).max() ** 2 * seen.sum() < 9 or (
            (terms @ move)[seen] ** 2
        ).sum() < 2 * len(move)
        if (number > 1 + bool(len(slopes)) and near) or number == MOST_ROUNDS - 1:
            effort = FINE
    return solved, replace(completions, chunks=solved.chunks)


def weigh(chunks: Sequence[Chunk], model: JointModel, mixture: Floats) -> list[Posterior]:
    weighing = under_mixture(model, mixture)
    return list(
        parallel_map(lambda chunk: posterior(chunk.reweighted(fixed=None), weighing), chunks)
    )


def fix(posteriors: Sequence[Posterior]) -> tuple[Chunk, ...]:
    return tuple(post.chunk.reweighted(fixed=post.probabilities) for post in posteriors)


def solve(chunks: Sequence[Chunk], model: JointModel, mixture: Floats, tolerance: float) -> Solved:
    """Alternate the mixture's weights and the ordinary M-step, until a step is negligible."""
    history: deque[tuple[Floats, Floats]] = deque(maxlen=8)
    position, lowest = np.zeros(1), np.inf
    visited: deque[Floats] = deque(maxlen=PATIENCE)
    for iteration in track(range(MOST_ITERATIONS), "EM"):
        posteriors = weigh(chunks, model, mixture)
        fixed = fix(posteriors)
        squares = [post.under(model.outcome, c) for post, c in zip(posteriors, fixed, strict=True)]
        current = evaluate_posteriors(squares, curved=iteration in (0, REFITS))
        if current.curvatures:
            m_step, curvature = MStep(current), current.curvatures[0]
        step = m_step(model, current.score)
        gain = float(current.score @ step)
        visited.append(np.append(model.outcome.flat, model.outcome.own))
        gaps = np.array(visited) - visited[-1]
        still = len(gaps) == PATIENCE and ((gaps @ curvature) * gaps).sum(axis=1).max() < STILL
        if iteration < REFITS:
            mixture = _refitted(posteriors, mixture)
        elif gain < tolerance or still:
            return Solved(Ascent(current, True, iteration), fixed, mixture)
        if iteration < REFITS or gain > 4 * lowest:
            history.clear()
        lowest = gain if not history else min(lowest, gain)
        history.append((position + 0 * step, step))
        faster = extrapolate(history)
        step = faster if np.abs(faster).max() < 30 * np.abs(step).max() else step
        step = step / max(1.0, float(np.abs(step).max()))
        while not _is_proper(model.moved(step)):
            step = step / 2
        model, position = model.moved(step), position + step
    return Solved(Ascent(current, False, MOST_ITERATIONS), fixed, mixture)


def _is_proper(model: JointModel) -> bool:
    return not len(model.block.responses) or bool(np.linalg.eigvalsh(model.block.covariance)[0] > 0)


def _refitted(posteriors: Sequence[Posterior], mixture: Floats) -> Floats:
    parts = [(post.chunk.responses[0], post.predictor[0], post.weights) for post in posteriors]
    y, eta, weights = map(np.concatenate, zip(*parts, strict=True))
    if len(mixture) > OWN:
        scales = np.concatenate([p.model.outcome.scales(p.chunk.terms) for p in posteriors])
        y, eta = y / scales, eta / scales
    seen = ~np.isnan(y)
    own = MIXTURE.fit_own(y[seen], eta[seen], weights[seen], mixture[:OWN])
    return np.append(own, mixture[OWN:])


def estimating_jacobian(
    chunks: Sequence[Chunk], model: JointModel, mixture: Floats, whole: bool
) -> Floats:
    """Minus the derivative of the estimating equation, in all parameters or in the outcome's.

    It is Louis's formula with the covariance of two scores in place of the variance of one: that
    of least squares, and the mixture's, through which the parameters move the weights.
    """
    posteriors, tilted, correction = weigh(chunks, model, mixture), [], np.zeros(())
    for post in posteriors:
        outcome, chunk = model.outcome, post.chunk
        g = outcome.distribution.integrate(chunk.responses[0], *post.predictor, outcome.own)
        tilted.append(chunk.reweighted(log_weights=chunk.log_weights + post.g[0] - g[0]))
        squares, everything = post.under(outcome, chunk), np.arange(g.shape[1])
        terms = outcome.predictors[listed_terms(post)[outcome.predictors]]
        gaps = np.column_stack([post.filled[:, terms] * (g[1] - post.g[1])[:, None], g[5]])
        gaps -= chunk.repeat(chunk.total(gaps * post.probabilities[:, None]))
        weighted = Scores.empty(squares, everything, whole=False)
        np.multiply(gaps, post.weights[:, None], out=weighted.listed)
        correction = correction + completion_scores(squares, everything, whole).products(weighted)
    jacobian = (observed_information if whole else outcome_information)(tilted, model)
    jacobian[:, : model.outcome.size] += correction
    return jacobian
