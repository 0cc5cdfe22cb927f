"""An outcome with a baseline hazard, which every evaluation of the likelihood maximises out.

The score at that maximum is the profile likelihood's, so EM and the searches never see the jumps.
Only the curvature and the rows' scores need a correction.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.families.cox.baseline import Baseline
from missel.likelihood.estep.exact import Chunk, Posterior, posterior
from missel.likelihood.estep.outcome import normalise
from missel.likelihood.model import Equation, JointModel
from missel.runtime import parallel_map

STEP = 1e-4
"""Of the central differences in the offset."""


class _Prior(NamedTuple):
    """Each completion's linear predictor and log weight, before the outcome is seen."""

    mean: Floats
    variance: Floats
    log_weights: Floats

    @classmethod
    def of(cls, post: Posterior, slopes: Floats) -> Self:
        chunk, inside = post.chunk, slopes[post.model.block.responses]
        variance = chunk.repeat(chunk.holes.times(post.covariances, inside) @ inside)
        return cls(post.filled @ slopes, variance, post.log_prior)


def by_row(chunks: Sequence[Chunk], parts: Iterable[Floats]) -> Floats:
    """Join arrays that have an entry for each of a chunk's rows, in the design's order."""
    joined = np.zeros(0)
    for chunk, part in zip(chunks, parts, strict=True):
        if not len(joined):
            joined = np.empty((sum(len(c.rows) for c in chunks), *part.shape[1:]))
        joined[chunk.rows] = part
    return joined


def over_rows(
    design: Design, posteriors: Iterable[Posterior], statistics: Callable[[Posterior], Floats]
) -> Floats:
    """The same for statistics of posteriors, which need not all be held at once."""
    joined = np.zeros(0)
    for post in posteriors:
        part = statistics(post)
        joined = joined if len(joined) else np.empty((len(design.y), *part.shape[1:]))
        joined[post.chunk.rows] = part
    return joined


def row_weights(chunks: Sequence[Chunk]) -> Floats:
    return by_row(chunks, (chunk.weights for chunk in chunks))


def with_baseline(chunks: Sequence[Chunk], model: JointModel) -> JointModel:
    """The model with the baseline that suits its other parameters best, if it has one."""
    if not model.outcome.distribution.has_baseline:
        return model
    return replace(model, outcome=with_baselines(chunks, model, [model.outcome])[0])


def with_baselines(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> list[Equation]:
    """The same for several outcome models, which share this model of the covariates."""
    weights, baseline = row_weights(chunks), outcomes[0].baseline if outcomes else None
    if baseline is None:
        status = by_row(chunks, (chunk.responses[0, chunk.first[:-1]] for chunk in chunks))
        order = np.argsort(np.concatenate([chunk.rows for chunk in chunks]))
        exposure = chunks[0].exposure.joined([chunk.exposure for chunk in chunks]).take(order)
        baseline = model.outcome.distribution.baseline(status, exposure)
    complete, fitted = all(chunk.is_complete for chunk in chunks), []
    posteriors = [] if complete else _covariate_posteriors(chunks, model)
    for outcome in outcomes:
        slopes = outcome.padded(model.n_regressors)[0]
        if complete:
            baseline = baseline.given(
                by_row(chunks, (c.regressors @ slopes for c in chunks)), weights
            )
        else:
            priors = [_Prior.of(post, slopes) for post in posteriors]
            means, fresh = _means(chunks, priors), len(outcomes) > 1 or not len(baseline.jumps)
            baseline = baseline.given(means, weights) if fresh else baseline.capping(means)
            baseline = baseline.maximised(partial(_integrals, chunks, priors, outcome), weights)
        fitted.append(replace(outcome, baseline=baseline))
    return fitted


def linear_predictors(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """Each row's, averaged over its holes given its other covariates and not its outcome."""
    posteriors = _covariate_posteriors(chunks, model)
    return _means(chunks, [_Prior.of(post, model.slopes) for post in posteriors])


def _covariate_posteriors(chunks: Sequence[Chunk], model: JointModel) -> list[Posterior]:
    """Only their covariates' half is used. An outcome without slopes needs no quadrature."""
    blind = model.restricted(np.zeros(1, np.int64))
    return list(parallel_map(lambda chunk: posterior(chunk, blind), chunks))


def _means(chunks: Sequence[Chunk], priors: Sequence[_Prior]) -> Floats:
    means = (
        chunk.total(normalise(chunk, prior.log_weights)[1] * prior.mean)
        for chunk, prior in zip(chunks, priors, strict=True)
    )
    return by_row(chunks, means)


def _integrals(
    chunks: Sequence[Chunk], priors: Sequence[_Prior], outcome: Equation, baseline: Baseline
) -> tuple[Floats, Floats, Floats]:
    def integrate(k: int) -> Floats:
        chunk, prior = chunks[k], priors[k]
        mean = prior.mean + chunk.repeat(baseline.shifts[chunk.rows])
        g = outcome.distribution.integrate(chunk.responses[0], mean, prior.variance, outcome.own)
        values, shares = normalise(chunk, prior.log_weights + g[0])
        slopes = chunk.total(shares * g[1])
        curvatures = -chunk.total(shares * (g[2] + (g[1] - chunk.repeat(slopes)) ** 2))
        return np.column_stack([values, slopes, curvatures])

    values, slopes, curvatures = by_row(chunks, parallel_map(integrate, range(len(chunks)))).T
    return values + baseline.constants, slopes, curvatures


@dataclass(frozen=True)
class OffsetInformation:
    """What ties some parameters to the baseline: each row's information between them and its
    offset. Both constructors give None for a model without a baseline."""

    baseline: Baseline
    weights: Floats
    cross: Floats
    """Weighted, with a column for each parameter. The intercept's comes first."""
    slopes: Floats
    """Each row's score in its offset."""

    @classmethod
    def expected(cls, chunks: Sequence[Chunk], model: JointModel) -> Self | None:
        """Room for `record` to fill, for the M-step in the outcome's coefficients."""
        if model.outcome.baseline is None:
            return None
        weights = row_weights(chunks)
        cross = np.empty((len(weights), model.outcome.size))
        return cls(model.outcome.baseline, weights, cross, np.empty(len(weights)))

    def record(self, post: Posterior) -> None:
        chunk, regressors = post.chunk, post.filled.take(post.model.outcome.predictors, axis=1)
        self.cross[chunk.rows] = chunk.total(regressors * (-post.weights * post.g[2])[:, None])
        self.slopes[chunk.rows] = chunk.total(post.probabilities * post.g[1])

    @classmethod
    def observed(
        cls, chunks: Sequence[Chunk], model: JointModel, scores: Callable[[Posterior], Floats]
    ) -> Self | None:
        """From the rows' `scores`. To move the intercept is to move every row's offset."""
        if model.outcome.baseline is None:
            return None
        step = STEP * (np.arange(model.outcome.size) == 0)
        ends = [replace(model, outcome=model.outcome.moved(move)) for move in (-step, step)]

        def differences(chunk: Chunk) -> Floats:
            down, up = (scores(posterior(chunk, end)) for end in ends)
            cross = (down - up) * (chunk.weights / (2 * STEP))[:, None]
            return np.column_stack([(down[:, 0] + up[:, 0]) / 2, cross])

        found = by_row(chunks, parallel_map(differences, chunks))
        return cls(model.outcome.baseline, row_weights(chunks), found[:, 1:], found[:, 0])

    def lost(self) -> Floats:
        return self.baseline.lost_information(self.cross, self.slopes, self.weights)


def efficient_scores(
    chunks: Sequence[Chunk], model: JointModel, scores: Callable[[Posterior], Floats]
) -> Floats:
    """The rows' `scores`, less what any baseline's account for: Cox's score residuals."""

    def after_intercept(post: Posterior) -> Floats:
        return np.column_stack([post.chunk.total(post.probabilities * post.g[1]), scores(post)])

    own = by_row(chunks, parallel_map(lambda chunk: scores(posterior(chunk, model)), chunks))
    if (tied := OffsetInformation.observed(chunks, model, after_intercept)) is None:
        return own
    return own - tied.baseline.nuisance_scores(tied.cross, tied.slopes, tied.weights)[:, 1:]
