import numpy as np
import pandas as pd
import pytest

from missel.design.prepare import build_design
from missel.likelihood import em
from missel.likelihood.covariates.factored import FactoredStep
from missel.likelihood.fit import fit_joint
from missel.likelihood.information.profile_path import ProfilePath
from missel.likelihood.score import MStep, evaluate
from missel.options.analysis import Options


def fitted(lacking):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 3)) @ np.triu(np.ones((3, 3)))
    table = pd.DataFrame(x, columns=["a", "b", "c"]).assign(y=rng.normal(x @ [0.1, 0.2, 0.1]))
    for name, share in lacking.items():
        table.loc[table.index < 600 * share, name] = np.nan
    options = Options(outcome="y", distributions="normal")
    return fit_joint(build_design(table, options), options)


def gain(fit, model):
    start = evaluate(fit.chunks, model, curved=True)
    return em.maximise(fit.objective, model).evaluation.objective - start.objective


def test_the_factored_step_nearly_solves_monotone_holes_at_once():
    fit = fitted({"b": 0.6, "c": 0.85})
    model = fit.model.restricted(np.arange(1))
    start = evaluate(fit.chunks, model, curved=True)
    best = em.maximise(fit.objective, model).model
    step = np.zeros(len(start.score))
    step[best.outcome.size :][:4] = 0.02
    near = evaluate(fit.chunks, best.moved(step), curved=True)
    plain, factored = MStep(near), MStep(near)
    factored.factored = FactoredStep.of(fit.chunks, near.model)
    left = [gain(fit, near.model.moved(one(near.model, near.score))) for one in (plain, factored)]
    assert left[1] < left[0] / 10


def test_a_refit_starts_nearer_on_the_profile_path():
    fit = fitted({"b": 0.2, "c": 0.4})
    covariance, estimates = fit.bread.covariance, fit.model.outcome.flat
    slopes = estimates - covariance[3] * estimates[3] / covariance[3, 3]
    model = fit.model.restricted(np.arange(3), slopes)
    followed = ProfilePath.of(fit.model, fit.bread, 600).follow(fit.model, model)
    assert gain(fit, followed) < gain(fit, model) / 3
    assert followed.slopes == pytest.approx(model.slopes)
