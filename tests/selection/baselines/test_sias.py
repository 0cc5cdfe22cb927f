from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import missel
from missel.design.prepare import build_design
from missel.families import family_of
from missel.options.analysis import Options
from missel.selection.baselines.gibbs import canonical
from missel.selection.baselines.sias import method as sias
from missel.selection.baselines.sias.cells import Cells
from missel.selection.baselines.sias.mixing import mixing
from missel.selection.baselines.sias.outcome import INTERCEPT_SD, SLAB_SD
from tests.samples import FAMILIES, fitted, mixed_table, outcome_of


def select(table, **options):
    return missel.select_variables(table, "y", method="sias", **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_inclusion_probabilities_agree_with_integration_over_each_model(family):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.standard_normal((40, 2)) @ (np.eye(2) + 0.4), columns=["b", "a"])
    table["y"] = outcome_of(rng, family, table["b"] * (0.3 if family == "gaussian" else 0.6))
    design, fit = fitted(table, family=family)
    x, models, evidence = design.matrix(), list(product([False, True], repeat=2)), []
    for model in models:
        terms = np.flatnonzero([True, *model])
        normals = rng.standard_normal((20_000, len(terms)))
        slopes = fit.model.slopes[terms] + 0.5 * normals
        sds = np.where(terms, SLAB_SD * (2 if family == "binomial" else 1), INTERCEPT_SD)
        values = (np.log(0.5 / sds) + normals**2 / 2 - (slopes / sds) ** 2 / 2).sum(axis=1)
        predictor = slopes @ x[:, terms].T
        if family == "gaussian":  # The variance integrates out.
            squares = ((design.y - predictor) ** 2).sum(axis=1) + fit.model.outcome.dispersion
            values -= (len(x) + 1) / 2 * np.log(squares)
        else:
            values += family_of(family).log_density(design.y, predictor).sum(axis=1)
        evidence.append(logsumexp(values))
    expected = np.exp(evidence - logsumexp(evidence)) @ np.array(models)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    draws = sias.sample_models(design, fit, Options(outcome="y", method="sias", draws=1600))
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), expected, atol=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_cells_are_drawn_from_their_posterior(family):
    table = mixed_table(family, 100, share=0.0)[["age", "stage", "dose", "y"]]
    copies = pd.DataFrame(
        {"age": [55.0] * 300, "y": table["y"].max() if family == "binomial" else 2}
    )
    design = build_design(pd.concat([table, copies]), Options(outcome="y", family=family))
    cells = Cells(design, np.random.default_rng(0))
    cells.draw_model()
    slopes, drawn = np.array([0.1, 0.3, 0.5, -0.4, 0.9]), []
    for _ in range(60):
        cells.draw_cells(slopes, 0.5)
        drawn.append(cells.values[100:, 1:].copy())
    grid = np.array(list(product([design.values[-1, 0]], range(3), np.linspace(-6, 6, 241))))
    x = design.matrix(grid)
    log_mass = family_of(family).log_density(design.y[-1:], x @ slopes, np.log([0.5]))
    log_mass += (x @ cells.logits.T)[np.arange(len(x)), grid[:, 1].astype(int)]
    log_mass -= np.einsum("ij,jk,ik->i", x, cells.precision, x) / 2

    def features(rows):
        return np.column_stack([rows[:, 0] == 0, rows[:, 0] == 2, rows[:, 1], rows[:, 1] ** 2])

    expected = np.exp(log_mass - logsumexp(log_mass)) @ features(grid[:, 1:])
    np.testing.assert_allclose(features(np.concatenate(drawn[10:])).mean(0), expected, atol=0.04)


def test_the_median_probability_model_is_chosen_and_estimated_by_maximum_likelihood():
    table = mixed_table("gaussian")
    chosen = select(table, draws=400)
    inclusion = chosen.details["inclusion"]
    assert chosen.selected == inclusion["column"][inclusion["probability"] > 0.5].tolist()
    assert chosen.selected == ["age", "smoker", "stage", "dose"]
    refitted = missel.select_variables(table, "y").coefficients
    pd.testing.assert_frame_equal(chosen.coefficients, refitted, atol=1e-4)


def test_the_draws_do_not_depend_on_the_order_of_rows_columns_or_levels():
    table = mixed_table("gaussian", 60)
    other = table.iloc[::-1, ::-1].assign(age=table["age"] * 12)
    other["stage"] = pd.Categorical(other["stage"], ["III", "I", "II"])
    one, two = (select(t, draws=100, keep="noise").details["inclusion"] for t in (table, other))
    pd.testing.assert_frame_equal(one, two.iloc[::-1].reset_index(drop=True))
    assert one["probability"].iloc[-1] == 1


def test_the_fixed_order_keeps_every_linear_predictor():
    design = build_design(mixed_table("gaussian", 50), Options(outcome="y"))
    ordered, places, rotation = canonical(design)
    assert [ordered.names[j] for j in places] == design.names
    np.testing.assert_allclose(
        design.matrix()[ordered.rows] @ rotation, ordered.matrix(), atol=1e-9
    )


def test_the_diagnostics_know_an_autoregression_and_chains_that_disagree():
    draws = np.random.default_rng(0).standard_normal((4, 4000, 3))
    for t in range(1, 4000):
        draws[:, t, 0] += 0.8 * draws[:, t - 1, 0]
    draws[0, :, 1] += 2
    draws[:, :, 2] = 1
    r_hat, effective = mixing(draws)
    np.testing.assert_allclose(r_hat, [1, np.sqrt(1 + 6 / 7), 1], atol=0.02)
    np.testing.assert_allclose(effective[[0, 2]], [16_000 / 9, 16_000], rtol=0.15)


def test_chains_that_disagree_are_reported(monkeypatch):
    draws = np.ones((4, 100, 5), dtype=bool)
    draws[0, :, 4] = False
    monkeypatch.setattr(sias, "sample_models", lambda *_: draws)
    notes = [note for note in select(mixed_table("gaussian")).notes if "not mixed" in note.message]
    assert [note.columns for note in notes] == [("noise",)]
