"""The steps of GEMS for a regression (Xu, Shang, Tang, Shan and Tian, sections 3 and 4.2).

The criterion is the EBIC of all observed cells, under the forest and the regression together. It is
computed exactly, and a step is taken only if it does not rise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp

import numpy as np

from missel.design.design import Design
from missel.path import ModelPath
from missel.screening.problem import ebic_search
from missel.screening.search import explore, start_size
from missel.selection.gems.forest import choose_forest, fit_forest, independent_moments
from missel.selection.gems.moments import expected_moments
from missel.selection.gems.outcome import (
    SMALLEST_DISPERSION,
    ObservedFit,
    ObservedModel,
    observed_model,
)
from missel.solvers.sparse import WideModel
from missel.solvers.stepwise import StepwiseSearch

PROPOSALS = 4


@dataclass(frozen=True)
class State:
    """A forest and a regression. `counts` is a path without candidates, for its criteria."""

    model: ObservedModel
    fit: ObservedFit
    counts: ModelPath

    @cached_property
    def search(self) -> StepwiseSearch:
        """Among regressions, for this forest."""
        search = ebic_search(self.model, self.counts)
        search.visited[self.fit.support] = self.fit
        return search

    @property
    def criterion(self) -> float:
        beliefs = self.model.beliefs
        forest = beliefs.forest.cost - 2 * float(beliefs.log_likelihoods.sum())
        return forest + self.search.criterion(self.fit)


def first_state(design: Design, counts: ModelPath, rng: np.random.Generator) -> State:
    """Independent predictors, and a regression on the forced ones alone."""
    forest = choose_forest(independent_moments(design.columns), len(design.values))
    model = observed_model(design, forest, rng.random(len(design.values)))
    return State(model, model.fit(()), counts)


def forest_step(state: State) -> State:
    """The best forest for the expected moments or, failing that, an EM step on the present one."""
    model, n = state.model, len(state.model.design.values)
    moments = expected_moments(model, state.fit).smoothed(1 / (n + 1))
    present = model.beliefs.forest
    for forest in (
        choose_forest(moments, n),
        fit_forest(moments, present.parents, present.order, n),
    ):
        trial = observed_model(model.design, forest, model.uniforms)
        proposed = State(trial, trial.fit(state.fit.support, state.fit), state.counts)
        if proposed.criterion <= state.criterion:
            return proposed
    return state


def regression_step(state: State) -> State:
    """Draw candidates from the group lasso on the expected regressors, and go on stepwise."""
    design, search = state.model.design, state.search
    rough = ebic_search(_expected_model(state), state.counts)
    explore(rough, start_size(design, len(design.keep), least=10), state.fit.support)
    for fit in rough.ranked()[:PROPOSALS]:
        search.fit(fit.support, fit)
    search.descend(search.best)
    search.forward(search.best, patience=3)
    search.descend(search.best)
    best = search.best
    assert isinstance(best, ObservedFit)
    moved = replace(state, fit=best)
    moved.search.visited.update(search.visited)
    return moved


def _expected_model(state: State) -> WideModel:
    """The regression on the expected regressors, each row weighed by what its holes hide."""
    model, fit, design = state.model, state.fit, state.model.design
    rows = model.completions(fit.support)
    slopes = fit.coefficients[rows.uncertain]
    expected = fit.coefficients @ model.regressors[fit.positions]
    between = rows.chances * (rows.regressors @ fit.coefficients - expected[rows.owners]) ** 2
    hidden_variance = np.bincount(rows.owners, between) + rows.covariances @ slopes @ slopes
    dispersion = exp(fit.log_dispersion) + SMALLEST_DISPERSION
    seen = ~np.isnan(design.y)
    loss = design.distribution.screening_loss(
        np.nan_to_num(design.y), seen * 1.0, hidden_variance, dispersion
    )
    return WideModel(model.regressors, model.starts, model.forced, loss, model.ridge)
