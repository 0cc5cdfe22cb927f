import numpy as np
import pytest

from missel.studies.garcia import STUDIES, Setting
from missel.studies.study import run_replicates


@pytest.mark.parametrize("noise", [1, 3])
def test_the_paper_s_share_of_rows_is_complete(noise):
    table = Setting(20_000, noise, True).table(np.random.default_rng(0))
    assert table.notna().all(axis=1).mean() == pytest.approx(0.65, abs=0.01)
    assert table.columns[table.isna().any()].tolist() == ["u1", "u2"]


def test_every_arm_keeps_the_true_columns_and_the_oracle_no_others():
    results = run_replicates(STUDIES["garcia-n60-sigma1"], [0])
    results = results.pivot_table(index="arm", columns="measure", values="value")
    assert (results["incorrect_zeros"] == 0).all()
    assert results.loc["oracle", "correct_zeros"] == 5
