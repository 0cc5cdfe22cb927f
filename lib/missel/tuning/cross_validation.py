"""Cross-validation of a regression by the held-out observed likelihood.

Each fold repeats the screening, the fit and the path. What is tuned is the size of the model.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.design.folds import make_folds
from missel.likelihood.fit import log_jacobian
from missel.likelihood.groups.start import fit_covariates
from missel.likelihood.model import JointModel
from missel.options.analysis import Options
from missel.path import ModelPath
from missel.prediction.outcomes import with_own_refitted
from missel.prediction.predictor import build_predictor
from missel.runtime import track
from missel.selection.search import RegressionSearch
from missel.selection.steps import joint_fit_for, trace


def cross_validate(design: Design, path: ModelPath, options: Options) -> Floats:
    """Minus twice the held-out log-likelihood of the outcome, for the best model of each size."""
    folds = make_folds(design, options)
    leaders = _leaders(path)
    sizes = np.array([path.candidates[k].degrees_of_freedom for k in leaders])
    scores = np.full(len(path.candidates), np.nan)
    scores[leaders] = 0.0
    for fold in track(range(folds.max() + 1), "Cross-validation", int(folds.max()) + 1):
        held = folds == fold
        own_sizes, values = _held_out(design, held, options)
        nearest = np.maximum(np.searchsorted(own_sizes, sizes, side="right") - 1, 0)
        scores[leaders] -= 2 * values[nearest] * design.weights[held].mean()
    return scores - 2 * log_jacobian(design.take_columns(np.zeros(0, dtype=np.int64)))


def _leaders(path: ModelPath) -> list[int]:
    """The candidates that fit better than every smaller one, smallest first."""
    candidates, leaders = path.candidates, list[int]()
    keys = [(c.degrees_of_freedom, -c.log_likelihood) for c in candidates]
    for k in sorted(range(len(keys)), key=keys.__getitem__):
        if not leaders or candidates[k].log_likelihood > candidates[leaders[-1]].log_likelihood:
            leaders.append(k)
    return leaders


def _held_out(whole: Design, held: Bools, options: Options) -> tuple[Floats, Floats]:
    """The sizes of the training path's leaders, and their log-likelihoods on the test rows."""
    traced, test = trace(whole.take_rows(~held), options), whole.take_rows(held)
    leaders = [traced.path.candidates[k] for k in _leaders(traced.path)]
    used = np.unique(np.concatenate([candidate.support for candidate in leaders]))
    design, fit, regressors = joint_fit_for(traced, used, options)
    sizes = np.array([candidate.degrees_of_freedom for candidate in leaders])
    columns = np.array([test.places[column.name] for column in design.columns], dtype=np.int64)
    if design.has_random_intercept:
        search = RegressionSearch(design, fit, traced.path)
        supports = [tuple(candidate.support.tolist()) for candidate in leaders]
        for support, candidate in zip(supports, leaders, strict=True):
            search.refit(support, fit.model, candidate.estimates)
        hidden = np.where(held, whole.y, np.nan)
        test = replace(whole.take_columns(columns), derived=design.derived, y=hidden)
        models = [search.refits[support].model for support in supports]
        return sizes, _of_held_out_groups(test, options, models)
    every_regressor = np.arange(design.starts[-1])
    outcomes = [fit.model.outcome.on(every_regressor, c.estimates[regressors]) for c in leaders]
    outcomes = with_own_refitted(fit.chunks, fit.model, outcomes)
    predictor = build_predictor(fit, np.arange(design.n_terms), fit.model.slopes, options)
    test = replace(test.take_columns(columns), derived=design.derived)
    return sizes, predictor.log_likelihoods(test, outcomes)


def _of_held_out_groups(design: Design, options: Options, models: Sequence[JointModel]) -> Floats:
    """The log-likelihood of the design's outcomes given its observed covariates, under the outcome
    and the covariance of each model. The covariates' own model is fitted without the outcome."""
    groups, own = fit_covariates(design, options.distributions, options.seed)
    return np.array([groups.outcome_log_likelihood(own, model) for model in models])
