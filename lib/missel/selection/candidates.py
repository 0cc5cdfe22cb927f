"""Turn fitted joint models into a ModelPath, with the criteria that need the joint likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import log, nan

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.effective_df import extra_df, missing_odds
from missel.likelihood.fit import JointFit, log_jacobian
from missel.likelihood.model import JointModel
from missel.likelihood.outcomes import outcome_log_likelihoods
from missel.likelihood.q_function import q_values
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath, default_gamma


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


def with_effects(counts: ModelPath, effects: Floats | None) -> ModelPath:
    """The counts whose extra EBIC term grows with the groups' typical design effect."""
    if effects is None or not len(effects):
        return counts
    return replace(counts, gamma=counts.gamma * float(np.median(effects)))


def group_level_savings(design: Design) -> dict[str, Floats]:
    """By criterion and group, with a last zero: the price that is saved by counting groups of rows,
    and not rows, for what is constant in them (Delattre, Lavielle and Poursat, 2014).

    Among few groups a likelihood ratio runs above its chi-square. EBIC allows for that by about
    Bartlett's factor for one such column.
    """
    if not design.has_random_intercept:
        return {}
    count, terms = design.n_informative_groups, np.diff(design.starts) * design.group_level
    prices = {"bic": log(count), "ebic": log(count) * count / (count - 3)}
    return {
        name: np.append(terms * (log(design.n_observed) - price), 0.0)
        for name, price in prices.items()
    }


def joint_path(
    design: Design, fit: JointFit, options: Options, models: Sequence[Fitted]
) -> ModelPath:
    """The path of these models, smallest first, each with its IC_Q and GCV."""
    counts = empty_path(design, options)
    n, jacobian, size = counts.n, log_jacobian(design), int(design.layout.starts[-1])
    expected = q_values(fit.chunks, fit.model, [fitted.model for fitted in models]) + jacobian
    _, covariates = outcome_log_likelihoods(fit.chunks, fit.model, [])
    seen = ~np.isnan(design.y)
    saturated = float(
        design.weights[seen] @ design.distribution.saturated(design.y[seen], fit.model.outcome.own)
    )
    candidates, odds, savings = [], missing_odds(design), group_level_savings(design)
    for fitted, q in zip(models, expected, strict=True):
        support = np.array(fitted.support, dtype=np.int64)
        df = design.n_coefficients(support) + extra_df(design, fitted.model, odds)
        if design.outcome is not None and design.distribution.least_squares:
            deviance = fitted.model.outcome.dispersion * design.outcome.scale**2
        else:
            deviance = 2 * (saturated + covariates - fitted.log_likelihood) / n
        scores = {"icq": float(df * log(n) - 2 * q), "gcv": deviance / max(1 - df / n, 1e-6) ** 2}
        scores |= fitted.scores
        for name, saved in savings.items():
            cost = counts.complexity(df, len(support))[name] - saved[support].sum()
            scores[name] = float(cost - 2 * (fitted.log_likelihood + jacobian))
        if (effects := fit.design_effects) is not None:
            # Raising a group's price is the same as scaling down what it gains in likelihood.
            more = float((effects - 1)[support] @ np.diff(design.layout.starts)[support])
            plain = counts.complexity(df, len(support))
            raised = with_effects(counts, effects).complexity(df + more, len(support))
            for name, cost in plain.items():
                usual = scores.get(name, cost - 2 * (fitted.log_likelihood + jacobian))
                scores[name] = usual + raised[name] - cost
            scores["icq"] += more * log(n)
        if design.has_random_intercept:  # These two would take the intercepts as known.
            del scores["icq"], scores["gcv"]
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
    return replace(counts, candidates=tuple(candidates))
