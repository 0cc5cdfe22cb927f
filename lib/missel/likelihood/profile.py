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
    posteriors = _uncertain(chunks, model.without_rivals())
    hazards = [_with_risk_sets(chunks, own) for own in model.hazards]
    return model.with_hazards(*_fitted(chunks, posteriors, hazards, model.n_regressors))


def with_baselines(
    chunks: Sequence[Chunk], model: JointModel, outcomes: Sequence[Equation]
) -> list[Equation]:
    """The same for several outcome models, which share all the rest of this one."""
    if not outcomes:
        return []
    posteriors, baseline = _uncertain(chunks, model), _with_risk_sets(chunks, outcomes[0]).baseline
    assert baseline is not None
    if len(outcomes) > 1:  # One's jumps are no start for another's.
        baseline = replace(baseline, jumps=np.zeros(0))
    return [
        _fitted(chunks, posteriors, [replace(outcome, baseline=baseline)], model.n_regressors)[0]
        for outcome in outcomes
    ]


def _with_risk_sets(chunks: Sequence[Chunk], hazard: Equation) -> Equation:
    if hazard.baseline is not None:
        return hazard
    y = by_row(chunks, (chunk.responses[0, chunk.first[:-1]] for chunk in chunks))
    order = np.argsort(np.concatenate([chunk.rows for chunk in chunks]))
    exposure = chunks[0].exposure.joined([chunk.exposure for chunk in chunks]).take(order)
    status = exposure.status(y, hazard.cause)
    return replace(hazard, baseline=hazard.distribution.baseline(status, exposure))


def _uncertain(chunks: Sequence[Chunk], model: JointModel) -> list[Posterior]:
    """The covariates' posteriors, or none if the table is complete or has completed copies."""
    known = all(chunk.is_complete or chunk.fixed is not None for chunk in chunks)
    return [] if known else _covariate_posteriors(chunks, model)


def _fitted(
    chunks: Sequence[Chunk], posteriors: Sequence[Posterior], hazards: Sequence[Equation], size: int
) -> list[Equation]:
    """The hazards of one model, which has `size` regressors, with their baselines maximised."""
    weights, baselines, priors = row_weights(chunks), [], []
    for hazard in hazards:
        slopes, baseline = hazard.padded(size)[0], hazard.baseline
        assert baseline is not None
        if posteriors:
            priors.append([_Prior.of(post, slopes) for post in posteriors])
            means = _means(chunks, priors[-1])
        else:
            means = by_row(chunks, (_by_copy(chunk, chunk.regressors @ slopes) for chunk in chunks))
        warm = posteriors and len(baseline.jumps)
        baselines.append(baseline.capping(means) if warm else baseline.given(means, weights))
    if posteriors:
        integrals = partial(_integrals, chunks, priors, hazards[0])
        whole = Baseline.stacked(baselines).maximised(integrals, np.tile(weights, len(hazards)))
        baselines = whole.unstacked(baselines)
    return [replace(own, baseline=b) for own, b in zip(hazards, baselines, strict=True)]


def _by_copy(chunk: Chunk, by_completion: Floats) -> Floats:
    return by_completion if chunk.one_each else by_completion.reshape(len(chunk.rows), -1)


def linear_predictors(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """Each row's, averaged over its holes given its other covariates and not its outcome."""
    posteriors = _covariate_posteriors(chunks, model.without_rivals())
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
    chunks: Sequence[Chunk],
    priors: Sequence[Sequence[_Prior]],
    outcome: Equation,
    baseline: Baseline,
) -> tuple[Floats, Floats, Floats]:
    """`priors` are by cause and chunk. Competing causes are independent given a completion, since
    it then leaves them no holes."""
    count = len(priors)
    shifts, statuses = baseline.shifts.reshape(count, -1), baseline.status.reshape(count, -1)

    def integrate(c: int) -> Floats:
        chunk, g = chunks[c], []
        for k, prior in enumerate(own[c] for own in priors):
            y = chunk.repeat(statuses[k, chunk.rows]) if k else chunk.responses[0]
            mean = prior.mean + chunk.repeat(shifts[k, chunk.rows])
            g.append(outcome.distribution.integrate(y, mean, prior.variance, outcome.own))
        values, shares = normalise(chunk, sum((own[0] for own in g), priors[0][c].log_weights))
        found = np.zeros((len(values), count, 2 + count))
        found[:, 0, 0], spreads = values, []
        for k, own in enumerate(g):
            found[:, k, 1] = slopes = chunk.total(shares * own[1])
            spreads.append(own[1] - chunk.repeat(slopes))
            for other, spread in enumerate(spreads):
                second = spread * spreads[k] + (own[2] if other == k else 0.0)
                found[:, k, 2 + other] = found[:, other, 2 + k] = -chunk.total(shares * second)
        return found

    found = _by_cause(by_row(chunks, parallel_map(integrate, range(len(chunks)))))
    return found[:, 0] + baseline.constants, found[:, 1], found[:, 2:]


def _by_cause(found: Floats) -> Floats:
    """From an array by row, cause and column to one with the rows of a stacked baseline."""
    return found.swapaxes(0, 1).reshape(-1, found.shape[2])


def _in_offset(post: Posterior, hazard: Equation) -> tuple[Floats, Floats]:
    """Each completion's score in its offset, and minus the curvature."""
    if not hazard.cause:
        return post.g[1], -post.g[2]
    assert hazard.baseline is not None
    chunk, slopes = post.chunk, hazard.padded(post.model.n_regressors)[0]
    status = chunk.repeat(hazard.baseline.status[chunk.rows])
    eta = chunk.matrix.times(slopes) + chunk.offset(hazard)
    return hazard.distribution.derivatives(status, eta, hazard.own)[1:]


@dataclass(frozen=True)
class OffsetInformation:
    """What ties some parameters to a baseline, which may be stacked: each row's information between
    them and its offset."""

    baseline: Baseline
    weights: Floats
    cross: Floats
    """Weighted, with a column for each parameter."""
    slopes: Floats
    """Each row's score in its offset."""
    intercepts: Sequence[int] = (0,)
    """Each cause's, among the parameters."""

    @classmethod
    def expected(cls, chunks: Sequence[Chunk], hazard: Equation) -> Self:
        """Room for `record` to fill, for the M-step in one hazard's coefficients."""
        assert hazard.baseline is not None
        weights = row_weights(chunks)
        cross = np.empty((len(weights), hazard.size))
        return cls(hazard.baseline, weights, cross, np.empty(len(weights)))

    def record(self, post: Posterior, hazard: Equation) -> None:
        chunk, regressors = post.chunk, post.filled.take(hazard.predictors, axis=1)
        slopes, curvatures = _in_offset(post, hazard)
        self.cross[chunk.rows] = chunk.total(regressors * (post.weights * curvatures)[:, None])
        self.slopes[chunk.rows] = chunk.total(post.probabilities * slopes)

    @classmethod
    def observed(
        cls,
        chunks: Sequence[Chunk],
        model: JointModel,
        scores: Callable[[Posterior], Floats],
        intercepts: Sequence[int],
    ) -> Self | None:
        """From the rows' `scores`, which hold the intercepts of so many of the model's hazards. To
        move an intercept is to move every row's offset. None for a model without a baseline."""
        hazards = model.hazards[: len(intercepts)]
        if not (baselines := [own.baseline for own in hazards if own.baseline is not None]):
            return None

        def moved(k: int, step: float) -> JointModel:
            own = list(model.hazards)
            own[k] = own[k].moved(step * (np.arange(own[k].size) == 0))
            return model.with_hazards(*own)

        def differences(chunk: Chunk) -> Floats:
            found = []
            for k, place in enumerate(intercepts):
                down, up = (scores(posterior(chunk, moved(k, step))) for step in (-STEP, STEP))
                cross = (down - up) * (chunk.weights / (2 * STEP))[:, None]
                found.append(np.column_stack([(down[:, place] + up[:, place]) / 2, cross]))
            return np.stack(found, axis=1)

        found = _by_cause(by_row(chunks, parallel_map(differences, chunks)))
        weights = np.tile(row_weights(chunks), len(hazards))
        return cls(Baseline.stacked(baselines), weights, found[:, 1:], found[:, 0], intercepts)

    def lost(self) -> Floats:
        return self.baseline.lost_information(
            self.cross, self.slopes, self.weights, self.intercepts
        )

    def nuisance_scores(self) -> Floats:
        return self.baseline.nuisance_scores(self.cross, self.slopes, self.weights, self.intercepts)


def efficient_scores(
    chunks: Sequence[Chunk], model: JointModel, scores: Callable[[Posterior], Floats]
) -> Floats:
    """The rows' `scores`, less what any baseline's account for: Cox's score residuals."""

    def after_intercepts(post: Posterior) -> Floats:
        slopes = (post.probabilities * _in_offset(post, own)[0] for own in post.model.hazards)
        return np.column_stack([*map(post.chunk.total, slopes), scores(post)])

    own = by_row(chunks, parallel_map(lambda chunk: scores(posterior(chunk, model)), chunks))
    tied = OffsetInformation.observed(chunks, model, after_intercepts, range(len(model.hazards)))
    return own if tied is None else own - tied.nuisance_scores()[:, len(model.hazards) :]
