from dataclasses import replace

import numpy as np
import pytest

from missel.studies.study import run_replicates
from missel.studies.xu_screening import SETUPS, STUDIES, draw


@pytest.mark.parametrize(
    ("name", "correlations"),
    [("linear-2", [2 / 3, 1 / 3, 0, 0, 0]), ("linear-3", [0.15, 0.15, 0.15, 0.3, 0.3])],
)
def test_the_columns_have_the_thesis_s_covariances(name, correlations):
    table = draw(replace(SETUPS[name], n=40_000, p=10), 0.0, np.random.default_rng(0)).table
    np.testing.assert_allclose(table.cov().loc["x1", "x1":"x6"], [1, *correlations], atol=0.02)


def test_every_arm_of_a_study_reports_its_coverage():
    found = run_replicates(STUDIES["xu-poisson-3"], [0]).query("measure == 'coverage'")
    coverage = found.set_index("arm")["value"]
    assert coverage[["sis", "smle", "default"]].tolist() == [0, 1, 1]
