import numpy as np
import pytest
from scipy.stats import spearmanr

from missel.design.prepare import build_design
from missel.likelihood.fit import fit_joint
from missel.options.analysis import Options
from tests.samples import grouped_table


@pytest.mark.parametrize("skewed", [False, True])
def test_the_joined_levels_have_the_moments_of_many_imputations(skewed):
    table = grouped_table(40, 4, share=0.25)
    if skewed:
        table[["dose", "age"]] = np.exp(0.7 * table[["dose", "age"]])
    options = Options(
        outcome="y", groups="patient", distributions="flexible" if skewed else "normal"
    )
    fit = fit_joint(design := build_design(table, options), options)
    margins, count, parts = fit.objective.expected_columns(fit.model)
    parts, size = list(parts), design.starts[-1]
    assert {design.columns[j].name for j in margins} == (
        {"dose", "age", "noise"} if skewed else set()
    )
    for place, j in enumerate(margins, size):  # Each score follows its own column.
        cells = np.vstack([part.regressors[:, [design.starts[j], place]] for part in parts])
        assert spearmanr(cells).statistic > 0.99
    assert sum(len(part.rows) for part in parts) == count
    found = sum(part.regressors.T * part.weights @ part.regressors + part.scatter for part in parts)

    rng = np.random.default_rng(0)
    x = np.vstack([design.matrix(fit.objective.draw(fit.model, rng)[:, :-1]) for _ in range(60)])
    np.testing.assert_allclose(found[:size, :size] / len(table), x.T @ x / len(x), atol=0.04)
