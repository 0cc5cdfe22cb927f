from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from missel.graphs import expectation, refit
from missel.graphs.expectation import Cells, expect, log_likelihood
from missel.graphs.model import Gaussian, Pattern
from missel.graphs.refit import refit_graph
from missel.graphs.search import search_graph
from missel.runtime import computing


def problem(seed, n=60, p=9, rate=0.3):
    """Standardised rows with holes, and a sparse model that is near them."""
    rng = np.random.default_rng(seed)
    upper = np.triu((rng.random((p, p)) < 0.35) * rng.normal(size=(p, p)), 1)
    precision = upper + upper.T + np.eye(p) * (0.4 - np.linalg.eigvalsh(upper + upper.T)[0])
    values = rng.multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)
    holes = rng.random((n, p)) < rate
    holes[: n // 4] = holes[0]
    values[holes] = np.nan
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    pattern = Pattern.of(precision)
    return values, Gaussian(pattern, rng.normal(size=p), precision[pattern.rows, pattern.columns])


def dense_likelihood(values, mean, precision):
    covariance = np.linalg.inv(precision)
    return sum(
        multivariate_normal.logpdf(row[seen], mean[seen], covariance[np.ix_(seen, seen)])
        for row, seen in zip(values, ~np.isnan(values), strict=True)
        if seen.any()
    )


def dense_moments(values, model):
    covariance = np.linalg.inv(model.pattern.dense(model.precision))
    filled, spread = values.copy(), np.zeros_like(covariance)
    for row, seen in zip(filled, ~np.isnan(values), strict=True):
        gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        row[:] = model.mean + gain @ (row[seen] - model.mean[seen])
        spread += covariance - gain @ covariance[seen]
    return filled.mean(axis=0), np.cov(filled.T, bias=True) + spread / len(values)


def fit(values, pattern, tolerance=1e-9, **options):
    cells = Cells.of(values)
    start = expect(cells, Gaussian.independent(pattern.p), whole=True)
    return refit_graph(cells, pattern, start, tolerance, **options)


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_e_step_equals_dense_conditioning(seed, monkeypatch):
    monkeypatch.setattr(expectation, "CHUNK", 7)
    values, model = problem(seed)
    values[-1] = np.nan
    cells, pattern = Cells.of(values), model.pattern
    mean, covariance = dense_moments(values, model)
    whole, sparse = expect(cells, model, whole=True), expect(cells, model)
    assert whole.mean == pytest.approx(mean, abs=1e-11)
    assert whole.covariance == pytest.approx(covariance, abs=1e-11)
    assert sparse.covariance == pytest.approx(covariance[pattern.rows, pattern.columns], abs=1e-11)
    expected = dense_likelihood(values, model.mean, pattern.dense(model.precision))
    assert log_likelihood(cells, model) == pytest.approx(expected, rel=1e-12)
    with computing(threads=2):
        assert np.array_equal(expect(cells, model).covariance, sparse.covariance)


def test_an_indefinite_precision_has_no_likelihood():
    values, model = problem(0)
    model.precision[model.pattern.diagonal] *= 0.1
    assert np.isnan(log_likelihood(Cells.of(values), model))


@pytest.mark.parametrize("seed", range(3))
def test_a_refit_solves_the_likelihood_equations(seed):
    values, model = problem(seed)
    pattern = model.pattern
    fitted = fit(values, pattern)
    mean, covariance = dense_moments(values, fitted.model)
    gap = np.linalg.inv(pattern.dense(fitted.model.precision)) - covariance
    assert fitted.converged
    assert fitted.model.mean == pytest.approx(mean, abs=1e-7)
    assert gap[pattern.rows, pattern.columns] == pytest.approx(0, abs=1e-7)


def test_single_precision_gives_the_same_fit(monkeypatch):
    values, model = problem(1)
    exact = fit(values, model.pattern)
    monkeypatch.setattr(refit, "LARGE", 0)
    single = fit(values, model.pattern, 1e-5, final=True)
    assert single.converged
    assert single.model.distance(exact.model) < 1e-4


def test_a_clique_with_too_few_rows_has_no_fit():
    values, _ = problem(0, n=6, rate=0)
    assert fit(values, Pattern.of(np.ones((9, 9)))) is None


def evidence(values, joined, a, b):
    """The weighted mean of the two ends' likelihood-ratio statistics, by least squares."""

    def residual(node, others):
        slopes = np.linalg.lstsq(values[:, others], values[:, node], rcond=None)[0]
        return np.sum((values[:, node] - values[:, others] @ slopes) ** 2)

    statistics, weights = [], []
    for node, other in ((a, b), (b, a)):
        rest = [k for k in np.flatnonzero(joined[node]) if k not in (node, other)]
        ratio = residual(node, rest) / residual(node, [*rest, other])
        statistics.append((len(values) - len(rest) - 3) * np.log(ratio))
        weights.append(1 / (len(rest) + 4))
    return np.average(statistics, weights=weights)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [np.eye(9), np.ones((9, 9))], ids=["empty", "complete"])
def test_the_search_ends_with_just_the_edges_whose_evidence_exceeds_the_cost(seed, start):
    values, _ = problem(seed, rate=0)
    found = search_graph(Cells.of(values), np.corrcoef(values.T), Pattern.of(start), 4.0)
    joined = found.dense(1.0) != 0
    assert 0 < len(found.edges) < 36
    for a, b in combinations(range(9), 2):
        assert joined[a, b] == (evidence(values, joined, a, b) > 4.0)


@pytest.mark.parametrize("shift", [0.05, -0.05])
def test_eliminating_sparse_nodes_keeps_the_determinant(shift, monkeypatch):
    monkeypatch.setattr("missel.graphs.model.LARGE", 5)
    rng = np.random.default_rng(0)
    upper = np.triu(rng.normal(size=(80, 80)) * (rng.random((80, 80)) < 0.05), 1)
    matrix = upper + upper.T + np.eye(80) * (shift - np.linalg.eigvalsh(upper + upper.T)[0])
    pattern = Pattern.of(matrix)
    model = Gaussian(pattern, np.zeros(80), matrix[pattern.rows, pattern.columns])
    expected = np.linalg.slogdet(matrix)[1] if shift > 0 else np.nan
    assert model.log_determinant() == pytest.approx(expected, nan_ok=True)


def test_a_search_finds_the_pairs_and_survives_a_sum():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 300))
    values[:, 150:] += values[:, :150]
    values[:, 0] = values[:, 150] = values[:, 1] + values[:, 2]
    found = search_graph(Cells.of(values), np.corrcoef(values.T), Pattern.of(np.eye(300)), 30.0)
    apart = ~np.isin(found.ends, [0, 1, 2, 150, 151, 152]).all(axis=0)
    assert found.edges[apart].tolist() == [300 * j + j + 150 for j in range(3, 150)]
