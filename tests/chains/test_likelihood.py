import numpy as np
import pytest

from missel.chains.fit import fit_chain
from missel.chains.likelihood import chain_information, evaluate_chain, score_products
from missel.design.prepare import build_design
from missel.likelihood.estep.exact import posterior
from missel.options.analysis import Options
from tests.samples import mixed_table

CASES = {
    "gaussian": ("gaussian", {"outcome": "y"}),
    "binomial": ("binomial", {"outcome": "y"}),
    "no outcome": ("gaussian", {}),
    "drawn": ("poisson", {"outcome": "y", "family": "poisson", "chain": ["dose", "smoker"]}),
}


@pytest.fixture(scope="module", params=CASES)
def point(request):
    """A chain that lacks some edges, away from its maximum, and three directions from it."""
    family, values = CASES[request.param]
    options, rng = Options.parse({"task": "chain", **values}), np.random.default_rng(1)
    fit = fit_chain(build_design(mixed_table(family, n=80), options), options)
    support = [g for g in range(fit.edges.n_terms) if g % 3]
    model = fit.at(support, fit.estimates + rng.standard_normal(fit.edges.size) / 10)
    return fit.chunks, model, rng.standard_normal((3, len(fit.edges.positions(model))))


def derivative(function, model, direction, step=1e-5):
    ahead, behind = (function(model.moved(side * step * direction)) for side in (1, -1))
    return (ahead - behind) / (2 * step)


def test_the_score_and_the_information_are_the_derivatives_of_the_objective(point):
    chunks, model, directions = point
    evaluation, information = chain_information(chunks, model)
    for direction in directions:
        slope = derivative(lambda m: evaluate_chain(chunks, m).objective, model, direction)
        bend = derivative(lambda m: evaluate_chain(chunks, m).score, model, direction)
        assert evaluation.score @ direction == pytest.approx(slope, rel=1e-5)
        np.testing.assert_allclose(information @ direction, -bend, atol=2e-3)


def test_score_products_sum_the_squared_slopes_of_the_rows(point):
    chunks, model, directions = point

    def by_row(moved):
        return np.concatenate([posterior(chunk, moved).log_likelihoods for chunk in chunks])

    assert not any(equation.ridged for equation in model.equations)
    slopes = np.array([derivative(by_row, model, direction) for direction in directions])
    found = directions @ score_products(chunks, model) @ directions.T
    np.testing.assert_allclose(found, slopes @ slopes.T, rtol=1e-4, atol=0.1)
