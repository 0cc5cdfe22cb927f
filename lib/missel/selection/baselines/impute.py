"""Impute, then select (Shi, 2012, section 3.3.2), by a majority vote and Rubin's (1987) rules."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import inf, nan

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import BarnardRubin, DegreesOfFreedom, Estimates
from missel.families.cox.baseline import Baseline
from missel.families.gaussian import LOG_2PI
from missel.families.glm import fit_glm_and_own
from missel.likelihood.covariates.layout import RegressorLayout
from missel.likelihood.fit import JointFit, log_jacobian
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.model import Equation
from missel.likelihood.objective import Leverage
from missel.likelihood.separation import ridge_matrix, separating_regressors
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.selection.baselines.gibbs import canonical
from missel.selection.baselines.imputers import IMPUTERS
from missel.selection.candidates import empty_path
from missel.selection.final import FinalFit
from missel.selection.neighbours import Support
from missel.selection.quadratic import Penalised, one_step_path

CRITERIA = ("ebic", "bic", "aic")


@dataclass(frozen=True)
class _Response:
    """The rows that have an outcome."""

    y: Floats
    offset: Floats | float | Baseline
    own: Floats
    """First values of the family's own parameters."""


@dataclass(frozen=True)
class _Fit:
    """A regression on one completed table."""

    slopes: Floats
    """Of all regressors, regressor by regressor."""
    own: Floats
    """The family's own parameters."""
    information: Floats
    """On the model's coefficients, and then on the own parameters but for least squares, which has
    it at a dispersion of 1."""
    dispersion: float
    log_likelihood: float
    unbounded: Ints
    converged: bool


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    """Each criterion picks a model in every table, and only the winner of its vote gets its score.

    The other candidates, for cross-validation, take the columns in the order of their votes.
    """
    counts, tables = empty_path(design, options), _Tables(design, options)
    votes, sizes = {name: Counter[int]() for name in CRITERIA}, Counter[int]()
    for x in track(tables, "Selecting in each table", len(tables)):
        fits = _path(design, x, tables.response, options)
        sizes.update(g for support in fits for g in support)
        for name, tally in votes.items():
            scores = {
                s: _scores(design, counts, s, f.log_likelihood)[name] for s, f in fits.items()
            }
            tally.update(min(scores, key=scores.__getitem__))
    winners = {
        name: tuple(sorted(g for g, count in tally.items() if 2 * count > len(tables)))
        for name, tally in votes.items()
    }
    free = sorted(
        set(range(design.n_terms)) - set(design.keep),
        key=lambda g: (-votes["bic"][g], -sizes[g], design.names[g]),
    )
    nested = [tuple(sorted([*design.keep, *free[:size]])) for size in range(len(free) + 1)]
    jacobian = log_jacobian(design.take_columns(np.zeros(0, dtype=np.int64)))
    supports = sorted({*nested, *winners.values()}, key=lambda s: (len(s), s))
    by_table = [
        [
            replace(one, information=np.zeros(0))
            for one in _fits(design, x, tables.response, supports)
        ]
        for x in track(tables, "Pooling", len(tables))
    ]
    candidates = []
    for support, *pooled in zip(supports, *by_table, strict=True):
        value = float(np.mean([one.log_likelihood for one in pooled])) + jacobian
        own = _scores(design, counts, support, value)
        candidates.append(
            Candidate(
                np.array(support, dtype=np.int64),
                np.mean([one.slopes for one in pooled], axis=0),
                design.n_coefficients(np.array(support)),
                value,
                source="vote" if support in winners.values() else "by votes",
                converged=all(one.converged for one in pooled),
                scores={k: own[k] if support == won else nan for k, won in winners.items()},
            )
        )
    shares = {k: [votes[k][g] / len(tables) for g in range(design.n_terms)] for k in CRITERIA}
    details = {"votes": pd.DataFrame({"column": design.names, **shares})}
    return replace(counts, candidates=tuple(candidates), details=details)


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> FinalFit:
    """Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""
    terms, regressors = candidate.support, design.layout.regressors_of(candidate.support)
    tables = _Tables(design, options)
    fits = [_final_fit(design, x, tables.response, tuple(terms)) for x in tables]
    m, gaussian = len(fits), design.distribution.least_squares
    residual_df = max(design.n_observed - len(regressors), 1)
    slopes = np.array([one.slopes for one in fits])
    shown = len(fits[0].own) * design.distribution.tabulates_own
    estimates = np.array([np.append(one.slopes[regressors], one.own[:shown]) for one in fits])
    within = np.mean([_covariance(design, one, estimates.shape[1]) for one in fits], axis=0)
    within = within * (design.n_observed / residual_df if gaussian else 1.0)
    deviations = estimates - estimates.mean(axis=0)
    between = (1 + 1 / m) * deviations.T @ deviations / max(m - 1, 1)
    mean, pooled = estimates.mean(axis=0), slopes.mean(axis=0)
    freedom = DegreesOfFreedom(residual_df if gaussian else inf)
    if m > 1:
        freedom = BarnardRubin(residual_df, imputations=m, between=between, total=within + between)
    final = Estimates.of(design, terms, mean, within + between, freedom)
    notes, details = _on_separation(design, fits), {}
    if isinstance(freedom, BarnardRubin):
        share, df = freedom.shares(final.units.matrix), freedom.of(final.units.matrix)[0]
        columns = {
            "term": final.units.rows.index,
            "share_from_missing": share,
            "degrees_of_freedom": df,
        }
        details["pooling"] = pd.DataFrame(columns)
    elif tables.holes.any():
        message = (
            "One imputation cannot measure what the missing values hide, so the standard errors "
            "are too small. Raise 'imputations'."
        )
        notes.append(Note("caution", (), message))
    converged, own = all(one.converged for one in fits), np.mean([one.own for one in fits], axis=0)
    return FinalFit(final, pooled, converged, tuple(notes), details, own=own)


def _final_fit(design: Design, x: Floats, response: _Response, support: Support) -> _Fit:
    """Where the family's variance is known to be wrong, its information is the sandwich's."""
    fit, family = _fit(design, x, response, support), design.distribution
    if not family.needs_sandwich or len(fit.unbounded):
        return fit
    _, slopes, curvatures = family.derivatives(response.y, x @ fit.slopes, fit.own)
    used = x[:, design.regressors_of(np.array(support))]
    influences = used * slopes[:, None] @ np.linalg.inv(fit.information)
    leverage = Leverage(used, curvatures[:, None, None], 0 * fit.information)
    return replace(fit, information=np.asarray(np.linalg.inv(sandwich(influences, None, leverage))))


def _covariance(design: Design, fit: _Fit, size: int) -> Floats:
    """Of the first `size` parameters, the others being estimated too."""
    scale = fit.dispersion if design.distribution.least_squares else 1.0
    return scale * np.linalg.inv(fit.information)[:size, :size]


def _on_separation(design: Design, fits: Sequence[_Fit]) -> list[Note]:
    separating = [one.unbounded for one in fits if len(one.unbounded)]
    if not separating:
        return []
    names = RegressorLayout.of(design).owners(np.unique(np.concatenate(separating)))
    message = (
        f"In {len(separating)} of the {len(fits)} completed tables the data do not bound the "
        f"effect of {quote_names(names) or 'the intercept'}. A weak ridge keeps it finite, so read "
        "its direction and not its size."
    )
    return [Note("regularised", names, message, grave=True)]


class _Tables:
    """The completed regressors of the rows that have an outcome.

    The others help to impute and are then left out, as their drawn outcomes would add only noise
    (von Hippel, 2007). A table with nothing to fill counts once.
    """

    def __init__(self, design: Design, options: Options) -> None:
        ordered, _, self._rotation = canonical(design)
        seen, count = ~np.isnan(ordered.y), options.imputations
        missing = np.isnan(ordered.values[seen]).repeat(np.diff(ordered.starts), axis=1)
        exposure = ordered.exposure.take(seen)
        assert design.outcome is not None
        y, family = ordered.y[seen], design.distribution
        own = family.first_own(y, np.ones(len(y)), design.outcome)
        offset = family.baseline(y, exposure) if family.has_baseline else exposure.offset
        self.response = _Response(y, offset, own)
        self.holes = np.pad(missing, ((0, 0), (1, 0)))
        self._x, self._fills = ordered.matrix()[seen], [np.zeros(0)]
        if self.holes.any():
            drawn = IMPUTERS[options.imputer](ordered, np.random.default_rng(options.seed))
            self._fills = [
                x[seen][self.holes] for x in track(islice(drawn, count), "Imputing", count)
            ]

    def __len__(self) -> int:
        return len(self._fills)

    def __iter__(self) -> Iterator[Floats]:
        for cells in self._fills:
            self._x[self.holes] = cells
            yield self._x @ self._rotation.T


def _path(design: Design, x: Floats, response: _Response, options: Options) -> dict[Support, _Fit]:
    """The supports on one table's penalised path, smallest first, refitted without the penalty."""
    full = _fit(design, x, response, tuple(range(design.n_terms)))
    penalised = Penalised.of(design.layout, full.slopes, full.dispersion, options)
    information = np.asarray(np.linalg.inv(_covariance(design, full, len(full.slopes))))
    points = one_step_path(penalised, information, full.slopes, None)
    supports = sorted(points, key=len)
    return dict(zip(supports, _fits(design, x, response, supports), strict=True))


def _fits(
    design: Design, x: Floats, response: _Response, supports: Sequence[Support]
) -> list[_Fit]:
    fits: list[_Fit] = []
    for support in supports:
        fits.append(_fit(design, x, response, support, fits[-1] if fits else None))
    return fits


def _scores(design: Design, counts: ModelPath, support: Support, value: float) -> dict[str, float]:
    costs = counts.complexity(design.n_coefficients(np.array(support)), len(support))
    return {name: cost - 2 * value for name, cost in costs.items()}


def _fit(
    design: Design, x: Floats, response: _Response, support: Support, near: _Fit | None = None
) -> _Fit:
    """The MLE, with a weak ridge if the table separates."""
    regressors, slopes = (
        design.regressors_of(np.array(support)),
        np.zeros((x.shape[1], design.width)),
    )
    used, y, offset = x[:, regressors], response.y, response.offset
    fresh = slopes[regressors].T if design.width > 1 else None
    start, own = fresh, response.own
    if near is not None:
        start, own = near.slopes.reshape(slopes.shape)[regressors].T, near.own
        start = start if design.width > 1 else start[0]
    fit = fit_glm_and_own(used, y, design.family, 0.0, start, own, offset)
    equation = Equation(
        0, design.family, np.arange(len(regressors)), np.atleast_2d(fit.coefficients)
    )
    unbounded = regressors[separating_regressors(equation, fit.information, used.T @ used / len(y))]
    if len(unbounded):
        ridge = ridge_matrix(design, x.shape[1])[regressors][:, regressors]
        fit = fit_glm_and_own(used, y, design.family, ridge, fresh, response.own, offset)
    slopes[regressors], own, value = np.atleast_2d(fit.coefficients).T, fit.own, fit.log_likelihood
    if design.distribution.least_squares and not isinstance(offset, Baseline):
        eta = used @ fit.coefficients + offset
        own = design.distribution.fit_own(y, eta, np.ones(len(y)), own)
        value = -len(y) * (own[0] + LOG_2PI + 1) / 2
    dispersion = design.distribution.dispersion(own)
    by_regressor = np.arange(len(fit.information)).reshape(design.width, -1).ravel("F")
    information = fit.information[by_regressor[:, None], by_regressor]
    return _Fit(
        slopes.ravel(), own, information, dispersion, float(value), unbounded, fit.converged
    )
