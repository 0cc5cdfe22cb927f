"""The E-step against brute force: every discrete value, and a grid over the continuous ones."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_softmax, logsumexp

from missel.families.multinomial import contrasts
from missel.likelihood.estep.exact import posterior
from missel.selection.q_function import q_values
from missel.solvers.conditional import Holes
from tests.samples import FAMILIES, fitted, mixed_table

AXIS = np.linspace(-7, 7, 71)


def log_density(family, y, predictor, dispersion):
    if family == "gaussian":
        return stats.norm.logpdf(y, predictor[:, 0], np.sqrt(dispersion))
    if family == "binomial":
        return np.log(expit((2 * y - 1) * predictor[:, 0]))
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(predictor[:, 0]))
    logits = log_softmax(predictor @ contrasts(predictor.shape[1]).T, axis=1)
    return logits[np.arange(len(y)), y.astype(int)]


def brute_force(design, model, row):
    """The terms of every way to fill a row, their log densities, and the log of a cell's volume."""
    seen, outcome = np.append(design.values[row], design.y[row]), len(design.columns)
    axes, volume = [], 0.0
    for cell, column in zip(seen, design.columns, strict=False):
        axes.append([cell] if not np.isnan(cell) else range(len(column.levels)) or AXIS)
        volume += np.log(AXIS[1] - AXIS[0]) * (np.isnan(cell) and not column.discrete)
    indicators = [equation.column for equation in model.equations if equation.indicator]
    outcomes = [seen[-1]]
    if indicators and np.isnan(seen[-1]):
        outcomes = {"gaussian": AXIS, "binomial": [0, 1], "poisson": range(60)}[design.family]
        volume += np.log(AXIS[1] - AXIS[0]) * (design.family == "gaussian")
    cells = np.array(list(product(*axes, outcomes)), dtype=float)
    terms = design.matrix(cells[:, :-1])
    if indicators:
        y = (cells[:, -1] - np.nanmean(design.y)) / np.nanstd(design.y)
        terms = np.column_stack([terms, y, np.tile(np.isnan(seen[indicators]), (len(y), 1))])
    total, block = np.zeros(len(cells)), model.block
    for equation in model.regressions:
        y = (
            np.full(len(cells), np.isnan(seen[equation.column]))
            if equation.indicator
            else cells[:, equation.column]
        )
        if equation.column != outcome or not np.isnan(y).any():
            predictor = terms[:, equation.predictors] @ equation.coefficients.T
            total += log_density(equation.family, y * 1.0, predictor, equation.dispersion)
    if len(block.columns):
        residuals = terms[:, block.responses] - terms[:, block.predictors] @ block.coefficients
        total += stats.multivariate_normal(cov=block.covariance).logpdf(residuals)
    return terms, total, volume


def rows_to_check(design, chunk):
    holes = np.isnan(np.column_stack([design.values, design.y])[chunk.rows])
    first_of_pattern = np.unique(holes, axis=0, return_index=True)[1]
    return [i for i in first_of_pattern if holes[i, 3:].sum() < 3]


@pytest.mark.parametrize("family", FAMILIES)
def test_likelihood_and_moments_match_brute_force(family):
    design, fit = fitted(mixed_table(family, 120, share=0.3), family=family)
    (chunk,) = fit.chunks
    post = posterior(chunk, fit.model)
    means = chunk.total(post.expected_regressors() * post.probabilities[:, None])
    rows = rows_to_check(design, chunk)
    assert len(rows) > 15
    for i in rows:
        terms, total, volume = brute_force(design, fit.model, chunk.rows[i])
        assert post.log_likelihoods[i] == pytest.approx(logsumexp(total) + volume, abs=1e-6)
        np.testing.assert_allclose(means[i], np.exp(total - logsumexp(total)) @ terms, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("binomial", {"interactions": [("dose", "dose"), ("dose", "stage")]}),
        ("gaussian", {"interactions": [("dose", "noise")]}),
        ("poisson", {"chain": ["dose", "stage", "noise", "smoker"]}),
        *(
            (family, {"mechanism": "selection-model", "missingness": {"dose": ["dose", "y"]}})
            for family in FAMILIES
        ),
    ],
)
def test_the_general_e_step_matches_brute_force(family, values):
    design, fit = fitted(mixed_table(family, 100, share=0.15), family=family, **values)
    errors = []
    for chunk in fit.chunks:
        post = posterior(chunk, fit.model)
        for i in rows_to_check(design, chunk):
            _, total, volume = brute_force(design, fit.model, chunk.rows[i])
            errors.append(abs(post.log_likelihoods[i] - logsumexp(total) - volume))
    assert fit.converged
    assert np.median(errors) < 1e-5
    assert max(errors) < 0.02
    assert any(note.action == "approximated" for note in fit.notes)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_q_function_matches_brute_force(family):
    design, fit = fitted(mixed_table(family, 50, share=0.15), family=family)
    smaller = fit.model.restricted(design.regressors_of(np.array([0, 3])))
    smaller = replace(
        smaller, block=replace(smaller.block, covariance=smaller.block.covariance * 1.3)
    )
    expected = 0.0
    for row in range(len(design.y)):
        _, total, _ = brute_force(design, fit.model, row)
        expected += np.exp(total - logsumexp(total)) @ brute_force(design, smaller, row)[1]
    assert q_values(fit.chunks, fit.model, [smaller])[0] == pytest.approx(expected, abs=2e-3)


def test_conditioning_on_the_precision_matches_the_covariance_formula():
    rng = np.random.default_rng(0)
    covariance = np.cov(rng.standard_normal((6, 12)))
    missing = (rng.random((15, 6)) < 0.4).repeat(2, axis=0)
    cells, vector = rng.standard_normal((30, 6)), rng.standard_normal(6)
    holes, filled = Holes.of(missing), cells.copy()

    spread, log_determinants = holes.condition(np.linalg.inv(covariance), filled, np.arange(31))

    squares = np.zeros((30, 6, 6))
    for i, m in enumerate(missing):
        slopes = np.linalg.solve(covariance[~m][:, ~m], covariance[~m][:, m]).T
        squares[i][np.ix_(m, m)] = covariance[m][:, m] - slopes @ covariance[~m][:, m]
        np.testing.assert_allclose(filled[i, m], slopes @ cells[i, ~m], atol=1e-12)
        np.testing.assert_allclose(holes.of_row(spread, i), squares[i], atol=1e-12)
        assert log_determinants[i] == pytest.approx(np.linalg.slogdet(squares[i][m][:, m])[1])
    np.testing.assert_allclose(holes.times(spread, vector), squares @ vector, atol=1e-12)
    np.testing.assert_allclose(holes.total(spread, np.ones(30)), squares.sum(axis=0), atol=1e-12)
    np.testing.assert_allclose(
        holes.upper_triangles(spread), squares[:, *np.triu_indices(6)], atol=1e-12
    )
