"""Scores whose shared terms are factored out, against the same scores listed in full."""

import numpy as np
import pytest

from missel.likelihood.estep.exact import posterior
from missel.likelihood.information import scores
from tests.samples import fitted, mixed_table

CASES = [
    ("gaussian", {"distributions": "normal"}),
    ("gaussian", {"distributions": "flexible"}),
    ("poisson", {"distributions": "normal", "chain": ["dose", "smoker"]}),
    ("binomial", {"mechanism": "selection-model", "missingness": {"smoker": ["smoker", "c0"]}}),
]


def table_with_complete_columns(family):
    table = mixed_table(family, 400, seed=4, share=0.55)
    extra = np.random.default_rng(0).normal(size=(20, len(table)))
    return table.assign(**{f"c{j}": cells for j, cells in enumerate(extra)})


@pytest.mark.parametrize(("family", "values"), CASES)
def test_factoring_out_shared_terms_changes_no_variance(family, values, monkeypatch):
    table, options = table_with_complete_columns(family), {"standard_errors": "robust", **values}
    monkeypatch.setattr("missel.likelihood.estep.regressors.WORTH_SPLITTING", 1.0)
    _, factored = fitted(table, family=family, **options)
    assert not scores.listed_regressors(posterior(factored.chunks[0], factored.model)).all()
    monkeypatch.setattr(scores, "FEWEST_SHARED", np.inf)
    _, listed = fitted(table, family=family, **options)
    for name in ("model_covariance", "covariance"):
        found, expected = (getattr(fit.estimates, name) for fit in (factored, listed))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-10)
