import numpy as np
import pytest

from missel.studies.study import run_replicates
from missel.studies.zhao import SETTINGS, STUDIES


@pytest.mark.parametrize("name", SETTINGS)
def test_about_three_rows_in_five_are_complete_as_the_paper_says(name):
    rng = np.random.default_rng(0)
    shares = [SETTINGS[name].draw(rng).table.notna().all(axis=1).mean() for _ in range(8)]
    assert 0.56 < np.mean(shares) < 0.68


def test_every_pairwise_arm_keeps_the_true_columns_of_the_first_setting():
    results = run_replicates(STUDIES["zhao-s1"], [0])
    missed = results.query("measure == 'false_negatives' and arm != 'default'")["value"]
    assert missed.tolist() == [0, 0, 0, 0]
