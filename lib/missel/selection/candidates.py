"""Turn fitted joint models into a ModelPath, with the criteria that need the joint likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import log, nan

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.fit import JointFit, log_jacobian
from missel.likelihood.model import JointModel
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath, default_gamma
from missel.prediction.outcomes import outcome_log_likelihoods
from missel.selection.effective_df import extra_df, missing_odds
from missel.selection.prices import Prices
from missel.selection.q_function import q_values


@dataclass(frozen=True)
class Fitted:
    """A candidate before it is scored."""

    support: tuple[int, ...]
    model: JointModel
    log_likelihood: float
    """Observed, on the inside scale."""
    strength: float = nan
    source: str = "path"
    converged: bool = True
    scores: dict[str, float] = field(default_factory=dict)
    kept: dict[str, Floats] = field(default_factory=dict)


def empty_path(design: Design, options: Options) -> ModelPath:
    """A regression's path with its counts and no candidates yet."""
    n, gamma = design.distribution.sample_size(design.y), options.ebic_gamma
    # The pairwise method has complete rows only, but its sandwich is cautious enough.
    complete = options.method != "pairwise" and not np.isnan(design.values).any()
    gamma = default_gamma(n, design.n_choices, complete) if gamma is None else gamma
    # EBIC's term for the number of models stops rising at half of the candidates. With groups,
    # log n is too small a price to stand alone, so the term is made to rise up to the full model.
    choices = design.n_choices * (2 if design.has_random_intercept else 1)
    return ModelPath((), n, choices, gamma, len(design.keep))


def joint_path(
    design: Design, fit: JointFit, options: Options, models: Sequence[Fitted]
) -> ModelPath:
    """The path of these models, smallest first, each with its IC_Q and GCV."""
    counts = empty_path(design, options)
    prices, odds = Prices.of(design, counts, fit.design_effects), missing_odds(design)
    jacobian, size = log_jacobian(design), int(design.layout.starts[-1])
    supports = [np.array(fitted.support, dtype=np.int64) for fitted in models]
    dfs = [
        design.n_coefficients(support) + extra_df(design, fitted.model, odds)
        for fitted, support in zip(models, supports, strict=True)
    ]
    # IC_Q and GCV would take random intercepts as known.
    further = [] if design.has_random_intercept else _icq_and_gcv(fit, models, dfs, counts.n)
    candidates = []
    for k, (fitted, support, df) in enumerate(zip(models, supports, dfs, strict=True)):
        scores = (further[k] if further else {}) | fitted.scores
        plain, raised = (own.complexity(df, len(support)) for own in (counts, prices.counts))
        for name in prices.surcharges:
            usual = scores.get(name, plain[name] - 2 * (fitted.log_likelihood + jacobian))
            scores[name] = usual + raised[name] - plain[name] + prices.surcharge(name, support)
        if further:
            scores["icq"] += prices.surcharge("bic", support)
        candidates.append(
            Candidate(
                support,
                fitted.model.slopes[:size],
                df,
                fitted.log_likelihood + jacobian,
                fitted.strength,
                fitted.source,
                fitted.converged,
                scores,
                fitted.kept,
            )
        )
    candidates.sort(key=lambda c: (c.degrees_of_freedom, -c.log_likelihood))
    return replace(counts, candidates=tuple(candidates), is_likelihood=fit.objective.is_likelihood)


def _icq_and_gcv(
    fit: JointFit, models: Sequence[Fitted], dfs: Sequence[float], n: float
) -> list[dict[str, float]]:
    design, family, seen = fit.design, fit.design.distribution, fit.design.has_outcome
    expected = q_values(fit.chunks, fit.model, [one.model for one in models]) + log_jacobian(design)
    _, covariates = outcome_log_likelihoods(fit.chunks, fit.model, [])
    saturated = float(
        design.weights[seen] @ family.saturated(design.y[seen], fit.model.outcome.own)
    )
    scores = []
    for fitted, df, q in zip(models, dfs, expected, strict=True):
        if design.outcome is not None and family.least_squares:
            deviance = fitted.model.outcome.dispersion * design.outcome.scale**2
        else:
            deviance = 2 * (saturated + covariates - fitted.log_likelihood) / n
        scores.append(
            {"icq": float(df * log(n) - 2 * q), "gcv": deviance / max(1 - df / n, 1e-6) ** 2}
        )
    return scores
